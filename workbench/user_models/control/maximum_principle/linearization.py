"""An arc's equations of variation on its grid. Their adjoint is the costates' equation.

Time is a fraction of the duration, and every other quantity is in units of its magnitude. The unknowns are
the changes of the states at the cells' edges, of the inputs at the nodes, of the switching times and of k.
The inputs are the controls, and then the needles: each is the share of a node's time that is given to
another control, however distant.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.problem import Index, Mask, Points
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import Arc, Ends, UndecidedError, select
from orbitbench.user_models.control.maximum_principle.grid import STAGES, TABLEAU, WEIGHTS, Grid

NEAR = 0.02  # of its magnitude: a limit on the states that is farther away gets no multiplier
WIDEST = 10  # times its magnitude: wider bounds say nothing of how far a control may usefully move
KINK_STEP = 1e-5  # of a control's magnitude: a kink within it counts as reached
DISCONTINUITY = 1e-4  # of a scaled output: a change between two samples, beyond what its slopes explain
KINK = 0.01  # of the greatest slope: a smooth one changes far less over that step


class Rows(NamedTuple):
    """Linear conditions: -`below` <= the sum of `entries` times the unknowns `columns` <= `above`."""

    columns: Index
    entries: Vector
    below: Vector
    above: Vector


class Curvatures(NamedTuple):
    """The Lagrangian's Hessian by the states of each inner edge, each node's controls, and `running` k."""

    states: Vector
    controls: Vector
    constants: Vector


class Expansion:
    """An arc's outputs and their slopes at the nodes, scaled.

    Attributes:
        motion: The outputs that are rates or integrands. The others are `path` constraints.
        control_units: How far each control can usefully move.
        scales: The factors from the outputs to their scaled values.
        constants: The entries of k that the arc depends on: the running ones, and then its duration.
        is_kinked: Whether the model has a kink in each control at each node. Only needles move it there.
    """

    def __init__(self, arc: Arc, ends: Ends, grid: Grid) -> None:
        self.arc = arc
        self.grid = grid
        self.state_units = ends.sizes[arc.initial]
        self.nx, self.nu = arc.initial.size, arc.control_sizes.size
        self.motion = slice(0, self.nx + arc.integrals.size)
        self.path = slice(self.motion.stop, None)
        span = np.diff(arc.control_bounds, axis=0)[0]
        self.control_units = np.where(
            (span > 0) & (span < WIDEST * arc.control_sizes), span, arc.control_sizes
        )
        self.duration = ends.k[arc.duration]
        self.scales = arc.output_scales(ends.sizes)
        self.constants = np.append(arc.model.running, arc.duration)
        self.units = np.concatenate([self.state_units, self.control_units, ends.sizes[self.constants]])

        self.values = arc.values(grid.nodes)
        slopes = self.slopes_at(grid.nodes, self.values)
        self.by_states, by_controls, self.by_constants = np.split(slopes, [self.nx, self.nx + self.nu], 2)
        self.is_kinked = self._find_kinks(by_controls)
        self.by_controls = np.where(self.is_kinked[:, None], 0, by_controls)
        if not arc.model.is_continuous:
            self._refuse_jumps(is_timed=ends.bounds[0, arc.duration] < ends.bounds[1, arc.duration])

    def slopes_at(self, points: Points, values: Vector) -> Vector:
        """By the states, the controls and `constants`. A longer duration stretches the whole arc."""
        slopes = self.arc.evaluate(self.arc.model.slopes, points)
        slopes[:, :, -1] *= points.t[:, None] / self.duration
        slopes[:, self.motion, -1] += values[:, self.motion] / self.duration
        return slopes * (self.scales[:, None] * self.units)

    def _find_kinks(self, slopes: Vector) -> Mask:
        is_kinked: Mask = np.any(~np.isfinite(slopes), axis=1)
        if self.arc.model.is_quadratic:
            return is_kinked
        nodes = self.grid.nodes
        steepest = finite(abs(slopes)).max(axis=0).clip(KINK)
        for j, step in enumerate(np.diag(KINK_STEP * self.control_units)):
            more, less = (self.arc.values(nodes._replace(u=nodes.u + side * step)) for side in (1, -1))
            bend = abs(more + less - 2 * self.values) * self.scales / KINK_STEP
            is_kinked[:, j] |= (bend > KINK * steepest[:, j]).any(axis=1)
        return is_kinked

    def _refuse_jumps(self, *, is_timed: bool) -> None:
        """Where an output jumps with the states, or with a time that is free, the costates jump too."""
        arc, nx = self.arc, self.nx
        samples = arc.samples
        before = select(samples, np.arange(samples.t.size - 1))
        after = before._replace(t=samples.t[1:] if is_timed else before.t, x=samples.x[1:])
        steps = np.column_stack([after.x - before.x, after.t - before.t])[..., None]
        early, late = (
            (finite(arc.evaluate(arc.model.slopes, side)[..., [*range(nx), -1]]) @ steps)[..., 0]
            for side in (before, after)
        )
        unexplained = abs(arc.values(after) - arc.values(before)) - abs(early) - abs(late)
        jumps = np.flatnonzero((unexplained * self.scales > DISCONTINUITY).any(axis=1))
        if jumps.size:
            raise UndecidedError(f"the model's equations jump near t = {samples.t[jumps[0]]:.4g}")

    def curvatures(self, weights: Vector) -> Curvatures:
        """Of the sum of the scaled outputs at the nodes, with these weights."""
        nx, nu = self.nx, self.nu
        table = self.arc.evaluate(self.arc.model.curvatures, self.grid.nodes, weights * self.scales)[..., 0]
        parts = np.split(finite(table), [nx**2, nx**2 + nu**2], axis=1)
        states, controls, constants = (
            part.reshape(len(part), units.size, units.size) * np.outer(units, units)
            for part, units in zip(parts, np.split(self.units[:-1], [nx, nx + nu]), strict=True)
        )
        cells = states.reshape(-1, STAGES, nx, nx).sum(axis=1)
        is_held = self.is_kinked[:, None] | self.is_kinked[:, :, None]
        return Curvatures((cells[1:] + cells[:-1]) / 2, np.where(is_held, 0, controls), constants.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits that may have a multiplier: a row for each limit at each node where it is near.

    Attributes:
        nodes: Of each row.
        tracks: What each row limits, counted over the path constraints, then the states, then the inputs.
        is_steered: Whether it holds an input.
    """

    nodes: Index
    tracks: Index
    is_steered: Mask
    by_states: Vector
    rows: Rows


