"""Flies a gimbal law through the momentum balance, with an adaptive integrator that stops at every sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from orbitbench.problems.gyro.gimbal_law import GimbalLaw
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA, Satellite, rotor_axis, swing
from orbitbench.problems.mechanics.rigid_body import quaternion_rate, to_body
from orbitbench.problems.mechanics.vectors import Floats

MAX_SWEEP_RAD = 1e5  # bounds the work of one check
ACCURACY = {"rtol": 1e-12, "atol": 1e-13}  # far under any pointing tolerance
TORQUE_DEGREE = 12  # exceeds the integrator's order, so the fit adds no error of its own
TORQUE_SAMPLES = 1001  # of the fit in each step, which finds its peak to about 1e-6 of its swing


@dataclass(frozen=True)
class Simulation:
    """Quaternions at the samples, one a column, and the greatest torque at any time, if that is limited."""

    attitudes: Floats
    peak_torque_n_m: float


def sweep_rad(gyro: Gyro, law: GimbalLaw) -> float:
    """A ceiling on the angle through which body and gimbals turn, and so on the work of flying them."""
    _, b, c, d = np.abs(law.coefficients)
    h = law.lengths
    return float(2 * h.sum() * gyro.momentum / gyro.moments[0] + (h * (b + h * (c + h * d))).sum())


def fly(gyro: Gyro, law: GimbalLaw) -> Simulation:
    """Integrate [1.3] from the start along a gimbal law. After a failure the attitudes are NaN."""
    from scipy.integrate import DOP853  # slow to import

    satellite = gyro.satellite()
    attitudes, steps = [np.array(gyro.start_deg.quaternion)], []
    for piece, length in enumerate(law.lengths):
        if length == 0:
            attitudes.append(attitudes[-1])
            continue
        motion = _motion(satellite, law.coefficients[:, :, piece].T.tolist())
        integrator = DOP853(motion, 0.0, attitudes[-1], length, first_step=length, **ACCURACY)
        while integrator.status == "running":
            integrator.step()
            if gyro.max_gimbal_torque_n_m is not None and integrator.status != "failed":
                steps.append((piece, integrator.dense_output()))
        attitudes.append(integrator.y if integrator.status == "finished" else np.full(4, np.nan))
    return Simulation(np.transpose(attitudes), _peak_torque(satellite, law, steps))


def _motion(satellite: Satellite, cubics: list[list[float]]) -> Callable[[float, Floats], Any]:
    def motion(time: float, attitude: Floats) -> Any:
        t, q = float(time), attitude.tolist()
        alpha, beta = (a + t * (b + t * (c + t * d)) for a, b, c, d in cubics)
        rates = [b + t * (2 * c + 3 * t * d) for _, b, c, d in cubics]
        axis, swinging = rotor_axis(alpha, beta, math), swing(alpha, rates, math)
        return quaternion_rate(q, satellite.body_rate(to_body(q, ZETA), axis, swinging))

    return motion


def _peak_torque(satellite: Satellite, law: GimbalLaw, steps: list[tuple[int, Any]]) -> float:
    """Within one step of the integrator the torques are smooth, so a Chebyshev fit finds their peak."""
    nodes = chebyshev.chebpts2(TORQUE_DEGREE + 1)
    fit = np.linalg.inv(chebyshev.chebvander(nodes, TORQUE_DEGREE))
    refine = chebyshev.chebvander(np.linspace(-1, 1, TORQUE_SAMPLES), TORQUE_DEGREE) @ fit
    peaks = [0.0]
    for piece, attitude in steps:
        times = attitude.t_min + (attitude.t_max - attitude.t_min) * (nodes + 1) / 2
        torques = satellite.torques(to_body(attitude(times), ZETA), *law.at([piece], times))
        peaks.append(np.abs(refine @ np.transpose(torques)).max())
    return float(np.max(peaks))
