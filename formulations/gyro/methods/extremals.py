"""The extremals of the simplified model, and a fan of them that shows where to shoot."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Any

import numpy as np
from scipy.linalg import null_space

from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA
from orbitbench.problems.mechanics import rigid_body as body
from orbitbench.problems.mechanics.vectors import Floats, Triple, cross, dot


class Extremals:
    """A point is the quaternion, then the costate p in body axes. The Hamiltonian is p . w."""

    def __init__(self, gyro: Gyro) -> None:
        self.gyro, self.satellite = gyro, gyro.satellite(scaled=True)
        self.inertia = np.linalg.inv(self.satellite.inverse_inertia).tolist()
        self.to_target = tuple(map(float, body.conjugate(gyro.end_deg.quaternion)))
        self.top_speed = 2 * gyro.moments[1] / gyro.moments[0]

    def start(self, axis: Any) -> list[Any]:
        """The point from which the rotor sets out along this axis."""
        attitude = (float(part) + 0 * axis[0] for part in self.gyro.start_deg.quaternion)
        return [*attitude, *body.transform(self.inertia, (-axis[0], -axis[1], -axis[2]))]

    def axis(self, point: Any) -> Triple:
        """The rotor's axis that maximizes the Hamiltonian."""
        pull = body.transform(self.satellite.inverse_inertia, point[4:])
        scale = -(dot(pull, pull) ** -0.5)
        return scale * pull[0], scale * pull[1], scale * pull[2]

    def rates(self, point: Any) -> list[Any]:
        attitude, costate = point[:4], point[4:]
        zeta = body.to_body(attitude, ZETA)
        w = self.satellite.body_rate(zeta, self.axis(point))
        carried = cross(costate, w)
        drift = cross(zeta, body.transform(self.satellite.inverse_inertia, costate))
        return [*body.quaternion_rate(attitude, w), *(carried[i] + drift[i] for i in range(3))]

    def conditions(self, point: Any) -> Triple:
        """What vanishes at the end: the error of the attitude, or of the z axis and the costate of phi."""
        error = body.multiply(self.to_target, point[:4])
        if self.gyro.end_deg.phi is not None:
            return error[1:]
        x, y, _ = body.to_inertial(error, ZETA)
        return x, y, point[6]


@dataclass(frozen=True)
class Aim:
    """A first axis of the rotor and a duration, with the spacing of the fan around them."""

    axis: Floats
    duration: float
    spread: float
    step: float

    def covers(self, other: "Aim") -> bool:
        close = np.linalg.norm(self.axis - other.axis) < max(self.spread, other.spread)
        return bool(close and abs(self.duration - other.duration) < other.step)


def sweep(extremals: Extremals, rays: int) -> Iterator[tuple[float, list[Aim]]]:
    """Advance a fan of extremals, and give at each time those from which Newton's step stays in its cell.

    Axes and times crowd towards rest, down to the size of the turn, so that tiny turns are seen as well.
    """
    gyro = extremals.gyro
    size = float(gyro.end_deg.miss(gyro.start_deg.quaternion))
    axes = _fan(np.array(body.to_body(gyro.start_deg.quaternion, ZETA)), size / 20, rays)
    sideways = _differences(axes)
    spread = np.linalg.norm(sideways, axis=1).max(axis=0)
    points = np.array(extremals.start(axes))
    window = [(0.0, np.array(extremals.conditions(points)), points)]
    for begin, end in pairwise(_graded(size / extremals.top_speed / 2, 0.2 / extremals.top_speed)):
        points = _runge_kutta(extremals, points, end - begin)
        window = [*window[-2:], (end, np.array(extremals.conditions(points)), points)]
        if len(window) < 3:
            continue
        (earlier, before, _), (time, values, middle), (later, after, _) = window
        step = (later - earlier) / 2
        by_ring, by_ray = _differences(values)
        moves = _newton_step(values, by_ring, by_ray, (after - before) / 2)
        shifts = moves[0] * sideways[0] + moves[1] * sideways[1]
        lengths = np.hypot(np.linalg.norm(shifts, axis=0) / spread, moves[2])
        hits = np.argwhere((lengths < 1.5) & (gyro.end_deg.miss(middle[:4]) < np.pi / 2))
        aims = []
        for i, j in sorted(hits, key=lambda hit: lengths[*hit]):
            axis = axes[:, i, j] + shifts[:, i, j]
            aims.append(Aim(axis / np.linalg.norm(axis), time + step * moves[2][i, j], spread[i, j], step))
        yield time, aims


def _graded(first: float, widest: float) -> Iterator[float]:
    """From zero, in steps that grow by a quarter until they are `widest`."""
    value = 0.0
    for steps in count():
        yield value
        value += min(value / 4 if steps else first, widest)


def _fan(pole: Floats, nearest: float, rays: int) -> Floats:
    """Unit vectors by component, ring about the pole, and ray."""
    spacing, rings = 2 * np.pi / rays, []
    for ring in _graded(nearest, spacing):
        if ring > np.pi - spacing / 4:
            break
        rings.append(ring)
    polar, azimuth = np.meshgrid(rings[1:], spacing * np.arange(rays), indexing="ij")
    local = [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    return np.tensordot(np.column_stack([null_space([pole]), pole]), local, 1)


def _differences(field: Floats) -> Floats:
    """From ring to ring, and from ray to ray."""
    return np.array([np.gradient(field, axis=1), (np.roll(field, -1, 2) - np.roll(field, 1, 2)) / 2])


def _newton_step(values: Floats, a: Floats, b: Floats, c: Floats) -> Floats:
    """By Cramer's rule, for the Jacobian with the columns a, b and c."""
    rows = cross(b, c), cross(c, a), cross(a, b)
    return -np.array(body.transform(rows, values)) / (dot(a, rows[0]) + 1e-100)


def _runge_kutta(extremals: Extremals, points: Floats, step: float) -> Floats:
    k1 = np.array(extremals.rates(points))
    k2 = np.array(extremals.rates(points + step / 2 * k1))
    k3 = np.array(extremals.rates(points + step / 2 * k2))
    k4 = np.array(extremals.rates(points + step * k3))
    return points + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
