"""From a motion, given as a function of scaled time, to the samples of a solution."""

from collections.abc import Callable
from itertools import pairwise
from math import remainder
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import rotor_axis
from orbitbench.problems.gyro.solution import MAX_SAMPLES, Turn
from orbitbench.problems.mechanics.rigid_body import angle_between
from orbitbench.problems.mechanics.vectors import Floats

Motion = Callable[[Floats], tuple[Any, Any]]  # times -> rows of the quaternion, rows of the rotor's axis

LEAST_SAMPLES = 100
ON_AXIS = 1e-8  # the sine of theta or beta under which the angle about that axis means nothing


def at_rest(gyro: Gyro) -> Turn:
    """The turn that takes no time."""
    euler = np.degrees(gyro.start_deg.radians)[:, None]
    return Turn.from_samples(gyro, np.zeros(1), euler, euler[[2, 1]], np.zeros((2, 1)))


def sample_turn(gyro: Gyro, breaks: Any, motion: Motion) -> Turn:
    """A turn of the simplified model, whose rotor axis is smooth between the `breaks`."""
    _, theta, phi = gyro.start_deg.radians
    tolerance = min(gyro.pointing_tolerance_rad, 1e-6) / 1000 * gyro.moments[0] / gyro.moments[1]
    previous, stretches = np.array([phi, theta]), []
    for begin, end in pairwise(breaks):
        times = np.linspace(begin, end, max(round(LEAST_SAMPLES * (end - begin) / breaks[-1]), 3) + 1)
        stretches.append(_stretch(motion, times, previous, tolerance, MAX_SAMPLES // (2 * len(breaks))))
        previous = stretches[-1][2][:, -1]
    return to_turn(gyro, *map(np.hstack, zip(*stretches, strict=True)))


def to_turn(gyro: Gyro, times: Floats, attitudes: Floats, angles: Floats, rates: Floats) -> Turn:
    """The solution, from samples in radians and scaled time."""
    unit, euler = gyro.time_unit_s, euler_angles(attitudes, gyro.start_deg.radians)
    if (
        gyro.full and gyro.end_deg.at_pole
    ):  # there only psi + phi or psi - phi counts, and at rest phi = alpha
        psi, theta, phi = euler[:, -1]
        euler[:, -1] = psi - np.cos(theta) * (angles[0, -1] - phi), theta, angles[0, -1]
    return Turn.from_samples(
        gyro, times * unit, np.degrees(euler), np.degrees(angles), np.degrees(rates) / unit
    )


def gimbal_angles(axes: Any, previous: Any) -> Floats:
    """Continuous alpha and beta for rows of the rotor's axis. Beta changes sign where it passes through z."""
    x, y, z = axes
    alpha, beta = previous
    angles: list[tuple[float, float]] = []
    for a, b in zip(np.arctan2(x, y).tolist(), np.arctan2(np.hypot(x, y), z).tolist(), strict=True):
        if np.sin(b) < ON_AXIS:
            a = alpha
        branches = [(a, b), (a + np.pi, -b)] if angles or np.sin(beta) < 0 else [(a, b)]
        steps = [(remainder(a - alpha, 2 * np.pi), remainder(b - beta, 2 * np.pi)) for a, b in branches]
        step = min(steps, key=lambda step: abs(step[0]) + abs(step[1]))
        alpha, beta = alpha + step[0], beta + step[1]
        angles.append((alpha, beta))
    return np.transpose(angles)


def _stretch(motion: Motion, times: Floats, previous: Any, tolerance: float, most: int) -> list[Floats]:
    """Halve the intervals until a spline of the gimbal angles follows the rotor's axis."""
    begin, end = times[0], times[-1]
    while True:
        attitudes, axes = motion(np.minimum(times, np.nextafter(end, 0)))  # not the next stretch's control
        angles = gimbal_angles(axes, previous)
        spline = CubicSpline(times, angles, axis=1)
        lengths = np.diff(times)
        probes = times[:-1] + 0.45 * lengths
        errors = angle_between(rotor_axis(*spline(probes)), motion(probes)[1])
        coarse = errors * lengths > tolerance * np.maximum(lengths, (end - begin) / LEAST_SAMPLES)
        if not coarse.any() or times.size > most:
            return [times, np.array(attitudes), angles, spline(times, 1)]
        times = np.union1d(times, (times[:-1] + lengths / 2)[coarse])


def euler_angles(attitudes: Any, first: Any = None) -> Floats:
    """Continuous angles for rows of the quaternion, so that psi shows which way round the turn went."""
    w, x, y, z = attitudes
    theta = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    total, difference = 2 * np.arctan2(z, w), 2 * np.arctan2(y, x)
    psi, phi = (total + difference) / 2, (total - difference) / 2
    if first is not None:
        psi[0], theta[0], phi[0] = first
    for k in np.flatnonzero(np.sin(theta[1:]) < ON_AXIS) + 1:
        phi[k] = phi[k - 1]
        psi[k] = total[k] - phi[k] if theta[k] < 1 else difference[k] + phi[k]
    return np.array([np.unwrap(psi), theta, np.unwrap(phi)])
