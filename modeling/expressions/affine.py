"""Affine expressions as sparse matrices, and the matrix form of a linear program."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from scipy import sparse

from orbitbench.modeling.expressions.triplets import Triplets

if TYPE_CHECKING:
    from orbitbench.modeling.program import Program, Vector


SHORT_ROW = 32  # entries; a row is long past this, and past the root of the number of variables


class AffineMap:
    """SX rows that are affine in `x`, as one sparse matrix over (x, 1) for any value of `p`."""

    def __init__(self, rows: Any, x: Any, p: Any) -> None:
        height, width = rows.numel(), x.numel()
        # A long row and a long column in one Jacobian would cost a sweep for every variable.
        lengths = np.diff(ca.jacobian_sparsity(rows, x).T.colind())
        is_long = lengths > max(SHORT_ROW, np.sqrt(width))
        short, long = np.flatnonzero(~is_long), np.flatnonzero(is_long)
        jacobian = ca.vcat([ca.jacobian(rows[group.tolist(), 0], x) for group in (short, long)])
        self._function = ca.Function("affine", [x, p], [jacobian.nz[:], ca.densify(rows)])

        row, column = (np.array(index, int) for index in jacobian.sparsity().get_triplet())
        self._shape = (height, width + 1)
        self._rows = np.r_[np.r_[short, long][row], np.arange(height)]
        self._columns = np.r_[column, np.full(height, width)]

    def __call__(self, parameters: Vector) -> sparse.csr_array:
        values = np.concatenate([part.full().ravel() for part in self._function(0, parameters)])
        matrix = sparse.csr_array((values, (self._rows, self._columns)), shape=self._shape)
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True, eq=False)
class LinearForm:
    """f = cost @ x + offset and g = matrix @ x + shift."""

    cost: Vector
    offset: float
    matrix: sparse.csr_array
    shift: Vector

    @cached_property
    def matrix_entries(self) -> Triplets:
        return Triplets.of(self.matrix)


def linear_form(program: Program) -> LinearForm:
    """The matrices of a linear program with one objective, at its parameter values."""
    if program.kind != "linear":
        raise ValueError(f"A {program.kind} program has no linear form.")
    body = program.symbolic
    if body.matrices is not None:
        return body.matrices.linear_part
    assert body.lifted is not None
    rows = body.lifted.matrix(program.parameters)
    objective = rows[: body.objectives].sum(axis=0)
    constraints = rows[body.objectives :]
    return LinearForm(
        cost=objective[:-1],
        offset=float(objective[-1]),
        matrix=constraints[:, :-1],
        shift=constraints[:, [-1]].toarray().ravel(),
    )
