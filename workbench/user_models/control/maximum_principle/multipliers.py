"""Fits multipliers, as those of the best step in a convex model. Whatever comes back is only a proposal."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple, Self

import clarabel
import numpy as np
from scipy import sparse

from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.expressions.triplets import Triplets, sum_by
from orbitbench.modeling.program import Vector

REACHED = 1e-6  # of its magnitude: the room under which the first fit takes a limit for an equation
MOST_RELEASES = 6  # of limits whose multipliers have the wrong sign, before the slower fit takes over
NEGLIGIBLE = 1e-7  # of the cost's magnitude: the sum of such multipliers that needs no further fit
REGULARIZATION = 1e-11  # of the interior-point method. Its default would swamp the curvature on a fine grid.
MOST_ITERATIONS = 60  # of the interior-point method, which needs about 15


class Rows(NamedTuple):
    """Linear conditions on a step, as the terms of a sparse matrix. Each condition stays within its room.

    Attributes:
        rows: The condition of each term, in rising order.
        columns: Its unknown.
        entries: Its coefficient.
        room: In two rows, how far each condition may fall and how far it may rise.
    """

    rows: Index
    columns: Index
    entries: Vector
    room: Vector

    @classmethod
    def of(cls, columns: Index, entries: Vector, room: Vector) -> "Rows":
        """From a table of entries, and the unknown of each entry or of each of the table's columns."""
        is_kept = entries != 0
        rows = np.arange(len(entries)).repeat(is_kept.sum(axis=1))
        return cls(rows, np.broadcast_to(columns, entries.shape)[is_kept], entries[is_kept], room)

    @classmethod
    def equations(cls, columns: Index, entries: Vector) -> "Rows":
        """Like `of`, with no room."""
        return cls.of(columns, entries, np.zeros((2, len(entries))))

    @property
    def size(self) -> int:
        return self.room.shape[1]

    def add_terms(self, rows: Index, columns: Index, entries: Vector) -> "Rows":
        """These conditions with further terms in some of them, from a table as in `of`."""
        more = Rows.of(columns, entries, self.room)
        of_terms = np.concatenate([self.rows, rows[more.rows]])
        order = of_terms.argsort(kind="stable")
        all_columns = np.concatenate([self.columns, more.columns])
        all_entries = np.concatenate([self.entries, more.entries])
        return Rows(of_terms[order], all_columns[order], all_entries[order], self.room)

    def by_unknowns(self, unknowns: Index) -> Vector:
        """The whole matrix of those conditions that hold any of these unknowns, in their columns."""
        terms, places = np.nonzero(self.columns[:, None] == unknowns)
        held, rows = np.unique(self.rows[terms], return_inverse=True)
        return Triplets(rows, places, self.entries[terms], (held.size, unknowns.size)).dense()


class Blocks(NamedTuple):
    """Square matrices of one size on a diagonal, and the unknowns of each."""

    unknowns: Index
    matrices: Vector


