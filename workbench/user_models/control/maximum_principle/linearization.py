"""An arc's equations of variation on its grid. Their adjoint is the costates' equation.

The unknowns are the changes of k, of the inputs at the nodes, of the switching times, and perhaps of the
states at the cells' edges. The inputs are the controls, and then the needles: each is the share of a node's
time that is given to another control, however distant. The states at the nodes are eliminated, either cell
by cell (`condensing`) or along the whole arc (`sweeping`).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import UndecidedError, select
from orbitbench.user_models.control.maximum_principle.expansion import Expansion
from orbitbench.user_models.control.maximum_principle.multipliers import Rows

NEAR = 0.02  # of its magnitude: a limit on the states that is farther away gets no multiplier


class Limits(NamedTuple):
    """The limits that may have a multiplier: a row for each limit at each node where it is near.

    Attributes:
        nodes: Of each row, in rising order.
        tracks: What each row limits, counted over the path constraints, then the states, then the inputs.
        is_steered: Whether it holds an input.
        direct: The rows without their terms in the states.
        on_states: The rows that have such terms.
        by_states: The gradient of each of those by its node's states.
    """

    nodes: Index
    tracks: Index
    is_steered: Mask
    direct: Rows
    on_states: Index
    by_states: Vector


Block = TypeVar("Block")


class ArcBlocks(NamedTuple, Generic[Block]):
    """An arc's rows, or a value for each of them, such as its multiplier.

    Attributes:
        end_limits: The path constraints that hold no control, at the arc's two ends.
    """

    dynamics: Block
    integrals: Block
    limits: Block
    end_limits: Block


class Linearization(ABC):
    """The rows of one arc, over unknowns that are numbered from `first`.

    Args:
        needles: For each needle, what it adds to the scaled rates and integrands at each node.
        inner_edges: How many edges between cells have unknown states: all or none.
        most_on_states: The most limits on the states that get a row. The nearest are taken.

    Attributes:
        inner: The unknowns of each inner edge's states.
        inputs: The unknowns of each node's inputs.
        switches: The unknown of each switching time.
        stop: The first number that is left for other unknowns.
        by_inputs: At each node, the outputs' Jacobian by the inputs.
        jumps: At each switch, the scaled rates and integrands before it less those after it.
    """

    def __init__(
        self,
        expansion: Expansion,
        needles: Sequence[Vector],
        first: int,
        inner_edges: int,
        most_on_states: int | None = None,
    ) -> None:
        self.expansion = expansion
        self.needles = list(needles)
        arc, grid, motion = expansion.arc, expansion.grid, expansion.motion
        count, nx, nu = grid.nodes.t.size, expansion.nx, expansion.nu
        width = nu + len(needles)
        self.by_inputs = np.zeros((*expansion.values.shape, width))
        self.by_inputs[..., :nu] = expansion.by_controls
        for place, needle in enumerate(needles, nu):
            self.by_inputs[:, motion, place] = needle

        self.inner = first + np.arange(inner_edges * nx).reshape(inner_edges, nx)
        self.inputs = first + self.inner.size + np.arange(count * width).reshape(count, width)
        self.switches = first + self.inner.size + self.inputs.size + np.arange(grid.switches.size)
        self.stop = first + self.inner.size + self.inputs.size + self.switches.size

        changes = arc.outputs[grid.switches] - arc.outputs[grid.switches + 1]
        self.jumps = (changes * expansion.scales)[:, motion]
        self.integrands_by_states = expansion.by_states(expansion.integrands)
        self.limits = self._find_limits(most_on_states)
        self.end_limits = self._find_end_limits()

    def build_rows(self) -> ArcBlocks[Rows]:
        """All rows of the arc. Raises `UndecidedError` if any entry is not finite."""
        rows = ArcBlocks(*self._eliminate_states(), self.end_limits)
        if not all(np.isfinite(block.entries).all() for block in rows):
            raise UndecidedError("the model has no finite slope somewhere along the flight")
        return rows

    @abstractmethod
    def _eliminate_states(self) -> tuple[Rows, Rows, Rows]:
        """The rows of the dynamics, of the integrals and of the `limits`."""

    @abstractmethod
    def _weigh_rates(self, of_dynamics: Vector, sources: Vector) -> Vector:
        """At each node the costates times its weight in the quadrature.

        Args:
            of_dynamics: The multipliers of the dynamics' rows.
            sources: At each node, the slope by the states of the Lagrangian's other terms.
        """

    def weigh_outputs(self, multipliers: ArcBlocks[Vector]) -> Vector:
        """The weight of each scaled output at each node in the Lagrangian, from its rows' multipliers."""
        expansion, limits = self.expansion, self.limits
        of_limits = multipliers.limits
        weights = np.zeros(expansion.values.shape)
        weights[:, expansion.integrands] = np.outer(expansion.grid.weights, multipliers.integrals)
        is_path = limits.tracks < expansion.arc.path_sizes.size
        weights[limits.nodes[is_path], expansion.path.start + limits.tracks[is_path]] = of_limits[is_path]

        sources = (weights[:, None, expansion.integrands] @ self.integrands_by_states)[:, 0]
        pulls = of_limits[limits.on_states, None] * limits.by_states
        np.add.at(sources, limits.nodes[limits.on_states], pulls)
        weights[:, : expansion.nx] = self._weigh_rates(multipliers.dynamics, sources)
        return weights

    def _find_limits(self, most_on_states: int | None) -> Limits:
        """A row for each limit on an input at every node, and for each other limit where it is near."""
        expansion, model = self.expansion, self.expansion.arc.model
        path, nx, width = expansion.path, expansion.nx, self.inputs.shape[1]
        first_state = expansion.arc.path_sizes.size
        first_input = first_state + nx
        steered = np.concatenate([model.is_steered[path], np.zeros(nx, bool), np.ones(width, bool)])
        holds_states = np.arange(steered.size) < first_input
        holds_states[:first_state] = np.bincount(model.state_rows, minlength=expansion.scales.size)[path] > 0

        room = self._measure_track_room(steered)
        nearest = room.min(axis=0)
        nodes, tracks = np.nonzero(nearest < np.where(steered, np.inf, NEAR))
        if most_on_states is not None:
            rows = np.flatnonzero(holds_states[tracks])
            farther = rows[nearest[nodes[rows], tracks[rows]].argsort()[most_on_states:]]
            nodes, tracks = np.delete(nodes, farther), np.delete(tracks, farther)

        direct = np.zeros((nodes.size, width + expansion.constants.size))
        on_path = np.flatnonzero(tracks < first_state)
        outputs = path.start + tracks[on_path]
        direct[on_path, :width] = self.by_inputs[nodes[on_path], outputs]
        direct[on_path, width:] = expansion.by_constants[nodes[on_path], outputs]
        on_inputs = np.flatnonzero(tracks >= first_input)
        direct[on_inputs, tracks[on_inputs] - first_input] = 1

        on_states = np.flatnonzero(holds_states[tracks])
        own = tracks[on_states]
        by_states = expansion.gather_gradients(expansion.state_slopes, nodes[on_states], path.start + own)
        state_bounds = np.flatnonzero(own >= first_state)
        by_states[state_bounds, own[state_bounds] - first_state] = 1

        is_finite: Mask = np.all(np.isfinite(direct), axis=1)  # any other row goes without a multiplier
        is_finite[on_states] &= np.isfinite(by_states).all(axis=1)
        direct[~is_finite] = by_states[~is_finite[on_states]] = 0
        columns = np.empty(direct.shape, np.intp)
        columns[:, :width] = self.inputs[nodes]
        columns[:, width:] = expansion.constants
        direct_rows = Rows.of(columns, direct, room[:, nodes, tracks])
        return Limits(nodes, tracks, steered[tracks], direct_rows, on_states, by_states)

    def _measure_track_room(self, steered: Mask) -> Vector:
        """How far each track may fall and how far it may rise, at each node, in its units."""
        expansion, arc = self.expansion, self.expansion.arc
        nodes, samples = expansion.grid.nodes, arc.samples
        bounds = np.hstack([arc.path_bounds, arc.state_bounds, arc.control_bounds])
        units = np.concatenate([arc.path_sizes, expansion.state_units, expansion.control_units])
        room = measure_room(np.hstack([expansion.values[:, expansion.path], nodes.x, nodes.u]), bounds, units)

        # A limit on the states may be touched between two nodes. Those two then share its impulse.
        tracks = np.flatnonzero(~steered[: units.size] & np.isfinite(bounds).any(axis=0))
        if tracks.size:
            values = np.hstack([arc.outputs[:, expansion.path], samples.x])[:, tracks]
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
        shares[1] = 1  # a needle's share of the time may rise from 0 to 1
        return np.concatenate([room, shares], axis=2)

    def _find_end_limits(self) -> Rows:
        """A row for each path constraint with no control that is near its limit at an end of the arc."""
        expansion, arc = self.expansion, self.expansion.arc
        ends = np.array([0, -1])
        room = measure_room(arc.outputs[ends, expansion.path], arc.path_bounds, arc.path_sizes)
        sides, tracks = np.nonzero((room.min(axis=0) < NEAR) & ~arc.model.is_steered[expansion.path])
        if not sides.size:
            return Rows.equations(np.empty(0, np.intp), np.empty((0, 0)))
        slopes = expansion.slopes_at(select(arc.samples, ends), arc.outputs[ends])
        outputs = expansion.path.start + tracks
        by_states = expansion.gather_gradients(slopes.states, sides, outputs)
        entries = np.hstack([by_states, slopes.others[sides, outputs, expansion.nu :]])
        columns = np.hstack([[arc.initial, arc.final], np.tile(expansion.constants, (2, 1))])[sides]
        is_finite = np.isfinite(entries).all(axis=1)
        return Rows.of(columns[is_finite], entries[is_finite], room[:, sides[is_finite], tracks[is_finite]])


def measure_room(values: Vector, bounds: Vector, units: Vector) -> Vector:
    """How far the values may fall, and how far they may rise. An equation leaves no room."""
    room = np.array([values - bounds[0], bounds[1] - values]).clip(0) / units
    return np.where(bounds[0] == bounds[1], 0.0, room)
