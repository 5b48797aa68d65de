"""Fits multipliers, as those of the best step in a convex model. Whatever comes back is only a proposal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import clarabel
import numpy as np
from scipy import sparse

from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.expressions.triplets import sum_by
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.linearization import Rows

REACHED = 1e-6  # of its magnitude: the room under which the first fit takes a limit for an equation
MOST_RELEASES = 6  # of limits whose multipliers have the wrong sign, before the slower fit takes over
NEGLIGIBLE = 1e-7  # of the cost's magnitude: the sum of such multipliers that needs no further fit
REGULARIZATION = 1e-11  # of the interior-point method. Its default would swamp the curvature on a fine grid.
MOST_ITERATIONS = 60  # of the interior-point method, which needs about 15


class Blocks(NamedTuple):
    """Square matrices of one size on a diagonal, and the unknowns of each."""

    unknowns: Index
    matrices: Vector


@dataclass(frozen=True, eq=False)
class StepModel:
    """Minimize `gradient` @ step plus a curvature, with -`below` <= `matrix` @ step <= `above`."""

    gradient: Vector
    matrix: sparse.csr_array
    below: Vector
    above: Vector

    @classmethod
    def of(cls, gradient: Vector, blocks: Sequence[Rows], held: Index) -> Self:
        """The model with these rows, in which the unknowns `held` take no part."""
        is_free = np.ones(gradient.size, bool)
        is_free[held] = False
        rows, columns, entries = [], [], []
        count = 0
        for block in blocks:
            is_kept = (block.entries != 0) & is_free[block.columns]
            rows.append(count + np.nonzero(is_kept)[0])
            columns.append(block.columns[is_kept])
            entries.append(block.entries[is_kept])
            count += len(block.entries)
        places = np.concatenate(rows), np.concatenate(columns)
        return cls(
            np.where(is_free, gradient, 0),
            sparse.csr_array((np.concatenate(entries), places), (count, gradient.size)),
            below=np.concatenate([block.below for block in blocks]),
            above=np.concatenate([block.above for block in blocks]),
        )

    def residuals(self, multipliers: Vector) -> Vector:
        """The Lagrangian's slope by each unknown."""
        return self.gradient + multipliers @ self.matrix

    def slack_costs(self, multipliers: Vector) -> Vector:
        """Each multiplier times the room on the side where it acts."""
        room = np.where(multipliers > 0, self.above, self.below)
        return abs(multipliers) * np.where(multipliers == 0, 0, room)

    def fit_reached(self, curvature: Sequence[Blocks]) -> Vector:
        """By least squares, on the rows that have no room. It is quick, and serves most optima."""
        is_reached = np.minimum(self.below, self.above) < REACHED
        for _ in range(MOST_RELEASES):
            multipliers = self._fit(curvature, is_reached, np.zeros_like(is_reached))
            is_wrong = is_reached & (np.where(multipliers > 0, self.above, self.below) >= REACHED)
            if abs(multipliers[is_wrong]).sum() < NEGLIGIBLE:
                break
            is_reached &= ~is_wrong
        return np.where(is_wrong, 0, multipliers)

    def fit_signed(self, curvature: Sequence[Blocks]) -> Vector:
        """The multipliers, each of the right sign, that leave the least to gain under this curvature."""
        is_equation = (self.below == 0) & (self.above == 0)
        multipliers = self._fit(curvature, is_equation, ~is_equation)
        return np.where(np.isfinite(self.slack_costs(multipliers)), multipliers, 0)

    def _fit(self, curvature: Sequence[Blocks], is_equation: Mask, is_limit: Mask) -> Vector:
        equations = np.flatnonzero(is_equation)
        upper = np.flatnonzero(is_limit & np.isfinite(self.above))
        lower = np.flatnonzero(is_limit & np.isfinite(self.below))
        rows = np.concatenate([equations, upper, lower])
        signs = np.repeat([1.0, -1.0], [rows.size - lower.size, lower.size])
        matrix = self.matrix[rows].tocsc()
        matrix.data *= signs[matrix.indices]
        room = np.concatenate([np.zeros(equations.size), self.above[upper], self.below[lower]])
        cones = [clarabel.ZeroConeT(equations.size), clarabel.NonnegativeConeT(upper.size + lower.size)]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_iter = 0  # under equations alone, the method's start is the solution
        if is_limit.any():
            settings.max_iter = MOST_ITERATIONS
            settings.static_regularization_constant = REGULARIZATION
        settings.direct_solve_method = "qdldl"
        hessian = _upper_triangle(curvature, self.gradient.size)
        found = clarabel.DefaultSolver(hessian, self.gradient, matrix, room, cones, settings).solve()
        return sum_by(rows, signs * np.array(found.z), self.below.size)


def _upper_triangle(curvature: Sequence[Blocks], size: int) -> sparse.csc_array:
    rows, columns, entries = [], [], []
    for unknowns, matrices in curvature:
        block, row, column = np.nonzero(np.triu(matrices))
        rows.append(unknowns[block, row])
        columns.append(unknowns[block, column])
        entries.append(matrices[block, row, column])
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csc_array((np.concatenate(entries), places), (size, size))