@dataclass(frozen=True, eq=False)
class StepModel:
    """Minimize `gradient` @ step plus a curvature, with -`below` <= `matrix` @ step <= `above`."""

    gradient: Vector
    matrix: Triplets
    below: Vector
    above: Vector

    @classmethod
    def of(cls, gradient: Vector, blocks: Sequence[Rows], held: Index) -> Self:
        """The model with these rows, in which the unknowns `held` take no part."""
        is_free = np.ones(gradient.size, bool)
        is_free[held] = False
        *firsts, count = accumulate((block.size for block in blocks), initial=0)
        rows = np.concatenate([first + block.rows for first, block in zip(firsts, blocks, strict=True)])
        columns = np.concatenate([block.columns for block in blocks])
        entries = np.concatenate([block.entries for block in blocks])
        is_kept = is_free[columns]
        matrix = Triplets(rows[is_kept], columns[is_kept], entries[is_kept], (count, gradient.size))
        below, above = np.concatenate([block.room for block in blocks], axis=1)
        return cls(np.where(is_free, gradient, 0), matrix, below, above)

    def residuals(self, multipliers: Vector) -> Vector:
        """The Lagrangian's slope by each unknown."""
        return self.gradient + self.matrix.transposed_times(multipliers)

    def slack_costs(self, multipliers: Vector) -> Vector:
        """Each multiplier times the room on the side where it acts."""
        room = np.where(multipliers > 0, self.above, self.below)
        return abs(multipliers) * np.where(multipliers == 0, 0, room)

    def fit_reached(self, diagonal: Vector) -> Vector:
        """The multipliers of the rows with no room, by least squares under a diagonal curvature.

        This is quick and serves most optima. A limit whose multiplier has the wrong sign is released.
        """
        places = np.arange(diagonal.size + 1)
        curvature = sparse.csc_array((diagonal, places[:-1], places), (diagonal.size, diagonal.size))
        is_reached = np.minimum(self.below, self.above) < REACHED
        rows = np.flatnonzero(is_reached)
        matrix = self.matrix.pick_rows(rows, np.ones(rows.size)).sparse()
        settings = _settings(max_iter=0)  # under equations alone, the method's start is the solution
        cones = [clarabel.ZeroConeT(rows.size)]
        solver = clarabel.DefaultSolver(
            curvature, self.gradient, matrix, np.zeros(rows.size), cones, settings
        )
        for _ in range(MOST_RELEASES):
            multipliers = sum_by(rows, np.array(solver.solve().z), is_reached.size) * is_reached
            is_wrong = is_reached & (np.where(multipliers > 0, self.above, self.below) >= REACHED)
            if abs(multipliers[is_wrong]).sum() < NEGLIGIBLE:
                break
            is_reached &= ~is_wrong
            # A released row is emptied, so that the solver keeps its ordering of the others.
            released = np.flatnonzero(is_wrong[rows][matrix.indices])
            solver.update(A=(released.tolist(), [0.0] * released.size))
        return np.where(is_wrong, 0, multipliers)

    def fit_signed(self, curvature: Sequence[Blocks]) -> Vector:
        """The multipliers, each of the right sign, that leave the least to gain under this curvature."""
        is_equation = (self.below == 0) & (self.above == 0)
        equations = np.flatnonzero(is_equation)
        upper = np.flatnonzero(~is_equation & np.isfinite(self.above))
        lower = np.flatnonzero(~is_equation & np.isfinite(self.below))
        rows = np.concatenate([equations, upper, lower])
        signs = np.repeat([1.0, -1.0], [rows.size - lower.size, lower.size])
        matrix = self.matrix.pick_rows(rows, signs).sparse()
        room = np.concatenate([np.zeros(equations.size), self.above[upper], self.below[lower]])
        cones = [clarabel.ZeroConeT(equations.size), clarabel.NonnegativeConeT(upper.size + lower.size)]
        settings = _settings(max_iter=0)
        if not is_equation.all():
            settings = _settings(max_iter=MOST_ITERATIONS, static_regularization_constant=REGULARIZATION)
        hessian = _upper_triangle(curvature, self.gradient.size)
        found = clarabel.DefaultSolver(hessian, self.gradient, matrix, room, cones, settings).solve()
        multipliers = sum_by(rows, signs * np.array(found.z), self.below.size)
        return np.where(np.isfinite(self.slack_costs(multipliers)), multipliers, 0)


def _settings(**options: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    for name, value in options.items():
        setattr(settings, name, value)
    return settings


def _upper_triangle(curvature: Sequence[Blocks], size: int) -> sparse.csc_array:
    rows, columns, entries = [], [], []
    for unknowns, matrices in curvature:
        block, row, column = np.nonzero(np.triu(matrices))
        rows.append(unknowns[block, row])
        columns.append(unknowns[block, column])
        entries.append(matrices[block, row, column])
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csc_array((np.concatenate(entries), places), (size, size))
