"""The circles on which the station and every target move: geosynchronous, or near it for one that drifts."""

from collections.abc import Sequence
from math import degrees, pi, sqrt
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.schema import Keys

MU = 398600.4418  # km^3/s^2
RADIUS_KM = 42164.17
LOWEST_PERIGEE_KM = 6578.0
G0 = 9.80665  # m/s^2
DAY_S = 86400.0
SPEED_M_S = 1000 * sqrt(MU / RADIUS_KM)
RADIAN_S = sqrt(RADIUS_KM**3 / MU)  # the time in which an object moves one radian
TURN = 2 * pi
SLOT_DEG_DAY = degrees(DAY_S / RADIAN_S)  # how fast a geosynchronous slot moves
MOST_DRIFT = 0.02  # of the mean motion: a graveyard orbit 300 km up is still taken
ROUNDING = 1e-12  # between unit vectors: planes exactly at the tolerance count as within it

Inclination = Annotated[float, Field(ge=0, le=180)]
Angle = Annotated[float, Field(ge=-720, le=720)]


class Slot(Keys):
    """A circle, and the argument of latitude on it at time 0."""

    inclination_deg: Inclination = 0.0
    raan_deg: Angle = 0.0
    phase_deg: Angle = 0.0

    @property
    def rate(self) -> float:
        """The mean motion, over the geosynchronous one."""
        return 1.0


class Orbits:
    """Slots by index, in the units that make the geosynchronous radius and speed one. Times are radians.

    Attributes:
        position: The direction of each slot's position at time 0. `velocity` is that of its velocity.
        normal: That of its plane.
        rate: Its mean motion.
        radius: That of the circle with this mean motion.
    """

    def __init__(self, slots: Sequence[Slot]) -> None:
        tilt, node, phase = np.radians([(s.inclination_deg, s.raan_deg, s.phase_deg) for s in slots]).T
        rising = np.stack([np.cos(node), np.sin(node), 0 * node], axis=1)
        highest = np.stack([-np.sin(node) * np.cos(tilt), np.cos(node) * np.cos(tilt), np.sin(tilt)], axis=1)
        cos, sin = np.cos(phase)[:, None], np.sin(phase)[:, None]
        self.position: Floats = cos * rising + sin * highest
        self.velocity: Floats = cos * highest - sin * rising
        self.normal: Floats = np.cross(rising, highest)
        self.rate: Floats = np.array([slot.rate for slot in slots])
        self.radius: Floats = self.rate ** (-2 / 3)

    def state(self, index: ArrayLike, time: ArrayLike) -> tuple[Floats, Floats]:
        """The positions and velocities (..., 3) of these slots at these times."""
        index = np.asarray(index)
        r, v = self.position[index], self.velocity[index]
        rate, radius = self.rate[index][..., None], self.radius[index][..., None]
        angle = rate * np.asarray(time)[..., None]
        cos, sin = np.cos(angle), np.sin(angle)
        return radius * (cos * r + sin * v), radius * rate * (cos * v - sin * r)

    def tilts(self) -> Floats:
        """The angle between each two planes."""
        apart = np.linalg.norm(self.normal[:, None] - self.normal, axis=-1)
        return 2 * np.arctan2(apart, np.linalg.norm(self.normal[:, None] + self.normal, axis=-1))

    def plane_changes(self) -> Floats:
        """The least speed change that links each two circles, by burns on any of the circles.

        It is the change of angular momentum over the longest lever. Without drift that is 2 sin(i/2), for the
        angle i between the planes.
        """
        momentum = np.sqrt(self.radius)[:, None] * self.normal
        return np.linalg.norm(momentum[:, None] - momentum, axis=-1) / self.radius.max()

    def clusters(self, tolerance_deg: float) -> list[int]:
        """A label for each slot, shared only by planes that are all within the tolerance of each other."""
        from scipy.cluster.hierarchy import fcluster, linkage

        if len(self.normal) == 1:
            return [1]
        widest = 2 * np.sin(np.radians(tolerance_deg) / 2) + ROUNDING
        return fcluster(linkage(self.normal, "complete"), widest, "distance").tolist()
