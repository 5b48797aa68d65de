"""Plain guesses of a turn. They know the two ends and the body's drift, but nothing of an optimum."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import remainder
from typing import Any

import numpy as np

from orbitbench.formulations.gyro.reading import euler_angles, gimbal_angles
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA, rotor_axis
from orbitbench.problems.mechanics import rigid_body as body
from orbitbench.problems.mechanics.vectors import Floats, cross

FRACTIONS = np.linspace(0, 1, 101)  # of the duration, at which a turn is sketched
MOST_DRIFT_RAD = 4  # a little more than in the longest turn of a sphere
GOLDEN_SECTION = 0.382  # keeps any number of drifts evenly spread
# A guess that keeps a symmetry of the turn, as along a pole, would hold the solver on a saddle.
ASIDE_AXIS, ASIDE_PER_DRIFT = (0.6, 0.8, 0.0), 1 / 6
INSTANT = 1e-6  # of a duration, so that times increase even where nothing moves


@dataclass(frozen=True)
class Sketch:
    """A turn that need not obey the dynamics. Each array has a column for each of `time_s`.

    Attributes:
        time_s: From zero to the duration.
        attitudes: The quaternion.
        gimbals: Alpha and beta, in radians.
        rates: Theirs, if they are continuous and known.
        leeway_rad: How far beyond their range the gimbal angles of the nearby optimum may lie.
    """

    time_s: Floats
    attitudes: Floats
    gimbals: Floats
    rates: Floats | None = None
    leeway_rad: float = np.inf

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def gimbal_ranges(self) -> list[tuple[float, float]]:
        """The least and greatest alpha of the nearby optimum, and the same of beta."""
        return [(row.min() - self.leeway_rad, row.max() + self.leeway_rad) for row in self.gimbals]


class Start(dict[str, Any]):
    """A sketch as a model's guesses by name: functions of time, and the `duration`.

    Args:
        gyro: The instance.
        sketch: Kept under the same name, for the steps that follow.
        frame: The quaternion from which `euler` measures its angles, or None for the model `quaternion`.
    """

    def __init__(self, gyro: Gyro, sketch: Sketch, frame: body.Quaternion | None = None) -> None:
        self.sketch = sketch
        curves: dict[str, Any] = {}
        if frame is None:
            curves["q"] = sketch.attitudes
        else:
            to_frame = body.conjugate(frame)
            first = euler_angles(body.multiply(to_frame, np.array(gyro.start_deg.quaternion)[:, None]))
            angles = euler_angles(body.multiply(to_frame, sketch.attitudes), first[:, 0])
            curves["psi"], curves["theta"], curves["phi"] = angles
        if frame is None and not gyro.full:
            curves["e"] = np.array(rotor_axis(*sketch.gimbals))
        else:
            curves["alpha"], curves["beta"] = sketch.gimbals
        if gyro.full:
            slopes = np.gradient(sketch.gimbals, sketch.time_s, axis=1)
            curves["alpha_rate"], curves["beta_rate"] = slopes if sketch.rates is None else sketch.rates
        super().__init__({name: _interpolate(sketch.time_s, curve) for name, curve in curves.items()})
        self["duration"] = sketch.duration_s


def _interpolate(time_s: Floats, curve: Floats) -> Any:
    if curve.ndim == 1:
        return lambda time: np.interp(time, time_s, curve)
    return lambda time: [np.interp(time, time_s, row) for row in curve]


def plain_guess(gyro: Gyro) -> Sketch:
    """The models' own guess: straight to the target, with limited gimbals by their shortest route."""
    straight = next(plain_sketches(gyro))
    if not gyro.full:
        return straight
    return min(add_fast_turns(gyro, straight), key=lambda sketch: sketch.duration_s)


def plain_sketches(gyro: Gyro) -> Iterator[Sketch]:
    """Straight to the target, then by way of more drift about zeta, and for a fixed phi both ways round."""
    yield _sketch_turn(gyro, drift=0.0, long_way=False)
    for number in count(1):
        drift = MOST_DRIFT_RAD * (number * GOLDEN_SECTION % 1)
        yield _sketch_turn(gyro, drift, long_way=False)
        if gyro.end_deg.phi is not None:
            yield _sketch_turn(gyro, drift, long_way=True)


