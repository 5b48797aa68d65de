"""A solution's arcs as thrust over time, and what that thrust does to the parameters."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arcs

Indices = NDArray[np.intp]
# Lobatto's rule of four points on [0, 1] and Kronrod's extension of it (Gander and Gautschi, 2000).
NODES = (1 + np.array([-1, -sqrt(2 / 3), -sqrt(1 / 5), 0, sqrt(1 / 5), sqrt(2 / 3), 1])) / 2
KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
RULES = np.array([KRONROD, KRONROD - np.array([1, 0, 5, 0, 5, 0, 1]) / 12])
TOLERANCE = 1e-10
HALVINGS = 40
BATCH = 10_000


@dataclass(frozen=True, eq=False)
class ThrustHistory:
    """One entry an arc. Its `rays` entry is -1 where it follows `steering`."""

    system: System
    starts: Floats
    ends: Floats
    throttles: Floats
    rays: Indices
    steering: Floats

    @classmethod
    def of(cls, system: System, solution: Arcs) -> "ThrustHistory | None":
        """None if an arc names a ray that the engine does not have, or nothing steers it."""
        if any(arc.ray and arc.ray not in system.rays for arc in solution.arcs):
            return None
        rays = np.array([system.rays.index(arc.ray) if arc.ray else -1 for arc in solution.arcs], np.intp)
        steering = solution.ordered(solution.steering or solution.multipliers, system.names)
        if steering is None or not steering.any():
            if (rays < 0).any():
                return None
            steering = np.ones(len(system.names))
        steering /= np.abs(steering).max()
        table = np.array([(arc.start_s, arc.end_s, arc.throttle) for arc in solution.arcs]).reshape(-1, 3)
        return cls(
            system, table[:, 0], table[:, 1], table[:, 2], rays, steering / (abs(steering) @ system.scale)
        )

    def headings(self, arcs: Indices, response: Floats) -> Floats:
        """Unit thrusts in the engine's axes, for a `response` (arc, time, parameter, 3) within those arcs."""
        headings = self.system.heading(np.einsum("atpk,p->atk", response, self.steering))
        if self.system.rays:
            named = self.rays[arcs] >= 0
            headings[named] = np.eye(3)[self.rays[arcs][named], None]
        return headings

    def acceleration(self, arc: int, limit: float, time: float) -> Floats:
        """The inertial vector at a time within an arc, for an engine of this limit."""
        heading = self.headings(np.array([arc]), self.system.response([[time]]))[0, 0]
        return limit * self.throttles[arc] * self.system.axes(time) @ heading

    def effects(self) -> Floats:
        """Each arc's change to the parameters per m/s^2 of the engine's limit, by adaptive quadrature."""
        system = self.system
        starts, ends = self.starts.clip(system.start, system.end), self.ends.clip(system.start, system.end)
        first = system.knots.searchsorted(starts, "right") - 1
        counts = np.maximum(system.knots.searchsorted(ends) - first, 0)
        arcs = np.arange(len(starts)).repeat(counts)
        pieces = np.arange(len(arcs)) + (first + counts - counts.cumsum())[arcs]
        low, high = (
            np.maximum(system.knots[pieces], starts[arcs]),
            np.minimum(system.knots[pieces + 1], ends[arcs]),
        )
        effects = np.zeros((len(starts), len(system.names)))
        for at in range(0, len(arcs), BATCH):
            self._add(effects, arcs[at : at + BATCH], low[at : at + BATCH], high[at : at + BATCH])
        return effects * self.throttles[:, None]

    def _add(self, effects: Floats, arcs: Indices, low: Floats, high: Floats) -> None:
        for _ in range(HALVINGS):
            width = (high - low)[:, None]
            response = self.system.response(low[:, None] + width * NODES)
            rates = np.einsum("atpk,atk->atp", response, self.headings(arcs, response))
            means, errors = (RULES @ rates).swapaxes(0, 1)
            rough = (np.abs(errors) > TOLERANCE * self.system.scale).any(axis=1)
            np.add.at(effects, arcs[~rough], (means * width)[~rough])
            if not rough.any():
                return
            if np.count_nonzero(rough) > 20 * BATCH:  # The steering is lost in rounding.
                effects[:] = np.nan
                return
            arcs, low, high = arcs[rough].repeat(2), low[rough].repeat(2), high[rough].repeat(2)
            high[::2] = low[1::2] = (low[::2] + high[::2]) / 2
