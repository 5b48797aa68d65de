"""The limits as smooth functions of the aiming vector, for numbers, arrays or CasADi symbols."""

from typing import Any

import numpy as np

from orbitbench.problems.lunar_flyby.schema import EARTH, LunarFlyby
from orbitbench.problems.mechanics.vectors import Floats, cross, dot

MU = EARTH.mu_km3_s2


class Equations:
    """One instance's constants. Velocities are on the axes up, along the Moon's motion, and across both.

    Attributes:
        axes: As rows, the directions of w, T and R on those axes.
        moon: The Moon's velocity on them.
        north: The direction that a return from the north must have a part of.
    """

    def __init__(self, instance: LunarFlyby) -> None:
        encounter = instance.encounter
        r, pole = encounter.moon_km, cross(encounter.moon_km, encounter.moon_km_s)
        frame = np.array([np.divide(axis, np.linalg.norm(axis)) for axis in (r, cross(pole, r), pole)])
        self.axes: Floats = encounter.axes @ frame.T
        self.moon: Floats = frame @ encounter.moon_km_s
        self.north: Floats = np.append(0, frame[1:, 2] / np.linalg.norm(frame[1:, 2]))
        self.a, self.w, self.distance = encounter.semi_axis_km, encounter.speed_km_s, encounter.distance_km
        self.escape_squared = 2 * MU / self.distance
        self.ring, self.perigees = instance.ring_km, instance.perigee_radii_km
        self.northward = instance.limits.northward

    def margins(self, b_t: Any, b_r: Any) -> dict[str, Any]:
        """Each limit by name, as a pure number that is not negative where the limit is met."""
        a, (nearest, farthest), (lowest, highest) = self.a, self.ring, self.perigees
        b_squared = b_t**2 + b_r**2
        turned = b_squared - a**2, -2 * a * b_t, -2 * a * b_r
        columns = zip(self.moon.tolist(), self.axes.T.tolist(), strict=True)
        v = [moon + self.w * dot(turned, axis) / (b_squared + a**2) for moon, axis in columns]

        def perigee_above(radius: float) -> Any:
            constant, share = self.perigee_hyperboloid(radius)
            excess = v[1] ** 2 + v[2] ** 2 - constant - share * v[0] ** 2
            return excess / (self.escape_squared * (1 + share))

        margins = {
            "lowest flyby": (b_squared - nearest**2) / (b_squared + nearest**2),
            "highest flyby": 1 - b_squared / farthest**2,
            "ellipse": 1 - dot(v, v) / self.escape_squared,
            # No perigee is higher than the Moon.
            "lowest perigee": perigee_above(lowest) if lowest < self.distance else -1 - dot(v, v),
        }
        if highest < self.distance:
            margins["highest perigee"] = -perigee_above(highest)
        if self.northward:
            margins["return"] = self.northward * dot(v, self.north.tolist()) / self.escape_squared**0.5
        return margins

    def least_margin(self, aim: Any) -> Any:
        """The least of the margins at points T + iR."""
        return np.min(list(self.margins(aim.real, aim.imag).values()), axis=0)

    def perigee_hyperboloid(self, radius: float) -> tuple[float, float]:
        """(constant, share): the perigee has this radius where v_across^2 = constant + share v_up^2."""
        ratio = radius / self.distance
        return self.escape_squared * ratio / (1 + ratio), ratio**2 / (1 - ratio**2)

    def aim_for(self, v: Floats) -> Any:
        """The points T + iR that leave with these velocities, which are the columns."""
        along, t, r = self.axes @ (v.T - self.moon).T / self.w
        with np.errstate(divide="ignore", invalid="ignore"):  # the way straight on is infinitely far
            return -self.a * (t + 1j * r) / (1 - along)
