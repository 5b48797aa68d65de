"""From a model's values, or from any motion that is a function of time, to the samples of a `Turn`."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from math import remainder
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import rotor_axis
from orbitbench.problems.gyro.solution import MAX_SAMPLES, Turn
from orbitbench.problems.mechanics import rigid_body as body
from orbitbench.problems.mechanics.vectors import Floats

OfTime = Callable[[Floats], Any]  # gives a column for each time

LEAST_SAMPLES = 100
SAMPLES_A_POLYNOMIAL = 16  # where the gimbal angles are of a higher degree than the solution's cubics
SAMPLING_ERROR = 0.005  # of the integration tolerance, so that sampling adds nothing to a method's error
PROBE = 0.45  # of an interval: near the middle, but off it, where symmetry could hide an error
ON_AXIS = 1e-8  # the sine of theta or beta under which the angle about that axis means nothing


class _Samples(NamedTuple):
    time_s: Floats
    attitudes: Floats
    angles: Floats
    rates: Floats


def read_turn(gyro: Gyro, values: Any) -> Turn:
    """The turn that the controls of `euler` or `quaternion` describe. Nothing is improved."""
    attitude = partial(read_attitudes, gyro, values)
    if gyro.full:
        return _to_turn(gyro, _sample_gimbals(gyro, values, attitude))
    if "q" in values.curve_names:
        e = values.polynomial("e")
        return sample_turn(gyro, e.x, attitude, lambda time: e(time).T)
    alpha, beta = values.polynomial("alpha"), values.polynomial("beta")
    return sample_turn(gyro, alpha.x, attitude, lambda time: rotor_axis(alpha(time), beta(time)))


def read_attitudes(gyro: Gyro, values: Any, time_s: Floats) -> Floats:
    """Rows of the quaternion, from the states of either model."""
    if "q" in values.curve_names:
        return np.array(values.at("q", time_s).T)
    angles = np.array([values.at(name, np.append(0, time_s)) for name in ("psi", "theta", "phi")])
    in_frame = np.array(body.from_euler_zxz(*angles))
    # The first attitude is known, so it tells which frame the angles are measured from.
    frame = body.multiply(gyro.start_deg.quaternion, body.conjugate(in_frame[:, 0]))
    return np.array(body.multiply(frame, in_frame[:, 1:]))


def zero_turn(gyro: Gyro) -> Turn:
    """The turn that takes no time."""
    euler = np.degrees(gyro.start_deg.radians)[:, None]
    gimbals = np.degrees(gyro.start_deg.gimbals_at_rest)[:, None]
    return Turn.from_samples(gyro, np.zeros(1), euler, gimbals, np.zeros((2, 1)))


def sample_turn(gyro: Gyro, breaks_s: Any, attitude: OfTime, axis: OfTime) -> Turn:
    """Sample a turn of the simplified model so finely that the solution's cubics follow it.

    Args:
        gyro: The instance.
        breaks_s: The times between which the rotor's axis is smooth, from zero to the duration.
        attitude: The quaternion.
        axis: The rotor's axis, of any length.
    """
    tolerance = SAMPLING_ERROR * gyro.integration_tolerance_rad * gyro.moments[0] / gyro.moments[1]
    most = MAX_SAMPLES // (2 * len(breaks_s))
    previous: Any = gyro.start_deg.gimbals_at_rest
    stretches = []
    for begin, end in pairwise(breaks_s):
        intervals = max(round(LEAST_SAMPLES * (end - begin) / breaks_s[-1]), 3)
        times = np.linspace(begin, end, intervals + 1)
        stretches.append(_follow_axis(axis, times, previous, tolerance, most))
        previous = stretches[-1](end)
    time_s = np.hstack([spline.x for spline in stretches])
    angles = np.hstack([spline(spline.x) for spline in stretches])
    rates = np.hstack([spline(spline.x, 1) for spline in stretches])
    return _to_turn(gyro, _Samples(time_s, np.array(attitude(time_s)), angles, rates))


def _follow_axis(axis: OfTime, times: Floats, previous: Any, tolerance: float, most: int) -> CubicSpline:
    """A spline of the gimbal angles, whose intervals are halved until it follows the rotor's axis."""
    begin, end = times[0], times[-1]
    while True:
        axes = axis(np.minimum(times, np.nextafter(end, 0)))  # not the next stretch's control
        spline = CubicSpline(times, gimbal_angles(axes, previous), axis=1)
        lengths = np.diff(times)
        probes = times[:-1] + PROBE * lengths
        errors = body.angle_between(rotor_axis(*spline(probes)), axis(probes))
        coarse = errors * lengths > tolerance * np.maximum(lengths, (end - begin) / LEAST_SAMPLES)
        if not coarse.any() or times.size > most:
            return spline
        times = np.union1d(times, (times[:-1] + lengths / 2)[coarse])


