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
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.solution import Boom, Regulator, Spinner

X, Y, Z = np.eye(3)
RPM = np.pi / 30  # in rad/s

# The parts of the state.
ATTITUDE = slice(0, 4)
RATE = slice(4, 7)
INNER_MOMENTUM = slice(7, 10)
STATES = 10

# The entries of the state that take part in each kind of small motion.
ATTITUDE_AND_RATE = [1, 2, 3, 4, 5, 6]
PITCH = [2, 5]
ROLL_AND_YAW = [1, 3, 4, 6]
NUTATION = [4, 6]
NUTATION_AND_DAMPER = [4, 6, 7, 9]


@dataclass(frozen=True)
class Plant:
    """A spacecraft with the hardware of one design. A `state` may hold numbers or CasADi symbols."""

    instance: Stabilization
    hardware: Boom | Spinner | Regulator

    @property
    def moments(self) -> Floats:
        """The principal moments of inertia, with the boom if there is one."""
        if isinstance(boom := self.hardware, Boom):
            return np.array(self.instance.moments_with_boom(boom.boom_length_m, boom.tip_mass_kg))
        return self.instance.moments

    @property
    def frame_rate(self) -> Floats:
        """The angular velocity of the frame to be held, in its own axes."""
        if isinstance(self.hardware, Spinner):
            return np.zeros(3)
        return -self.instance.orbital_rate * Y

    def initial_state(self, offset_deg: Any = (0, 0, 0), impulse: Any = (0, 0, 0)) -> Floats:
        """The state after an offset and then a blow. With neither it is rest on target.

        Args:
            offset_deg: Roll, pitch and yaw. The body turns by pitch, yaw and roll, in that order, and a
                spinner's momentum stays where it was.
            impulse: In N m s, along the body's axes.
        """
        roll, pitch, yaw = np.radians(offset_deg)
        attitude = rigid.multiply(rigid.from_axis_angle(Y, pitch), rigid.from_axis_angle(Z, yaw))
        attitude = rigid.multiply(attitude, rigid.from_axis_angle(X, roll))
        if isinstance(self.hardware, Spinner):
            damper = self.hardware.damper_inertia_kg_m2
            momentum = self.spin_momentum(self.hardware) * Y
            rate = rigid.to_body(attitude, momentum) / (self.moments + damper)
            inner_momentum = damper * rate
        else:
            rate = np.array(rigid.to_body(attitude, self.frame_rate))
            inner_momentum = np.zeros(3)
        return np.r_[attitude, rate + impulse / self.moments, inner_momentum]

    def stated_start(self) -> Floats:
        """The state after the instance's own offset and impulse."""
        return self.initial_state(self.instance.offset_deg, self.instance.impulse_n_m_s)

    def spin_momentum(self, spinner: Spinner) -> float:
        """That of the body and its damper together, in N m s."""
        moment = self.moments[1] + spinner.damper_inertia_kg_m2
        return float(moment * spinner.spin_rate_rpm * RPM)

    def deviation(self, state: Any) -> Any:
        """Twice the quaternion's vector, and the rate against the frame: small angles and their rates."""
        frame_rate = ca.vertcat(*rigid.to_body(rigid.normalize(state), self.frame_rate))
        shorter_way = ca.if_else(state[0] < 0, -1, 1)
        return ca.vertcat(2 * shorter_way * state[1:4], state[RATE] - frame_rate)

    def inner_torque(self, state: Any) -> Any:
        """The torque on the body from the damper's fluid, or from the wheels under the gain."""
        if isinstance(self.hardware, Spinner):
            damper_rate = state[INNER_MOMENTUM] / self.hardware.damper_inertia_kg_m2
            return self.hardware.damping_n_m_s * (damper_rate - state[RATE])
        if isinstance(self.hardware, Regulator):
            return self.saturate(-ca.DM(self.hardware.gain) @ self.deviation(state))
        return ca.DM.zeros(3)

    def saturate(self, torque: Any) -> Any:
        """Cut a torque off at the wheels' limit on each axis."""
        limit = self.instance.chosen.max_torque_n_m
        return ca.fmin(ca.fmax(torque, -limit), limit)

    def disturbance(self, time: Any) -> Any:
        """The stated torque, along the axes of the frame to be held."""
        stated = self.instance.disturbance
        cycle = ca.sin(self.instance.orbital_rate * time)
        return ca.DM(stated.steady_n_m) + ca.DM(stated.cyclic_n_m) * cycle

    def nadir(self, time: Any) -> Any:
        """The unit vector to the Earth's center, in the frame to be held."""
        angle = (self.instance.orbital_rate + self.frame_rate[1]) * time
        return ca.vertcat(-ca.sin(angle), 0, ca.cos(angle))

    def attitude_rate(self, state: Any) -> Any:
        """The kinematics (4.1), for the quaternion."""
        relative_rate = self.deviation(state)[3:]
        return ca.vertcat(*rigid.quaternion_rate(state, relative_rate))

    def angular_acceleration(self, time: Any, state: Any, torque: Any) -> Any:
        """Euler's equations (4.2). The gravity gradient and a boom's damping are added to `torque`."""
        inertia = np.diag(self.moments)
        if self.instance.disturbance.gravity_gradient:
            nadir = rigid.to_body(rigid.normalize(state), self.nadir(time))
            gravity = gravity_gradient_torque(inertia, nadir, self.instance.orbital_rate)
            torque = torque + ca.vertcat(*gravity)
        if isinstance(self.hardware, Boom):
            torque = torque - self.hardware.damping_n_m_s * self.deviation(state)[3:]
        inverse = np.diag(1 / self.moments)
        return ca.vertcat(*rigid.angular_acceleration(inertia, inverse, state[RATE], torque))

    def state_rate(self, time: Any, state: Any, inner_torque: Any, disturbance: Any = (0, 0, 0)) -> Any:
        """The derivative of the whole state.

        Args:
            time: In seconds.
            state: As the module describes it.
            inner_torque: What the body gets from what turns inside it, in body axes.
            disturbance: Along the axes of the frame to be held.
        """
        outer_torque = ca.vertcat(*rigid.to_body(rigid.normalize(state), disturbance))
        return ca.vertcat(
            self.attitude_rate(state),
            self.angular_acceleration(time, state, inner_torque + outer_torque),
            -inner_torque - ca.cross(state[RATE], state[INNER_MOMENTUM]),
        )

    def running_cost(self, state: Any, torque: Any) -> Any:
        """A regulator's weighted squares of angles, rates and torques. Passive hardware has none."""
        if not isinstance(self.hardware, Regulator):
            return 0
        keys = self.instance.chosen
        weights = ca.DM([*keys.angle_weight, *keys.rate_weight, *keys.torque_weight])
        return ca.dot(weights, ca.vertcat(self.deviation(state), torque) ** 2)

    def linearize(self, function: Callable[[Any], Any]) -> Floats:
        """The Jacobian of a function of the state, at rest on target."""
        state = ca.SX.sym("state", STATES)
        jacobian = ca.Function("slopes", [state], [ca.jacobian(function(state), state)])
        return jacobian(self.initial_state()).full()

    def closed_loop(self, entries: list[int]) -> Floats:
        """The matrix of undisturbed small motions, for these entries of the state."""
        jacobian = self.linearize(lambda state: self.state_rate(0, state, self.inner_torque(state)))
        return jacobian[np.ix_(entries, entries)]

    def modes(self) -> Any:
        """The eigenvalues of small motions: of attitude and rate, or for a spinner of the rates across y."""
        entries = NUTATION_AND_DAMPER if isinstance(self.hardware, Spinner) else ATTITUDE_AND_RATE
        return np.linalg.eigvals(self.closed_loop(entries))

    def decay_time_s(self) -> float:
        """The time constant of the slowest small motion; infinite if that does not die away."""
        slowest = self.modes().real.max()
        return float(-1 / slowest) if slowest < 0 else np.inf

    def error_deg(self, states: Floats) -> Floats:
        """Of the boom from the vertical, of the spin axis from y, or of the whole attitude."""
        if isinstance(self.hardware, Regulator):
            return np.degrees(rigid.rotation_angle(states))
        axis = Z if isinstance(self.hardware, Boom) else Y
        return np.degrees(rigid.angle_between(rigid.to_inertial(states, axis), axis))

    def angles_deg(self, states: Floats) -> dict[str, Floats]:
        """Roll, pitch and yaw by name; for a spinner, only its axis's tilts about the frame's x and z."""
        turn = rigid.rotation_matrix(rigid.normalize(states))
        if isinstance(self.hardware, Spinner):
            angles = {
                "roll": np.arctan2(turn[2][1], turn[1][1]),
                "yaw": np.arctan2(-turn[0][1], turn[1][1]),
            }
        else:
            angles = {
                "roll": np.arctan2(-turn[1][2], turn[1][1]),
                "pitch": np.arctan2(-turn[2][0], turn[0][0]),
                "yaw": np.arctan2(turn[1][0], np.hypot(turn[1][1], turn[1][2])),
            }
        return {name: np.degrees(angle) for name, angle in angles.items()}