def _sketch_turn(gyro: Gyro, drift: float, *, long_way: bool) -> Sketch:
    """Drift about zeta by this angle, and meanwhile turn about one body axis through what is left."""
    start = gyro.start_deg.quaternion
    drifted = body.multiply(body.from_axis_angle(ZETA, drift), start)
    left = body.multiply(body.conjugate(drifted), gyro.end_deg.quaternion)
    if gyro.end_deg.phi is None:
        target = body.to_inertial(left, ZETA)
        pivot, angle = np.array(cross(ZETA, target)), body.angle_between(ZETA, target)
    else:
        pivot, angle = np.copysign(1, left[0]) * np.array(left[1:]), body.rotation_angle(left)
    pivot = pivot / np.linalg.norm(pivot) if pivot.any() else np.array([1.0, 0.0, 0.0])
    if long_way:
        angle -= 2 * np.pi

    turning = body.multiply(start, body.from_axis_angle(pivot, angle * FRACTIONS))
    drifting = body.multiply(body.from_axis_angle(ZETA, drift * FRACTIONS), turning)
    aside = body.from_axis_angle(ASIDE_AXIS, ASIDE_PER_DRIFT * drift * np.sin(np.pi * FRACTIONS))
    attitudes = np.array(body.multiply(drifting, aside))

    against_turn = -np.copysign(1, angle) * np.array(gyro.inertia_kg_m2) @ pivot
    axes = np.outer(against_turn, np.ones(FRACTIONS.size))
    duration_s = (max(abs(angle), drift) or INSTANT) * gyro.time_unit_s
    return Sketch(duration_s * FRACTIONS, attitudes, gimbal_angles(axes, gyro.start_deg.gimbals_at_rest))


def add_fast_turns(gyro: Gyro, sketch: Sketch) -> Iterator[Sketch]:
    """A simplified turn between the paper's fast turns [3.1] and [3.3], slowed to what the limits allow.

    There is one for each short route of the gimbals.
    """
    steady_s = np.pad(np.diff(sketch.time_s), 1) + INSTANT * sketch.duration_s
    for route in _gimbal_routes(gyro, sketch):
        time_s = np.append(0, np.cumsum(np.maximum(steady_s, travel(route) / gimbal_speed(gyro))))
        fractions = sketch.time_s / sketch.duration_s
        attitudes = [np.interp(time_s / time_s[-1], fractions, row) for row in sketch.attitudes]
        yield Sketch(time_s, np.array(attitudes), route)


def _gimbal_routes(gyro: Gyro, sketch: Sketch) -> Iterator[Floats]:
    """Rows of alpha and beta from rest to rest. Two pairs give each axis, and alpha goes round either way."""
    _, theta0, phi0 = gyro.start_deg.radians
    _, theta1, phi1 = gyro.end_deg.radians
    if gyro.end_deg.phi is None:
        _, _, phi1 = euler_angles(sketch.attitudes)[:, -1]
    alpha, beta = sketch.gimbals
    for outer, inner in (alpha, beta), (alpha + np.pi, -beta):
        betas = inner - inner[0] + _nearest_copy(inner[0], theta0)
        for first in _either_way(outer[0], phi0):
            alphas = outer - outer[0] + first
            for last in [alphas[-1]] if gyro.end_deg.at_pole else _either_way(phi1, alphas[-1]):
                yield np.array([[phi0, *alphas, last], [theta0, *betas, _nearest_copy(theta1, betas[-1])]])


def _either_way(angle: float, origin: float) -> list[float]:
    """The nearest copy of an angle, and the one on the other side unless the first is close."""
    near = _nearest_copy(angle, origin)
    if abs(near - origin) <= np.pi / 2:
        return [near]
    return [near, near - np.copysign(2 * np.pi, near - origin)]


def _nearest_copy(angle: float, origin: float) -> float:
    """Of the angles that are whole turns apart, the one nearest to the origin."""
    return origin + remainder(angle - origin, 2 * np.pi)


def travel(gimbals: Floats) -> Floats:
    """From each column to the next, the angle of the gimbal that turns farther."""
    return np.abs(np.diff(gimbals)).max(axis=0)


def gimbal_speed(gyro: Gyro) -> float:
    """About what the limits allow, in rad/s. The torque must precess the rotor, and speed up its gimbals."""
    torque = gyro.max_gimbal_torque_n_m or np.inf
    precessing = torque / gyro.momentum + np.sqrt(torque / gyro.moments[1])
    return min(gyro.max_gimbal_rate_rad_s, precessing, np.sqrt(torque / gyro.rotor_inertia_kg_m2))
