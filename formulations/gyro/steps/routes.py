"""Guesses for the full model: a simplified turn, between the paper's fast turns made slow enough."""

from collections.abc import Iterable, Iterator

import numpy as np

from orbitbench.formulations.gyro.guess import FRACTIONS, Sketch
from orbitbench.formulations.gyro.reading import euler_angles
from orbitbench.formulations.gyro.steps.fitting import WIDEST_SWEEP_RAD, length_range, nearest
from orbitbench.formulations.gyro.steps.spline import Spline, limits
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.mechanics.vectors import Floats

LEAST_PIECES, MAX_ROUGH_PIECES = 12, 1000
DETOUR = 1.6  # how much longer than the shortest guess another may be


def ramped(gyro: Gyro, sketches: Iterable[Sketch], most: int) -> list[Spline]:
    """The shortest ways to add the fast turns to the sketches."""
    ways = [
        (_times(gyro, sketch, route), sketch, route) for sketch in sketches for route in _routes(gyro, sketch)
    ]
    ways.sort(key=lambda way: way[0][-1])
    longest = DETOUR * ways[0][0][-1]
    splines = (_spline(gyro, *way) for way in ways[:most] if way[0][-1] <= longest)
    return [spline for spline in splines if spline]


def bulged(gyro: Gyro, spline: Spline) -> list[Spline]:
    """With beta swung towards either end of the z axis. Slow gimbals have a local optimum on each side."""
    fractions, beta = spline.times / spline.duration, spline.states[:, 5]
    bulge = min(1.0, _gimbal_speed(gyro) * spline.duration / 2) * np.sin(np.pi * fractions)
    straight = beta[0] + (beta[-1] - beta[0]) * fractions
    return [
        Spline.through(spline.times, np.column_stack([spline.states[:, :5], straight + side * bulge]))
        for side in (1, -1)
    ]


def _routes(gyro: Gyro, sketch: Sketch) -> Iterator[Floats]:
    """Rows of alpha and beta from rest to rest. Two pairs give each axis, and alpha goes round either way."""
    _, theta0, phi0 = gyro.start_deg.radians
    _, theta1, phi1 = gyro.end_deg.radians
    if gyro.end_deg.phi is None:
        phi1 = euler_angles(sketch.attitudes)[2, -1]
    for alpha, beta in sketch.gimbals, (sketch.gimbals[0] + np.pi, -sketch.gimbals[1]):
        beta = beta - beta[0] + nearest(beta[0], theta0)
        for first in _either_way(alpha[0], phi0):
            path = alpha - alpha[0] + first
            for last in [path[-1]] if gyro.end_deg.at_pole else _either_way(phi1, path[-1]):
                yield np.array([[phi0, *path, last], [theta0, *beta, nearest(theta1, beta[-1])]])


def _either_way(angle: float, origin: float) -> list[float]:
    near = nearest(angle, origin)
    return [near, near - np.copysign(2 * np.pi, near - origin)][: 1 + (abs(near - origin) > np.pi / 2)]


def _times(gyro: Gyro, sketch: Sketch, route: Floats) -> Floats:
    """When each point of the route is reached."""
    steady = np.concatenate([[0], np.diff(FRACTIONS), [0]]) + 1e-6
    return np.append(0, np.cumsum(np.maximum(steady * sketch.duration, _travel(route) / _gimbal_speed(gyro))))


def _spline(gyro: Gyro, times: Floats, sketch: Sketch, route: Floats) -> Spline | None:
    """With knots evenly spread in time and in the gimbals' travel together, unless that takes too many."""
    step = min(length_range(gyro, times[-1])[1] / 2, times[-1] / (LEAST_PIECES / 2))
    pieces = times / step + np.append(0, np.cumsum(_travel(route))) / WIDEST_SWEEP_RAD
    if pieces[-1] > MAX_ROUGH_PIECES:
        return None
    knots = np.interp(np.linspace(0, pieces[-1], max(round(pieces[-1]), LEAST_PIECES) + 1), pieces, times)
    attitudes = [np.interp(knots / knots[-1], FRACTIONS, row) for row in sketch.attitudes]
    return Spline.through(knots, np.transpose([*attitudes, *(np.interp(knots, times, row) for row in route)]))


def _travel(route: Floats) -> Floats:
    return np.abs(np.diff(route)).max(axis=0)


def _gimbal_speed(gyro: Gyro) -> float:
    """About what the limits allow. The torque must precess the rotor, and speed up its gimbals."""
    fastest, strongest = limits(gyro)
    rotor = gyro.satellite(scaled=True).rotor_inertia
    return min(fastest, strongest + np.sqrt(strongest), np.sqrt(strongest / rotor))
