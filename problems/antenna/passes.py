"""One pass in the form that integrators take, and its record in the paper's quantities."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitbench.problems.antenna.dynamics import MOMENTUM, RATE, Craft, seen_from_body
from orbitbench.problems.antenna.geometry import Sky, Surroundings, angles, elevation_deg, surroundings_at
from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.solution import PointingHistory
from orbitbench.problems.antenna.tables import Start
from orbitbench.problems.mechanics import rigid_body as rigid

X, Y, Z = np.eye(3)


class Pass(NamedTuple):
    """The constants of one flight. `start` is the state at time 0, and `tolerance` is in radians."""

    craft: Craft
    sky: Sky
    start: NDArray[np.float64]
    duration_s: float
    tolerance: float

    def seen(self, time: Any, state: Any) -> Surroundings:
        """The surroundings in body axes."""
        return seen_from_body(state, surroundings_at(self.sky, time))

    def error(self, time: Any, state: Any) -> Any:
        """The paper's angle alpha, in radians."""
        return rigid.angle_between(self.seen(time, state).sight, self.craft.antenna)

    def record(self, time: Any, states: Any, torques: Any, settling_time_s: float | None) -> PointingHistory:
        """`states` and `torques` have one column for each time."""
        relative = rigid.multiply(rigid.conjugate(_orbital_frame(self.sky, time)), rigid.normalize(states))
        turn = rigid.rotation_matrix(relative)  # the transpose of (3)
        roll = np.arctan2(-turn[1][2], np.hypot(turn[1][0], turn[1][1]))
        pitch = np.arctan2(turn[0][2], turn[2][2])
        yaw = np.arctan2(turn[1][0], turn[1][1])
        return PointingHistory(
            settling_time_s=settling_time_s,
            time_s=time,
            error_deg=np.degrees(self.error(time, states)),
            attitude_deg=np.degrees([roll, pitch, yaw]).T,
            rate_deg_s=np.degrees(states[RATE]).T,
            wheel_momentum_n_m_s=states[MOMENTUM].T,
            wheel_torque_n_m=np.transpose(torques),
            elevation_deg=elevation_deg(self.sky, time),
        )


def passes(instance: Antenna) -> list[Pass]:
    """One for each of the instance's starts."""
    craft = _craft(instance)
    tolerance = float(np.radians(instance.tolerance_deg))
    skies = [instance.sky(start) for start in instance.starts]
    return [
        Pass(craft, sky, _initial_state(sky, start), float(instance.duration_s), tolerance)
        for sky, start in zip(skies, instance.starts, strict=True)
    ]


def from_orbital_frame(roll: Any, pitch: Any, yaw: Any) -> rigid.Quaternion:
    """The attitude (3)."""
    return _turns((Y, pitch), (X, roll), (Z, yaw))


def _orbital_frame(sky: Sky, time: Any) -> rigid.Quaternion:
    """The attitude (2): x forward, y along the orbit's normal, z up."""
    u, node, _ = angles(sky, time)
    return _turns((Y, node), (Z, np.arctan2(sky.sin_inclination, sky.cos_inclination)), (Y, u))


def _turns(*turns: tuple[Any, Any]) -> rigid.Quaternion:
    first, second, third = (rigid.from_axis_angle(axis, angle) for axis, angle in turns)
    return rigid.multiply(rigid.multiply(first, second), third)


def _initial_state(sky: Sky, start: Start) -> NDArray[np.float64]:
    offset = from_orbital_frame(*np.radians([start.roll_deg, start.pitch_deg, start.yaw_deg]))
    rate = np.radians(start.rate_deg_s) + sky.orbital_rate * Y
    return np.r_[rigid.multiply(_orbital_frame(sky, 0.0), offset), rate, start.wheel_momentum_n_m_s]


def _floats(value: Any) -> Any:
    """A number or an array as a float or as nested tuples of floats."""
    return tuple(map(_floats, value)) if np.ndim(value) else float(value)


def _craft(instance: Antenna) -> Craft:
    hull, sky = instance.disturbances, instance.sky(instance.start)
    speed_m_s = 1000 * sky.radius_km * sky.orbital_rate
    craft = Craft(
        inertia=instance.inertia_kg_m2,
        inverse=_floats(np.linalg.inv(instance.inertia_kg_m2)),
        antenna=_floats(np.divide(instance.antenna_axis, np.linalg.norm(instance.antenna_axis))),
        max_torque=instance.wheels.max_torque_n_m,
        max_momentum=instance.wheels.max_momentum_n_m_s,
        unloading_gain=instance.unloading.gain_per_s,
        max_dipole=instance.unloading.max_dipole_a_m2,
        gravity_rate=sky.orbital_rate * hull.gravity_gradient,
        residual_dipole=hull.residual_dipole_a_m2,
        induction=hull.induction_a_m2_per_t,
        arm=_floats(np.subtract(hull.center_of_pressure_m, hull.center_of_mass_m)),
        drag_n=hull.drag_coefficient * hull.area_m2 * hull.air_density_kg_m3 * speed_m_s**2 / 2,
        light_n=hull.light_coefficient * hull.area_m2 * hull.light_head_pa,
    )
    return Craft(*map(_floats, craft))  # One type for every instance, so that a simulation is compiled once.