class Linearization:
    """The rows of one arc, over unknowns that are numbered from `first`.

    Args:
        needles: For each needle, what it adds to the scaled rates and integrands at each node.

    Attributes:
        edges: The unknowns of each edge's states. The first and the last are those in k.
        inputs: The unknowns of each node's inputs.
        switches: The unknown of each switching time.
        stop: The first number that is left for other unknowns.
        blocks: The rows of the dynamics, the integrals, the `limits`, and the path constraints at the ends.
    """

    def __init__(self, expansion: Expansion, needles: Sequence[Vector], first: int) -> None:
        self.expansion = expansion
        arc, grid, nx = expansion.arc, expansion.grid, expansion.nx
        cells, count = grid.widths.size, grid.nodes.t.size
        by_needles = np.zeros((*expansion.values.shape, len(needles)))
        for place, needle in enumerate(needles):
            by_needles[:, expansion.motion, place] = needle
        self._by_inputs = np.concatenate([expansion.by_controls, by_needles], axis=2)

        width = self._by_inputs.shape[2]
        stops = np.cumsum([(cells - 1) * nx, count * width, grid.switches.size])
        inner, inputs, self.switches = np.split(first + np.arange(stops[-1]), stops[:-1])
        self.stop = first + int(stops[-1])
        self.edges = np.vstack([arc.initial, inner.reshape(cells - 1, nx), arc.final])
        self.inputs = inputs.reshape(count, width)
        # What a cell depends on: its first edge, its nodes' inputs, and the constants.
        constants = np.tile(expansion.constants, (cells, 1))
        self._columns = np.hstack([self.edges[:-1], inputs.reshape(cells, STAGES * width), constants])

        motion = expansion.motion
        everywhere = np.arange(count)
        direct = self._place(everywhere, self._by_inputs[:, motion], expansion.by_constants[:, motion])
        self._inverse, self._stage_states = self._collocate(direct[:, :nx])
        rates = direct + expansion.by_states[:, motion] @ self._stage_states
        changes = (grid.weights[:, None, None] * rates).reshape(cells, STAGES, *rates.shape[1:]).sum(axis=1)
        before, after = (arc.values(select(arc.samples, grid.switches + side)) for side in (0, 1))
        jumps = ((before - after) * expansion.scales)[:, motion]
        self.limits = self._limits()
        self.blocks = [
            self._dynamics(changes[:, :nx], jumps[:, :nx]),
            self._integrals(changes[:, nx:], jumps[:, nx:]),
            self.limits.rows,
            self._end_limits(),
        ]
        if not all(np.isfinite(rows.entries).all() for rows in self.blocks):
            raise UndecidedError("the model has no finite slope somewhere along the flight")

    def _place(self, nodes: Index, by_inputs: Vector, by_constants: Vector) -> Vector:
        """Slopes at these nodes by their own inputs and the constants, among the columns of their cells."""
        count, rows, width = by_inputs.shape
        spread = np.zeros((count, rows, STAGES, width))
        spread[np.arange(count), :, nodes % STAGES] = by_inputs
        by_edge = np.zeros((count, rows, self.expansion.nx))
        return np.concatenate([by_edge, spread.reshape(count, rows, STAGES * width), by_constants], axis=2)

    def _collocate(self, direct: Vector) -> tuple[Vector, Vector]:
        """The inverse of each cell's equations for its rates, and each node's states by its columns."""
        nx, widths = self.expansion.nx, self.expansion.grid.widths
        cells, size = widths.size, STAGES * nx
        slopes = self.expansion.by_states[:, :nx]
        steps = widths[:, None, None] * TABLEAU
        coupling = slopes.reshape(cells, STAGES, nx, 1, nx) * steps[:, :, None, :, None]
        inverse = np.linalg.inv(np.eye(size) - coupling.reshape(cells, size, size))
        edge = np.eye(nx, direct.shape[2])
        rates = inverse @ (direct + slopes @ edge).reshape(cells, size, -1)
        return inverse, edge + (steps @ rates.reshape(cells, STAGES, -1)).reshape(direct.shape)

    def _dynamics(self, changes: Vector, jumps: Vector) -> Rows:
        """A cell's first edge, plus its change and that of a switch at its end, is its last edge."""
        cells, nx, width = changes.shape
        switch_cells = self.expansion.grid.switch_cells
        columns = np.zeros((cells, nx, width + 2), int)
        entries = np.zeros(columns.shape)
        columns[..., :width], entries[..., :width] = self._columns[:, None], changes + np.eye(nx, width)
        columns[..., -2], entries[..., -2] = self.edges[1:], -1
        columns[switch_cells, :, -1], entries[switch_cells, :, -1] = self.switches[:, None], jumps
        return _equations(columns.reshape(cells * nx, -1), entries.reshape(cells * nx, -1))

    def _integrals(self, changes: Vector, jumps: Vector) -> Rows:
        """The changes in all cells and at all switches add up to that of each integral in k."""
        integrals = self.expansion.arc.integrals
        columns = np.concatenate([self._columns.ravel(), self.switches, integrals])
        by_cells = changes.swapaxes(0, 1).reshape(integrals.size, self._columns.size)
        entries = np.hstack([by_cells, jumps.T, -np.eye(integrals.size)])
        return _equations(np.broadcast_to(columns, entries.shape), entries)

    def _limits(self) -> Limits:
        expansion, arc = self.expansion, self.expansion.arc
        path, nx, width = expansion.path, expansion.nx, self.inputs.shape[1]
        steered = np.concatenate([arc.model.is_steered[path], np.zeros(nx, bool), np.ones(width, bool)])
        room = self._room(steered)
        nodes, tracks = np.nonzero(room.min(axis=0) < np.where(steered, np.inf, NEAR))

        slopes = np.zeros((nodes.size, nx + width + expansion.constants.size))
        is_path = tracks < arc.path_sizes.size
        parts = expansion.by_states, self._by_inputs, expansion.by_constants
        slopes[is_path] = np.hstack([part[:, path][nodes[is_path], tracks[is_path]] for part in parts])
        slopes[~is_path, tracks[~is_path] - arc.path_sizes.size] = 1
        slopes[~np.isfinite(slopes).all(axis=1)] = 0  # such a row goes without a multiplier
        by_states, by_inputs, by_constants = np.split(slopes[:, None], [nx, nx + width], axis=2)
        entries = self._place(nodes, by_inputs, by_constants)[:, 0]
        holds = by_states.any(axis=(1, 2))
        entries[holds] += (by_states[holds] @ self._stage_states[nodes[holds]])[:, 0]
        rows = Rows(self._columns[nodes // STAGES], entries, *room[:, nodes, tracks])
        return Limits(nodes, tracks, steered[tracks], by_states[:, 0], rows)

    def _room(self, steered: Mask) -> Vector:
        """Below and above each track, at each node."""
        expansion, arc = self.expansion, self.expansion.arc
        nodes, samples = expansion.grid.nodes, arc.samples
        bounds = np.hstack([arc.path_bounds, arc.state_bounds, arc.control_bounds])
        units = np.concatenate([arc.path_sizes, expansion.state_units, expansion.control_units])
        room = measure_room(np.hstack([expansion.values[:, expansion.path], nodes.x, nodes.u]), bounds, units)

        # A limit on the states may be touched between two nodes. Those two then share its impulse.
        tracks = np.flatnonzero(~steered[: units.size] & np.isfinite(bounds).any(axis=0))
        if tracks.size:
            values = np.hstack([arc.values(samples)[:, expansion.path], samples.x])[:, tracks]
            sampled = measure_room(values, bounds[:, tracks], units[tracks])
            starts = np.searchsorted(samples.t, nodes.t).clip(0, samples.t.size - 1)
            between = np.minimum.reduceat(sampled, starts, axis=1)[:, :-1]
            between[:, np.diff(starts) == 0] = np.inf
            own = room[:, :, tracks]
            touches = np.where(between < np.minimum(own[:, :-1], own[:, 1:]), between, np.inf)
            own[:, :-1] = np.minimum(own[:, :-1], touches)
            own[:, 1:] = np.minimum(own[:, 1:], touches)
            room[:, :, tracks] = own

        shares = np.zeros((2, nodes.t.size, steered.size - units.size))
        shares[1] = 1
        return np.concatenate([room, shares], axis=2)

    def _end_limits(self) -> Rows:
        """The path constraints that hold no control, at the arc's two ends."""
        expansion, arc = self.expansion, self.expansion.arc
        points = select(arc.samples, np.array([0, -1]))
        values = arc.values(points)
        slopes = expansion.slopes_at(points, values)[:, expansion.path]
        slopes = np.delete(slopes, expansion.nx + np.arange(expansion.nu), axis=2)
        room = measure_room(values[:, expansion.path], arc.path_bounds, arc.path_sizes)
        is_near = (room.min(axis=0) < NEAR) & np.isfinite(slopes).all(axis=2)
        sides, tracks = np.nonzero(is_near & ~arc.model.is_steered[expansion.path])
        columns = np.hstack([self.edges[[0, -1]], np.tile(expansion.constants, (2, 1))])
        return Rows(columns[sides], slopes[sides, tracks], *room[:, sides, tracks])

    def output_weights(self, multipliers: Sequence[Vector]) -> Vector:
        """The weight of each scaled output at each node in the Lagrangian, from the multipliers of `blocks`.

        Those of the rates are the costates, times the node's weight in the quadrature.
        """
        expansion, limits = self.expansion, self.limits
        nx, grid = expansion.nx, expansion.grid
        at_edges, of_integrals, of_limits, _ = multipliers
        weights = np.zeros(expansion.values.shape)
        integrands = slice(nx, expansion.motion.stop)
        weights[:, integrands] = np.outer(grid.weights, of_integrals)
        is_path = limits.tracks < expansion.arc.path_sizes.size
        weights[limits.nodes[is_path], expansion.path.start + limits.tracks[is_path]] = of_limits[is_path]

        sources = (weights[:, None, integrands] @ expansion.by_states[:, integrands])[:, 0]
        np.add.at(sources, limits.nodes, of_limits[:, None] * limits.by_states)
        pulls = WEIGHTS[:, None] * at_edges.reshape(-1, 1, nx) + TABLEAU.T @ sources.reshape(-1, STAGES, nx)
        pulls = (grid.widths[:, None, None] * pulls).reshape(-1, 1, STAGES * nx)
        weights[:, :nx] = (pulls @ self._inverse).reshape(-1, nx)
        return weights


def measure_room(values: Vector, bounds: Vector, units: Vector) -> Vector:
    """How far the values may fall, and how far they may rise. An equation leaves no room."""
    room = np.array([values - bounds[0], bounds[1] - values]).clip(0) / units
    return np.where(bounds[0] == bounds[1], 0.0, room)


def _equations(columns: Index, entries: Vector) -> Rows:
    return Rows(columns, entries, np.zeros(len(entries)), np.zeros(len(entries)))
