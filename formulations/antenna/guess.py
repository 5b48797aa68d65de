"""A first guess at a slew: a smooth turn about one axis, in about the time that the wheels need."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.problems.antenna.dynamics import ATTITUDE, MOMENTUM, RATE
from orbitbench.problems.antenna.passes import Pass
from orbitbench.problems.mechanics.rigid_body import multiply, to_body, to_inertial
from orbitbench.problems.mechanics.vectors import Floats

# In units of sqrt(tolerance / acceleration). Braking across the tolerance and back to its middle takes 4.
CAPTURE_TIME = 6
ROUNDS = 3  # of estimating the time and the angle from each other, since the station moves meanwhile
PARALLEL = 1e-9  # the sine of an angle too small to give an axis


@dataclass(frozen=True)
class SlewGuess:
    """A turn toward the station.

    Attributes:
        pass_: From whose start.
        axis: A unit vector in body axes, across the antenna.
        angle: In radians.
        slew_s: About how long the wheels need for it.
        capture_s: Time enough to come to rest within the tolerance.
    """

    pass_: Pass
    axis: Floats
    angle: float
    slew_s: float
    capture_s: float

    def states(self, clock: Any, twist: float = 0.0) -> dict[str, Any]:
        """The attitude, the rate and the wheels' momentum by name, as CasADi expressions.

        Args:
            clock: From 0 to 1 over the slew; a number or a symbol.
            twist: Adds a turn about the antenna, in radians for each radian of the slew.
        """
        start, craft = self.pass_.start, self.pass_.craft
        inertia = np.array(craft.inertia)
        angle = self.angle * clock**2 * (3 - 2 * clock)
        speed = self.angle * 6 * clock * (1 - clock) / self.slew_s
        twisted = _turn(craft.antenna, twist * angle)
        attitude = multiply(multiply(start[ATTITUDE], _turn(self.axis, angle)), twisted)
        rate = speed * (ca.vertcat(*to_body(twisted, self.axis)) + twist * ca.DM(craft.antenna))
        conserved = to_inertial(start[ATTITUDE], inertia @ start[RATE] + start[MOMENTUM])
        momentum = ca.vertcat(*to_body(attitude, conserved)) - inertia @ rate
        return {"attitude": ca.vertcat(*attitude), "rate": rate, "momentum": momentum}


def guess_slew(pass_: Pass) -> SlewGuess:
    """Estimate a pass's slew from one wheel's limits and the greatest moment of inertia."""
    craft, start, tolerance = pass_.craft, pass_.start, pass_.tolerance
    moment = np.linalg.eigvalsh(craft.inertia).max()
    acceleration = craft.max_torque / moment
    top_rate = craft.max_momentum / moment
    stopping_s = np.linalg.norm(start[RATE]) / acceleration
    capture_s = CAPTURE_TIME * np.sqrt(tolerance / acceleration) + 2 * tolerance / top_rate

    slew_s = 0.0
    for _ in range(ROUNDS):
        angle = max(pass_.error(slew_s, start), tolerance)
        rate = min(np.sqrt(angle * acceleration), top_rate)
        slew_s = min(angle / rate + rate / acceleration + stopping_s, pass_.duration_s)

    normal = np.cross(craft.antenna, pass_.seen(slew_s, start).sight)
    if np.linalg.norm(normal) < PARALLEL:
        normal, _ = axes_across(craft.antenna)
    return SlewGuess(pass_, normal / np.linalg.norm(normal), float(angle), float(slew_s), float(capture_s))


def axes_across(direction: Any) -> Floats:
    """Two unit vectors, as rows, at right angles to a direction and to each other."""
    _, _, axes = np.linalg.svd([direction])
    return axes[1:]


def _turn(axis: Any, angle: Any) -> list[Any]:
    """The quaternion of a turn about a unit vector, by an angle that may be a symbol."""
    return [ca.cos(angle / 2), *(ca.sin(angle / 2) * float(entry) for entry in axis)]
