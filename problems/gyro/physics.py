"""The momentum balance [1.3] and the gimbal torques [1.4], in body axes.

`trig` is the library whose sine and cosine suit the arguments: math, numpy or casadi.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orbitbench.problems.mechanics.rigid_body import transform
from orbitbench.problems.mechanics.vectors import Triple, cross

ZETA = (0.0, 0.0, 1.0)


def rotor_axis(alpha: Any, beta: Any, trig: Any = np) -> Triple:
    """e. With phi and theta for alpha and beta it is zeta, so those gimbal angles hold the body at rest."""
    return trig.sin(beta) * trig.sin(alpha), trig.sin(beta) * trig.cos(alpha), trig.cos(beta)


def swing(alpha: Any, rates: Any, trig: Any = np) -> Triple:
    """The body's angular velocity relative to the inner gimbal."""
    return rates[1] * trig.cos(alpha), -rates[1] * trig.sin(alpha), rates[0]


@dataclass(frozen=True)
class Satellite:
    """The inverse of J, L and D, in any one system of units. `full` keeps the last term of [1.3]."""

    inverse_inertia: Any
    momentum: float
    rotor_inertia: float
    full: bool

    def body_rate(self, zeta: Any, axis: Any, swinging: Any = (0.0, 0.0, 0.0)) -> Triple:
        """The body's angular velocity w [1.3], from zeta, the rotor's axis and the gimbals' `swing`."""
        reaction = self.rotor_inertia if self.full else 0.0
        balance = [self.momentum * (zeta[i] - axis[i]) + reaction * swinging[i] for i in range(3)]
        return transform(self.inverse_inertia, balance)

    def torques(self, zeta: Any, angles: Any, rates: Any, accelerations: Any, trig: Any = np) -> Any:
        """M_alpha and M_beta, with the signs of [1.5], from alpha and beta and their derivatives."""
        alpha = angles[0]
        axis, swinging = rotor_axis(alpha, angles[1], trig), swing(alpha, rates, trig)
        x, y, z = swing(alpha, accelerations, trig)
        swing_change = (x + rates[0] * swinging[1], y - rates[0] * swinging[0], z)
        axis_change = cross(axis, swinging)
        rate = self.body_rate(zeta, axis, swinging)
        rate_change = self.body_rate(cross(zeta, rate), axis_change, swing_change)  # [1.3] is linear

        def rotor_momentum(w: Any, g: Any, e: Any) -> list[Any]:
            return [self.rotor_inertia * (w[i] - g[i]) + self.momentum * e[i] for i in range(3)]

        change = rotor_momentum(rate_change, swing_change, axis_change)
        carried = cross(rate, rotor_momentum(rate, swinging, axis))
        x, y, z = (change[i] + carried[i] for i in range(3))
        return z, y * trig.sin(alpha) - x * trig.cos(alpha)
