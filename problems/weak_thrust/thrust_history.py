"""A solution's arcs as thrust over time, and what that thrust does to the parameters."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from math import sqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitbench.problems.correction.system import TINY, System
from orbitbench.problems.mechanics.vectors import Floats

if TYPE_CHECKING:
    from orbitbench.problems.weak_thrust.schema import Arc, Arcs

Indices = NDArray[np.intp]

# Lobatto's rule of four points on [0, 1] and Kronrod's extension of it (Gander and Gautschi, 2000).
NODES = (1 + np.array([-1, -sqrt(2 / 3), -sqrt(1 / 5), 0, sqrt(1 / 5), sqrt(2 / 3), 1])) / 2
KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12
MEAN_AND_ERROR = np.array([KRONROD, KRONROD - LOBATTO])
TOLERANCE = 1e-10  # a hundredth of that of the miss
HALVINGS = 40  # down to about the rounding of a time
BATCH = 10_000  # stretches at once, which limits the memory
MOST_ROUGH = 20 * BATCH  # so many stretches stay rough only where the steering is lost in rounding


class Stretches(NamedTuple):
    """Parts of arcs: for each the number of its arc, its start and its end."""

    arcs: Indices
    starts: Floats
    ends: Floats

    @property
    def middles(self) -> Floats:
        return (self.starts + self.ends) / 2


@dataclass(frozen=True, eq=False)
class ThrustHistory:
    """The arcs as arrays, with one entry for each.

    Attributes:
        is_steered: Whether the arc follows the primer of `steering`.
        directions: For the others, the thrust's fixed direction in the engine's axes, as it was stated.
    """

    system: System
    starts: Floats
    ends: Floats
    throttles: Floats
    is_steered: NDArray[np.bool_]
    directions: Floats
    steering: Floats

    @classmethod
    def of(cls, system: System, solution: Arcs) -> ThrustHistory | None:
        """None if an arc states its direction in a way that the engine lacks, or nothing steers it."""
        arcs = solution.arcs
        if any((arc.ray and arc.ray not in system.rays) or (arc.direction and system.rays) for arc in arcs):
            return None
        is_steered = np.array([not (arc.ray or arc.direction) for arc in arcs], bool)
        needs_steering = any(each and not arc.pointing for each, arc in zip(is_steered, arcs, strict=True))
        steering = solution.in_order_of(system.names, solution.steering or solution.multipliers)
        if steering is None or not steering.any():
            if needs_steering:
                return None
            steering = np.ones(len(system.names))
        steering /= np.abs(steering).max()  # first, so that the sum below cannot overflow
        return cls(
            system,
            starts=np.array([arc.start_s for arc in arcs]),
            ends=np.array([arc.end_s for arc in arcs]),
            throttles=np.array([arc.throttle for arc in arcs]),
            is_steered=is_steered,
            directions=np.array([_fixed_direction(system, arc) for arc in arcs]).reshape(-1, 3),
            steering=steering / (np.abs(steering) @ system.scale),
        )

    def direction_error(self) -> float:
        """The greatest distance from a fixed direction to a unit vector along the engine's axes."""
        stated = self.directions[~self.is_steered].clip(-2, 2)  # no square may overflow
        along, across = np.split(stated, [3 if self.system.rays else self.system.width], axis=1)
        errors = np.hypot(np.linalg.norm(along, axis=1) - 1, np.linalg.norm(across, axis=1))
        return float(errors.max(initial=0.0))

    def acceleration(self, arc: int, limit: float, time: float) -> Floats:
        """The inertial vector at a time within an arc, for an engine of this limit."""
        heading = self._headings(np.array([arc]), self.system.response([[time]]))[0, 0]
        return limit * self.throttles[arc] * self.system.axes(time) @ heading

    def directions_at(self, arcs: Indices, times: Floats) -> Floats:
        """The steering law's unit vectors on the instance's axes, at a time within each of these arcs."""
        headings = self._headings(arcs, self.system.response(times[:, None]))[:, 0]
        headings = self.system.to_instance_axes(times, headings)
        return headings / np.maximum(np.sqrt(np.vecdot(headings, headings)), TINY)[:, None]

    def subdivide(self, counts: Indices) -> Stretches:
        """Each arc in so many equal parts."""
        arcs, lasts = np.arange(len(counts)).repeat(counts), counts.cumsum() - 1
        places = np.arange(len(arcs)) - (lasts + 1 - counts)[arcs]
        starts, steps = self.starts[arcs], ((self.ends - self.starts) / counts)[arcs]
        ends = starts + (places + 1) * steps
        ends[lasts] = self.ends
        return Stretches(arcs, starts + places * steps, ends)

    def table(self, solution: Arcs) -> tuple[Stretches, Floats]:
        """The stretches of the arcs' `pointing`, and its directions. An arc without has its middle's."""
        tables = [arc.pointing or [[0.0, 0.0, 0.0]] for arc in solution.arcs]
        stretches = self.subdivide(np.array([len(table) for table in tables], int))
        directions = np.fromiter(chain.from_iterable(chain.from_iterable(tables)), float).reshape(-1, 3)
        if not all(arc.pointing for arc in solution.arcs):
            unstated = np.array([not arc.pointing for arc in solution.arcs])[stretches.arcs]
            directions[unstated] = self.directions_at(stretches.arcs[unstated], stretches.middles[unstated])
        return stretches, directions

    def effects(self) -> Floats:
        """Each arc's change to the parameters per m/s^2 of the engine's limit, by adaptive quadrature."""
        system, knots = self.system, self.system.knots
        starts = self.starts.clip(system.start, system.end)
        ends = self.ends.clip(system.start, system.end)
        # Each arc is cut at the knots, into stretches on which the response is one cubic.
        first = knots.searchsorted(starts, "right") - 1
        counts = np.maximum(knots.searchsorted(ends) - first, 0)
        arcs = np.arange(len(starts)).repeat(counts)
        pieces = np.arange(len(arcs)) + (first + counts - counts.cumsum())[arcs]
        low = np.maximum(knots[pieces], starts[arcs])
        high = np.minimum(knots[pieces + 1], ends[arcs])

        effects = np.zeros((len(starts), len(system.names)))
        for at in range(0, len(arcs), BATCH):
            batch = slice(at, at + BATCH)
            self._add_integrals(effects, arcs[batch], low[batch], high[batch])
        return effects * self.throttles[:, None]

    def _headings(self, arcs: Indices, response: Floats) -> Floats:
        """Unit thrusts in the engine's axes, for a `response` (arc, time, parameter, 3) within those arcs."""
        steered = self.system.heading(np.einsum("atpk,p->atk", response, self.steering))
        if self.is_steered.all():
            return steered
        return np.where(self.is_steered[arcs, None, None], steered, self.directions[arcs, None])

    def _add_integrals(self, effects: Floats, arcs: Indices, low: Floats, high: Floats) -> None:
        """Add each stretch's effect to its arc's. A stretch is halved until both rules agree on it."""
        for _ in range(HALVINGS):
            width = (high - low)[:, None]
            response = self.system.response(low[:, None] + width * NODES)
            rates = np.einsum("atpk,atk->atp", response, self._headings(arcs, response))
            means, errors = (MEAN_AND_ERROR @ rates).swapaxes(0, 1)
            is_rough = (np.abs(errors) > TOLERANCE * self.system.scale).any(axis=1)
            np.add.at(effects, arcs[~is_rough], (means * width)[~is_rough])
            if not is_rough.any():
                return
            if np.count_nonzero(is_rough) > MOST_ROUGH:
                effects[:] = np.nan
                return
            arcs, low, high = (each[is_rough].repeat(2) for each in (arcs, low, high))
            high[::2] = low[1::2] = (low[::2] + high[::2]) / 2


def _fixed_direction(system: System, arc: Arc) -> list[float]:
    """Zeros for an arc that is steered."""
    if arc.ray:
        return list(system.directions[system.rays.index(arc.ray)])
    return list(arc.direction or (0.0, 0.0, 0.0))
