"""The exact optimum: a steady turn about one axis, seen from a frame that drifts about zeta at unit rate."""

import numpy as np

from orbitbench.formulations.gyro.reading import sample_turn, zero_turn
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.gyro.exact import least_tau
from orbitbench.problems.gyro.instance import SAME_RAD, Gyro
from orbitbench.problems.gyro.physics import ZETA
from orbitbench.problems.gyro.solution import Turn
from orbitbench.problems.mechanics import rigid_body as body
from orbitbench.problems.mechanics.vectors import Floats, Triple, cross


def closed_form(gyro: Gyro, solve: Solve) -> Turn:
    """The global optimum, where theory gives it. No solver is called."""
    duration = least_tau(gyro)
    if duration is None:
        raise Stopped(
            "unsupported",
            "A closed form is known only without gimbal limits, for A = B with a free phi or for A = B = C; "
            "use the formulation 'quaternion'.",
        )
    if gyro.starts_on_target:
        return zero_turn(gyro)
    start, unit_s = gyro.start_deg.quaternion, gyro.time_unit_s
    pivot = _pivot(gyro, duration)
    zeta = body.to_body(start, ZETA)
    epsilon = gyro.inertia_kg_m2[0][0] / gyro.inertia_kg_m2[2][2]

    def spin(tau: Floats) -> body.Quaternion:
        climb = zeta[2] * np.sin(tau) + cross(zeta, pivot)[2] * (1 - np.cos(tau))  # of cos theta
        return body.from_axis_angle(ZETA, (epsilon - 1) * climb)  # [2.12]

    def attitude(time_s: Floats) -> body.Quaternion:
        tau = time_s / unit_s
        drifted = body.multiply(body.from_axis_angle(ZETA, tau), start)
        return body.multiply(body.multiply(drifted, body.from_axis_angle(pivot, tau)), spin(tau))

    def axis(time_s: Floats) -> Triple:
        return body.to_body(spin(time_s / unit_s), -pivot)

    return sample_turn(gyro, [0.0, duration * unit_s], attitude, axis)


def _pivot(gyro: Gyro, duration: float) -> Floats:
    """The axis of the steady turn, in the body's axes at the start."""
    drifted = body.multiply(body.from_axis_angle(ZETA, duration), gyro.start_deg.quaternion)
    remaining = body.multiply(body.conjugate(drifted), gyro.end_deg.quaternion)
    if not gyro.papers_case:
        return np.copysign(1, remaining[0]) * np.array(remaining[1:]) / np.linalg.norm(remaining[1:])
    x, y, z = body.to_inertial(remaining, ZETA)
    opposite = z < 0 and np.hypot(x, y) < SAME_RAD
    # To the opposite point every great circle leads: take the one due east.
    heading = -gyro.start_deg.radians[2] if opposite else np.arctan2(y, x)
    return np.array([-np.sin(heading), np.cos(heading), 0.0])
