"""Flies the gimbal law of a turn, and holds everything else that the turn reports against that flight."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.gyro.exact import least_tau
from orbitbench.problems.gyro.gimbal_law import GimbalLaw
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA, rotor_axis
from orbitbench.problems.gyro.simulation import MAX_SWEEP_RAD, Simulation, fly, sweep_rad
from orbitbench.problems.gyro.solution import COLUMNS, Turn, papers_constant
from orbitbench.problems.mechanics import rigid_body as body

LIMIT_TOLERANCE = 1e-6  # relative, of rates and torques
ROUNDING = 1e-9  # for numbers that follow from others by arithmetic alone
REPORT_SLACK = 10  # reported angles may be interpolated, so they get this many pointing tolerances


@np.errstate(all="ignore")  # absurd numbers become residuals that fail
def check(gyro: Gyro, turn: Turn) -> Check:
    """The residuals of a turn, its duration, and the exact optimum as a bound where that is known."""
    if malformed := sum(np.shape(turn[name]) != (max(np.size(turn.time_s), 1),) for name in COLUMNS):
        return Check([Residual("columns of the wrong shape", malformed, 0)])
    law = turn.law
    flyable = [
        Residual("times out of order", int(law.time_s[0] != 0) + int((law.lengths < 0).sum()), 0),
        Residual("angle swept", sweep_rad(gyro, law) + _largest(law.angles), MAX_SWEEP_RAD, "rad"),
    ]
    if refusals := [residual for residual in flyable if not residual.passed]:
        return Check(refusals)

    flight = fly(gyro, law)
    duration = float(law.time_s[-1])
    miss = float(gyro.end_deg.miss(flight.attitudes[:, -1]))
    residuals = [Residual("pointing error", miss, gyro.pointing_tolerance_rad, "rad")]
    if gyro.full:
        residuals += _check_full_model(gyro, law, flight)
    residuals += _check_reports(gyro, turn, law, flight)
    if (tau := least_tau(gyro)) is None:
        return Check(residuals, duration)
    bound = tau * gyro.time_unit_s
    # A tiny turn against the drift takes long, and stopping just short of it takes no time at all.
    leeway = math.sqrt(gyro.pointing_tolerance_rad) * gyro.time_unit_s
    residuals.append(Residual("time under the exact optimum", max(bound - duration, 0.0), leeway, "s"))
    return Check(residuals, duration, bound, "proven")


def _check_full_model(gyro: Gyro, law: GimbalLaw, flight: Simulation) -> Iterator[Residual]:
    """Rest at both ends, and the limits of the gimbals."""
    tolerance = gyro.pointing_tolerance_rad
    unrest = _angle_apart(law.angles[:, 0], gyro.start_deg.gimbals_at_rest)
    yield Residual("rest at the start", unrest, tolerance, "rad")
    alpha, beta = law.angles[:, -1]
    tilt = body.angle_between(rotor_axis(alpha, beta), body.to_body(flight.attitudes[:, -1], ZETA))
    _, theta1, _ = gyro.end_deg.radians
    yield Residual("rest at the end", _largest([tilt, _angle_apart(beta, theta1)]), tolerance, "rad")

    jumps = np.abs(np.diff(law.angles)[:, law.jumps]).sum()
    yield Residual("jumps of the gimbals", float(jumps), ROUNDING, "rad")
    if gyro.max_gimbal_rate_deg_s is not None:
        excess = law.peak_rate() / gyro.max_gimbal_rate_rad_s - 1
        yield Residual("gimbal rate over its limit", max(excess, 0.0), LIMIT_TOLERANCE)
    if gyro.max_gimbal_torque_n_m is not None:
        excess = flight.peak_torque_n_m / gyro.max_gimbal_torque_n_m - 1
        yield Residual("gimbal torque over its limit", max(excess, 0.0), LIMIT_TOLERANCE)
        # A step in a rate, also from or to rest, would take an infinite torque.
        steps = np.abs(np.hstack([np.diff(law.rates)[:, law.jumps], law.rates[:, [0, -1]]])).sum()
        yield Residual("jumps of the gimbal rates", float(steps) / (law.peak_rate() or 1), LIMIT_TOLERANCE)


def _check_reports(gyro: Gyro, turn: Turn, law: GimbalLaw, flight: Simulation) -> Iterator[Residual]:
    """The angles are held to the flight, and what derives from them to the angles."""
    psi, theta, phi = np.radians([turn.psi_deg, turn.theta_deg, turn.phi_deg])
    error = body.multiply(body.conjugate(body.from_euler_zxz(psi, theta, phi)), flight.attitudes)
    tolerance = REPORT_SLACK * gyro.pointing_tolerance_rad
    yield Residual("reported Euler angles", _largest(body.rotation_angle(error)), tolerance, "rad")

    duration = law.time_s[-1]
    reported = np.array([turn.duration_s, turn.tau * gyro.inertia_kg_m2[0][0] / gyro.momentum])
    yield Residual("reported duration", _largest(reported - duration), ROUNDING * float(duration), "s")

    zeta = rotor_axis(phi, theta)
    torques = np.array(gyro.satellite().torques(zeta, law.angles, law.rates, law.accelerations()))
    scale = np.maximum(np.abs(torques), gyro.momentum / gyro.time_unit_s)
    misreport = _largest((torques - [turn.alpha_torque_n_m, turn.beta_torque_n_m]) / scale)
    yield Residual("reported torques", misreport, LIMIT_TOLERANCE)

    first, last = law.angles[:, 0], law.angles[:, -1]
    expected = [(phi[0], theta[0]), first, last, last if gyro.full else (phi[-1], theta[-1])]
    ends = [
        end
        for fast in turn.fast_turns
        for end in ((fast.alpha_from_deg, fast.beta_from_deg), (fast.alpha_to_deg, fast.beta_to_deg))
    ]
    yield Residual("reported fast turns", _angle_apart(np.radians(ends), expected), ROUNDING, "rad")

    n = papers_constant(gyro, law, zeta)
    if n is not None or turn.n is not None:
        yield Residual("reported n", 1.0 if n is None or turn.n is None else abs(turn.n - n), ROUNDING)


def _largest(values: Any) -> float:
    return float(np.abs(values).max())


def _angle_apart(angles: Any, others: Any) -> float:
    """The greatest difference, with whole turns left out."""
    return _largest((np.subtract(angles, others) + np.pi) % math.tau - np.pi)
