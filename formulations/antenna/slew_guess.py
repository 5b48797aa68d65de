"""A first guess at a slew: a smooth turn about one axis, in about the time that the wheels need."""

from typing import Any

import numpy as np

from orbitbench.problems.antenna.passes import Pass
from orbitbench.problems.mechanics.rigid_body import from_axis_angle, multiply, to_body, to_inertial


class SlewGuess:
    """`slew` and `capture` give the state on each phase's clock, from 0 to 1.

    `twist` adds a turn about the antenna, in radians for each radian of the slew.
    """

    def __init__(self, pass_: Pass, twist: float = 0.0) -> None:
        craft, self.pass_, self.twist = pass_.craft, pass_, twist
        moment = np.linalg.eigvalsh(craft.inertia)[-1]
        acceleration, top_rate = craft.max_torque / moment, craft.max_momentum / moment
        # Braking across the tolerance and coming back to its middle take 4 of these units of time.
        self.capture_s = 6 * np.sqrt(pass_.tolerance / acceleration) + 2 * pass_.tolerance / top_rate
        self.slew_s = 0.0
        for _ in range(3):  # The station moves while the antenna turns.
            self.angle = max(pass_.error(self.slew_s, pass_.start), pass_.tolerance)
            rate = min(np.sqrt(self.angle * acceleration), top_rate)
            stopping_s = np.linalg.norm(pass_.start[4:7]) / acceleration
            self.slew_s = min(self.angle / rate + rate / acceleration + stopping_s, pass_.duration_s)
        normal = np.cross(craft.antenna, pass_.seen(self.slew_s, pass_.start).sight)
        if np.linalg.norm(normal) < 1e-9:
            normal = np.linalg.svd([craft.antenna])[2][1]
        self.axis = normal / np.linalg.norm(normal)

    def slew(self, clock: float) -> Any:
        start, inertia = self.pass_.start, np.array(self.pass_.craft.inertia)
        angle, speed = (
            self.angle * clock**2 * (3 - 2 * clock),
            self.angle * 6 * clock * (1 - clock) / self.slew_s,
        )
        twisted = from_axis_angle(self.pass_.craft.antenna, self.twist * angle)
        attitude = multiply(multiply(start[:4], from_axis_angle(self.axis, angle)), twisted)
        rate = speed * (to_body(twisted, self.axis) + self.twist * np.array(self.pass_.craft.antenna))
        total = to_body(attitude, to_inertial(start[:4], inertia @ start[4:7] + start[7:]))
        return np.r_[attitude, rate, total - inertia @ rate]

    def capture(self, clock: float) -> Any:
        return self.slew(1.0)
