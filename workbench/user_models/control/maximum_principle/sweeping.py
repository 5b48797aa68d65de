"""Eliminates all states of an arc by sweeping the costates backward, with sparse matrices.

There is one sweep for each integral, each limit on the states, and each way in which the final states are
read. So the work grows with the nonzeros of the dynamics' Jacobian, and not with the cube of the states.
The costates follow their equation exactly, which unstable dynamics do not allow.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.expressions.triplets import sum_by
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import UndecidedError
from orbitbench.user_models.control.maximum_principle.expansion import Expansion
from orbitbench.user_models.control.maximum_principle.grid import STAGES, TABLEAU, WEIGHTS
from orbitbench.user_models.control.maximum_principle.linearization import Linearization
from orbitbench.user_models.control.maximum_principle.multipliers import Rows

LARGEST_COSTATE = 1e6  # in units: the rounding of a larger one would be felt within the tolerance
_TO_EDGE = np.linalg.inv(TABLEAU).sum(axis=1)  # from a polynomial's rises at the nodes to that over the cell


class _Step(NamedTuple):
    """The costates in one cell, with a column a sweep.

    Attributes:
        weighted: At each node, times its weight in the quadrature.
    """

    cell: int
    at_start: Vector
    weighted: Vector
    at_end: Vector


class SweptLinearization(Linearization):
    """An arc's equations of variation, with one row for each combination of the final states that is read.

    Args:
        readings: Those combinations, as rows, apart from the arc's own limits at its end.
        most_limits: The most limits on the states that get a row, and so a sweep.
    """

    def __init__(
        self, expansion: Expansion, needles: Sequence[Vector], first: int, readings: Vector, most_limits: int
    ) -> None:
        super().__init__(expansion, needles, first, inner_edges=0, most_on_states=most_limits)
        readings = np.vstack([readings, self.end_limits.by_unknowns(expansion.arc.final)])
        readings = readings[readings.any(axis=1)]
        if len(readings) >= expansion.nx:
            readings = np.eye(expansion.nx)
        self._readings = readings / abs(readings).max(axis=1, keepdims=True)

    def _eliminate_states(self) -> tuple[Rows, Rows, Rows]:
        expansion, limits = self.expansion, self.limits
        arc, grid, nx = expansion.arc, expansion.grid, expansion.nx
        of_ends = slice(0, len(self._readings))
        of_integrals = slice(of_ends.stop, of_ends.stop + arc.integrals.size)
        of_limits = slice(of_integrals.stop, of_integrals.stop + limits.on_states.size)
        sweeps = of_limits.stop
        integrands = grid.weights[:, None, None] * self.integrands_by_states
        limit_cells, limit_stages = np.divmod(limits.nodes[limits.on_states], STAGES)

        def sources_in(cell: int) -> Vector:
            sources = np.zeros((STAGES, nx, sweeps))
            sources[..., of_integrals] = integrands[_nodes_of(cell)].swapaxes(1, 2)
            own = np.flatnonzero(limit_cells == cell)
            sources[limit_stages[own], :, of_limits.start + own] = limits.by_states[own]
            return sources

        at_end = np.zeros((nx, sweeps))
        at_end[:, of_ends] = self._readings.T
        direct = np.concatenate([self.by_inputs, expansion.by_constants], axis=2)
        by_nodes = np.zeros((len(direct), sweeps, direct.shape[2]))
        by_switches = np.zeros((self.switches.size, sweeps))
        for step in _sweep(expansion, at_end, sources_in):
            nodes = _nodes_of(step.cell)
            by_nodes[nodes] = step.weighted.swapaxes(1, 2) @ direct[nodes, :nx]
            is_here = grid.switch_cells == step.cell
            by_switches[is_here] = self.jumps[is_here, :nx] @ step.at_end
        by_nodes[:, of_integrals] += grid.weights[:, None, None] * direct[:, expansion.integrands]
        by_switches[:, of_integrals] += self.jumps[:, expansion.integrands]

        width = self.inputs.shape[1]
        by_inputs = by_nodes[..., :width].swapaxes(0, 1).reshape(sweeps, self.inputs.size)
        by_constants = by_nodes[..., width:].sum(axis=0)
        by_initial = step.at_start.T  # the sweep has ended in the first cell
        entries = np.hstack([by_initial, by_inputs, by_constants, by_switches.T])
        columns = np.concatenate([arc.initial, self.inputs.ravel(), expansion.constants, self.switches])

        def equate(rows: slice, unknowns: Index, factors: Vector) -> Rows:
            return Rows.equations(np.append(columns, unknowns), np.hstack([entries[rows], -factors]))

        return (
            equate(of_ends, arc.final, self._readings),
            equate(of_integrals, arc.integrals, np.eye(arc.integrals.size)),
            limits.direct.add_terms(limits.on_states, columns, entries[of_limits]),
        )

    def _weigh_rates(self, of_dynamics: Vector, sources: Vector) -> Vector:
        at_end = (of_dynamics @ self._readings)[:, None]
        weighted = np.empty(sources.shape)
        for step in _sweep(self.expansion, at_end, lambda cell: sources[_nodes_of(cell), :, None]):
            weighted[_nodes_of(step.cell)] = step.weighted[..., 0]
        return weighted


def _nodes_of(cell: int) -> slice:
    return slice(STAGES * cell, STAGES * (cell + 1))


def _sweep(expansion: Expansion, costates: Vector, sources_in: Callable[[int], Vector]) -> Iterator[_Step]:
    """Follow the adjoint of the Gauss method from the last cell to the first.

    Args:
        costates: At the arc's end, with a column a sweep.
        sources_in: For a cell, what drives the costates, by node, state and sweep.
    """
    nx, sweeps = costates.shape
    equations = _CellEquations(expansion)
    for cell, width in reversed(list(enumerate(expansion.grid.widths))):
        carried = np.outer(WEIGHTS, costates)
        pulls = carried + TABLEAU.T @ sources_in(cell).reshape(STAGES, -1)
        solved = equations.solve(cell, pulls.reshape(STAGES * nx, sweeps)).reshape(STAGES, -1)
        at_start = costates + (_TO_EDGE @ (solved - carried)).reshape(nx, sweeps)
        if not abs(at_start).max(initial=0) < LARGEST_COSTATE:
            raise UndecidedError("the model has too many states for dynamics so unstable")
        yield _Step(cell, at_start, width * solved.reshape(STAGES, nx, sweeps), costates)
        costates = at_start


class _CellEquations:
    """The transpose of I - h (A x J), for a cell of width h with the tableau A and the nodes' Jacobians J."""

    def __init__(self, expansion: Expansion) -> None:
        model, nx = expansion.arc.model, expansion.nx
        is_rate = model.state_rows < nx
        self._widths = expansion.grid.widths
        self._slopes = expansion.state_slopes[:, is_rate]

        # Every cell's matrix has one pattern. `_targets` says which nonzero each term of `solve` adds to.
        size = STAGES * nx
        stage, other = np.indices((STAGES, STAGES, 1))[:2]
        keys = (nx * stage + model.state_rows[is_rate]) * size + nx * other + model.state_columns[is_rate]
        diagonal_keys = (size + 1) * np.arange(size)
        places, self._targets = np.unique(np.append(keys, diagonal_keys), return_inverse=True)
        columns, rows = np.divmod(places, size)
        starts = np.searchsorted(columns, np.arange(size + 1))
        self._matrix = sparse.csc_array((np.ones(places.size), rows, starts), (size, size))

    def solve(self, cell: int, right: Vector) -> Vector:
        """Solve one cell's equations, for each column of right-hand sides."""
        from scipy.sparse.linalg import splu  # slow to import

        coupling = -self._widths[cell] * TABLEAU[..., None] * self._slopes[_nodes_of(cell), None]
        terms = np.append(coupling, np.ones(len(right)))
        self._matrix.data = sum_by(self._targets, terms, self._matrix.nnz)
        return np.asarray(splu(self._matrix).solve(right))
