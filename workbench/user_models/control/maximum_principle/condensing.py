"""Eliminates the states at the nodes cell by cell, with dense matrices. Those at the edges stay unknowns.

The costates may then depart a little from their equation, so unstable dynamics can be followed.
"""

from collections.abc import Sequence

import numpy as np

from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.expansion import Expansion
from orbitbench.user_models.control.maximum_principle.grid import STAGES, TABLEAU, WEIGHTS
from orbitbench.user_models.control.maximum_principle.linearization import Linearization
from orbitbench.user_models.control.maximum_principle.multipliers import Rows


class DenseLinearization(Linearization):
    """An arc's equations of variation, with one row for each state in each cell.

    A cell's columns are the states at its first edge, then its nodes' inputs, then the constants.
    """

    def __init__(self, expansion: Expansion, needles: Sequence[Vector], first: int) -> None:
        cells = expansion.grid.widths.size
        super().__init__(expansion, needles, first, inner_edges=cells - 1)
        self._edges = np.vstack([expansion.arc.initial, self.inner, expansion.arc.final])
        constants = np.tile(expansion.constants, (cells, 1))
        self._columns = np.hstack([self._edges[:-1], self.inputs.reshape(cells, -1), constants])

        nx = expansion.nx
        self._rates_by_states = expansion.by_states(slice(nx))
        self._steps = expansion.grid.widths[:, None, None] * TABLEAU
        coupling = self._rates_by_states.reshape(cells, STAGES, nx, 1, nx) * -self._steps[:, :, None, :, None]
        collocation = coupling.reshape(cells, STAGES * nx, STAGES * nx)
        collocation += np.eye(STAGES * nx)
        self._inverse = np.linalg.inv(collocation)  # of each cell's equations for its rates

    def _eliminate_states(self) -> tuple[Rows, Rows, Rows]:
        expansion, limits = self.expansion, self.limits
        nx = expansion.nx
        cells, width = self._columns.shape
        direct = self._spread(slice(nx))
        direct[..., :nx] = self._rates_by_states
        rates = (self._inverse @ direct.reshape(cells, STAGES * nx, width)).reshape(cells, STAGES, -1)
        states = (self._steps @ rates).reshape(direct.shape)
        states += np.eye(nx, width)
        integrands = self._spread(expansion.integrands) + self.integrands_by_states @ states

        nodes = limits.nodes[limits.on_states]
        through_states = (limits.by_states[:, None] @ states[nodes])[:, 0]
        return (
            self._dynamics(self._integrate(rates)),
            self._integrals(self._integrate(integrands)),
            limits.direct.add_terms(limits.on_states, self._columns[nodes // STAGES], through_states),
        )

    def _spread(self, outputs: slice) -> Vector:
        """The outputs' slopes at each node by its own inputs and the constants, among its cell's columns."""
        by_inputs, by_constants = self.by_inputs[:, outputs], self.expansion.by_constants[:, outputs]
        count, rows, width = by_inputs.shape
        slopes = np.zeros((count, rows, self._columns.shape[1]))
        for stage in range(STAGES):
            first = self.expansion.nx + stage * width
            slopes[stage::STAGES, :, first : first + width] = by_inputs[stage::STAGES]
        slopes[..., -by_constants.shape[2] :] = by_constants
        return slopes

    def _integrate(self, slopes: Vector) -> Vector:
        """From the slopes of some rates at the nodes, those of their integrals over each cell."""
        cells, width = self._columns.shape
        means = WEIGHTS @ slopes.reshape(cells, STAGES, -1)
        return (self.expansion.grid.widths[:, None] * means).reshape(cells, -1, width)

    def _dynamics(self, changes: Vector) -> Rows:
        """A cell's first edge, plus its change and that of a switch at its end, is its last edge."""
        cells, nx, width = changes.shape
        switch_cells = self.expansion.grid.switch_cells
        last_edge, switch = width, width + 1  # two further terms in each row
        columns = np.zeros((cells, nx, width + 2), np.intp)
        columns[..., :width] = self._columns[:, None]
        columns[..., last_edge] = self._edges[1:]
        columns[switch_cells, :, switch] = self.switches[:, None]
        entries = np.zeros(columns.shape)
        entries[..., :width] = changes + np.eye(nx, width)
        entries[..., last_edge] = -1
        entries[switch_cells, :, switch] = self.jumps[:, :nx]
        return Rows.equations(columns.reshape(cells * nx, -1), entries.reshape(cells * nx, -1))

    def _integrals(self, changes: Vector) -> Rows:
        """The changes in all cells and at all switches add up to that of each integral in k."""
        integrals = self.expansion.arc.integrals
        columns = np.concatenate([self._columns.ravel(), self.switches, integrals])
        by_cells = changes.swapaxes(0, 1).reshape(integrals.size, self._columns.size)
        by_switches = self.jumps[:, self.expansion.integrands].T
        return Rows.equations(columns, np.hstack([by_cells, by_switches, -np.eye(integrals.size)]))

    def _weigh_rates(self, of_dynamics: Vector, sources: Vector) -> Vector:
        nx, widths = self.expansion.nx, self.expansion.grid.widths
        through_edges = WEIGHTS[:, None] * of_dynamics.reshape(-1, 1, nx)
        through_nodes = TABLEAU.T @ sources.reshape(-1, STAGES, nx)
        pulls = (widths[:, None, None] * (through_edges + through_nodes)).reshape(-1, 1, STAGES * nx)
        return (pulls @ self._inverse).reshape(-1, nx)
