"""The exact optimum: a steady turn about one axis, seen from a frame that drifts about zeta at unit rate."""

import numpy as np

from orbitbench.formulations.gyro.reading import at_rest, sample_turn
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.gyro.exact import least_tau
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA
from orbitbench.problems.gyro.solution import Turn
from orbitbench.problems.mechanics import rigid_body as body
from orbitbench.problems.mechanics.vectors import Floats, Triple, cross


def closed_form(gyro: Gyro, solve: Solve) -> Turn:
    duration = least_tau(gyro)
    if duration is None:
        raise Stopped(
            "unsupported",
            "A closed form is known only without gimbal limits, for A = B with a free phi or for A = B = C; "
            "use the formulation 'quaternion'.",
        )
    if gyro.already_there:
        return at_rest(gyro)
    start, pivot = gyro.start_deg.quaternion, _pivot(gyro, duration)
    zeta = body.to_body(start, ZETA)
    epsilon = gyro.inertia_kg_m2[0][0] / gyro.inertia_kg_m2[2][2]

    def motion(tau: Floats) -> tuple[body.Quaternion, Triple]:
        climb = zeta[2] * np.sin(tau) + cross(zeta, pivot)[2] * (1 - np.cos(tau))  # of cos theta
        spin = body.from_axis_angle(ZETA, (epsilon - 1) * climb)  # [2.12]
        drifted = body.multiply(body.from_axis_angle(ZETA, tau), start)
        attitude = body.multiply(body.multiply(drifted, body.from_axis_angle(pivot, tau)), spin)
        return attitude, body.to_body(spin, -pivot)

    return sample_turn(gyro, [0.0, duration], motion)


def _pivot(gyro: Gyro, duration: float) -> Floats:
    """The axis of the steady turn, in the body's axes at the start."""
    drifted = body.multiply(body.from_axis_angle(ZETA, duration), gyro.start_deg.quaternion)
    remaining = body.multiply(body.conjugate(drifted), gyro.end_deg.quaternion)
    if not gyro.papers_case:
        return np.copysign(1, remaining[0]) * np.array(remaining[1:]) / np.linalg.norm(remaining[1:])
    x, y, z = body.to_inertial(remaining, ZETA)
    opposite = z < 0 and np.hypot(x, y) < 1e-13  # then every great circle arrives: take the one due east
    heading = -gyro.start_deg.radians[2] if opposite else np.arctan2(y, x)
    return np.array([-np.sin(heading), np.cos(heading), 0.0])