def _sample_gimbals(gyro: Gyro, values: Any, attitude: OfTime) -> _Samples:
    """Sample the full model's gimbals at both ends of every piece of their law, and within the long ones.

    The angles are the integrals of the controls: over a short piece, a solver's slack in its own states
    would show as a great torque.
    """
    if gyro.max_gimbal_torque_n_m is None:
        laws = [values.polynomial(f"{name}_rate").antiderivative() for name in ("alpha", "beta")]
    else:
        laws = [values.polynomial(f"{name}_acceleration").antiderivative(2) for name in ("alpha", "beta")]
    breaks = np.union1d(laws[0].x, laws[1].x)
    is_cubic = not any(law.c[:-4].any() for law in laws)
    parts = np.ceil(LEAST_SAMPLES * np.diff(breaks) / breaks[-1]).astype(int)
    parts = parts.clip(1 if is_cubic else SAMPLES_A_POLYNOMIAL)
    pieces = [np.linspace(*ends, count + 1) for ends, count in zip(pairwise(breaks), parts, strict=True)]
    time_s = np.concatenate(pieces)
    middles = np.repeat((breaks[:-1] + breaks[1:]) / 2, parts + 1)

    turned = np.array([_evaluate_piece(law, middles, time_s) for law in laws])
    rates = np.array([_evaluate_piece(law.derivative(), middles, time_s) for law in laws])
    angles = np.array(gyro.start_deg.gimbals_at_rest)[:, None] + turned
    samples = _Samples(time_s, attitude(time_s), angles, rates)
    if not all(np.isfinite(part).all() for part in samples):
        raise Stopped(
            "limit" if values.outcome.status == "limit" else "failed",
            "The solver stopped at gimbals that whirl too fast to fly. Give a max_gimbal_rate_deg_s "
            "under the rotor's own speed, or a lower max_gimbal_torque_n_m.",
        )
    return samples


def _evaluate_piece(law: PPoly, inside: Floats, time_s: Floats) -> Floats:
    """At each time, the value of the piece that holds the time `inside`, so that jumps have two sides."""
    piece = law.x[1:-1].searchsorted(inside)
    return np.polynomial.polynomial.polyval(time_s - law.x[piece], law.c[::-1, piece], tensor=False)


def _to_turn(gyro: Gyro, samples: _Samples) -> Turn:
    euler = euler_angles(samples.attitudes, gyro.start_deg.radians)
    if gyro.full and gyro.end_deg.at_pole:
        # There only psi + phi or psi - phi counts, and at rest phi = alpha.
        psi, theta, phi = euler[:, -1]
        alpha = samples.angles[0, -1]
        euler[:, -1] = psi - np.cos(theta) * (alpha - phi), theta, alpha
    in_degrees = np.degrees(euler), np.degrees(samples.angles), np.degrees(samples.rates)
    return Turn.from_samples(gyro, samples.time_s, *in_degrees)


def gimbal_angles(axes: Any, previous: Any) -> Floats:
    """Continuous alpha and beta for rows of the rotor's axis. Beta changes sign where it passes through z.

    `previous` is the pair of angles to go on from.
    """
    x, y, z = axes
    alpha, beta = previous
    angles: list[tuple[float, float]] = []
    for azimuth, polar in zip(np.arctan2(x, y).tolist(), np.arctan2(np.hypot(x, y), z).tolist(), strict=True):
        if np.sin(polar) < ON_AXIS:
            azimuth = alpha
        pairs = [(azimuth, polar)]
        if angles or np.sin(beta) < 0:  # a turn sets out with the paper's sin beta > 0
            pairs.append((azimuth + np.pi, -polar))
        moves = [(remainder(a - alpha, 2 * np.pi), remainder(b - beta, 2 * np.pi)) for a, b in pairs]
        alpha_move, beta_move = min(moves, key=lambda move: abs(move[0]) + abs(move[1]))
        alpha, beta = alpha + alpha_move, beta + beta_move
        angles.append((alpha, beta))
    return np.transpose(angles)


def euler_angles(attitudes: Any, first: Any = None) -> Floats:
    """Continuous psi, theta and phi for rows of the quaternion, so that psi shows which way round it went.

    `first` are the angles of the first attitude, where they are known.
    """
    w, x, y, z = attitudes
    theta = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    total, difference = 2 * np.arctan2(z, w), 2 * np.arctan2(y, x)
    psi, phi = (total + difference) / 2, (total - difference) / 2
    if first is not None:
        psi[0], theta[0], phi[0] = first
    for k in np.flatnonzero(np.sin(theta[1:]) < ON_AXIS) + 1:
        phi[k] = phi[k - 1]
        psi[k] = total[k] - phi[k] if theta[k] < np.pi / 2 else difference[k] + phi[k]
    return np.array([np.unwrap(psi), theta, np.unwrap(phi)])
