"""The nonlinear rigid body under each technique.

The state is the attitude against the frame to be held, the absolute rate, and the momentum of what turns
inside: a spinner's damper, or the wheels. That frame is the orbital one; a spinner's stays as at time 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.problems.mechanics import rigid_body as rigid
from orbitbench.problems.mechanics.near_earth import gravity_gradient_torque
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.solution import Boom, Regulator, Spinner

X, Y, Z = np.eye(3)
RPM = np.pi / 30
STATES = 10


@dataclass(frozen=True)
class Plant:
    instance: Stabilization
    part: Boom | Spinner | Regulator

    @property
    def moments(self) -> Any:
        if isinstance(self.part, Boom):
            return np.array(self.instance.with_boom(self.part.boom_length_m, self.part.tip_mass_kg))
        return self.instance.moments

    @property
    def frame_rate(self) -> Any:
        return 0 * Y if isinstance(self.part, Spinner) else -self.instance.orbital_rate * Y

    def start(self, offset_deg: Any = (0, 0, 0), impulse: Any = (0, 0, 0)) -> Any:
        """Turned by pitch, yaw and roll, in that order, and then struck. A spinner keeps its momentum."""
        roll, pitch, yaw = (
            rigid.from_axis_angle(*turn) for turn in zip((X, Y, Z), np.radians(offset_deg), strict=True)
        )
        attitude = rigid.multiply(rigid.multiply(pitch, yaw), roll)
        rate, inside = np.array(rigid.to_body(attitude, self.frame_rate)), np.zeros(3)
        if isinstance(self.part, Spinner):
            damper = self.part.damper_inertia_kg_m2
            momentum = (self.moments[1] + damper) * self.part.spin_rate_rpm * RPM * Y
            rate = rigid.to_body(attitude, momentum) / (self.moments + damper)
            inside = damper * rate
        return np.r_[attitude, rate + impulse / self.moments, inside]

    def deviation(self, state: Any) -> Any:
        """Twice the quaternion's vector, and the rate against the frame: small angles and their rates."""
        carried = ca.vertcat(*rigid.to_body(rigid.normalize(state), self.frame_rate))
        shorter_way = ca.if_else(state[0] < 0, -1, 1)
        return ca.vertcat(2 * shorter_way * state[1:4], state[4:7] - carried)

    def inner_torque(self, state: Any) -> Any:
        """From the damper's fluid, or from the wheels under the gain."""
        if isinstance(self.part, Spinner):
            return self.part.damping_n_m_s * (state[7:10] / self.part.damper_inertia_kg_m2 - state[4:7])
        if isinstance(self.part, Regulator):
            return self.limited(-ca.DM(self.part.gain) @ self.deviation(state))
        return ca.DM.zeros(3)

    def limited(self, torque: Any) -> Any:
        limit = self.instance.chosen.max_torque_n_m
        return ca.fmin(ca.fmax(torque, -limit), limit)

    def disturbance(self, time: Any) -> Any:
        stated = self.instance.disturbance
        return ca.DM(stated.steady_n_m) + ca.DM(stated.cyclic_n_m) * ca.sin(self.instance.orbital_rate * time)

    def nadir(self, time: Any) -> Any:
        turned = (self.instance.orbital_rate + self.frame_rate[1]) * time
        return ca.vertcat(-ca.sin(turned), 0, ca.cos(turned))

    def rates(self, time: Any, state: Any, inner: Any, disturbance: Any = (0, 0, 0)) -> Any:
        """Equations (4.1) and (4.2). `inner` is the torque that the body gets from what turns inside it."""
        attitude, rate, inertia = rigid.normalize(state), state[4:7], np.diag(self.moments)
        relative = self.deviation(state)[3:]
        torque = inner + ca.vertcat(*rigid.to_body(attitude, disturbance))
        if self.instance.disturbance.gravity_gradient:
            nadir = rigid.to_body(attitude, self.nadir(time))
            torque += ca.vertcat(*gravity_gradient_torque(inertia, nadir, self.instance.orbital_rate))
        if isinstance(self.part, Boom):
            torque -= self.part.damping_n_m_s * relative
        return ca.vertcat(
            *rigid.quaternion_rate(state, relative),
            *rigid.angular_acceleration(inertia, np.diag(1 / self.moments), rate, torque),
            *([] if state.numel() < STATES else [-inner - ca.cross(rate, state[7:10])]),
        )

    def running_cost(self, state: Any, torque: Any) -> Any:
        if not isinstance(self.part, Regulator):
            return 0
        keys = self.instance.chosen
        weights = ca.DM([*keys.angle_weight, *keys.rate_weight, *keys.torque_weight])
        return ca.dot(weights, ca.vertcat(self.deviation(state), torque) ** 2)

    def derivative(self, function: Callable[[Any], Any]) -> Any:
        """The Jacobian of a function of the state, at rest on target."""
        state = ca.SX.sym("state", STATES)
        return ca.Function("derivative", [state], [ca.jacobian(function(state), state)])(self.start()).full()

    def jacobian(self) -> Any:
        """Of the undisturbed closed loop."""
        return self.derivative(lambda state: self.rates(0, state, self.inner_torque(state)))

    def modes(self) -> Any:
        """The eigenvalues of small motions: of attitude and rate, or for a spinner of the rates across y."""
        moving = [4, 6, 7, 9] if isinstance(self.part, Spinner) else [1, 2, 3, 4, 5, 6]
        return np.linalg.eigvals(self.jacobian()[np.ix_(moving, moving)])

    def error(self, states: Any) -> Any:
        """In radians: of the boom from the vertical, of the spin axis from y, or of the whole attitude."""
        if isinstance(self.part, Regulator):
            return rigid.rotation_angle(states)
        axis = Z if isinstance(self.part, Boom) else Y
        return rigid.angle_between(rigid.to_inertial(states, axis), axis)

    def angles_deg(self, states: Any) -> Any:
        """Roll, pitch and yaw; for a spinner, only the tilts of its axis about the frame's x and z."""
        turn = rigid.rotation_matrix(rigid.normalize(states))
        if isinstance(self.part, Spinner):
            return np.degrees([np.arctan2(turn[2][1], turn[1][1]), np.arctan2(-turn[0][1], turn[1][1])])
        yaw = np.arctan2(turn[1][0], np.hypot(turn[1][1], turn[1][2]))
        return np.degrees([np.arctan2(-turn[1][2], turn[1][1]), np.arctan2(-turn[2][0], turn[0][0]), yaw])
