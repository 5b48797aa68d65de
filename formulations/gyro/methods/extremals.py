"""The extremals of the simplified model, and a fan of them that shows where to shoot.

Times are the paper's tau: in the units that make L and the middle principal moment one.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from orbitbench.modeling.control.runge_kutta import runge_kutta_step
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA
from orbitbench.problems.mechanics import rigid_body as body
from orbitbench.problems.mechanics.vectors import Floats, Triple, cross, dot

STEP_RAD = 0.2  # the most that the body turns between two looks at the fan
INNERMOST_RING = 1 / 20  # of the angle to the target
GROWTH = 1 / 4  # of a graded step, over the distance so far
CELL_REACH = 1.5  # in cells of the fan: a little over one, so that no root falls between two
TINY = 1e-100  # keeps Newton's step finite where the Jacobian is singular


class Extremals:
    """The maximum principle's equations. A point is the quaternion, then the costate p in body axes.

    The Hamiltonian is p . w. The components of a point may be numbers, arrays or CasADi symbols.
    """

    def __init__(self, gyro: Gyro) -> None:
        self.gyro = gyro
        self.satellite = gyro.satellite(scaled=True)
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
        """The derivative of a point by tau."""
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
class ShootingGuess:
    """A first axis of the rotor and a duration, with the fan's `spread` in angle and `step` in time there."""

    axis: Floats
    duration: float
    spread: float
    step: float

    def covers(self, other: "ShootingGuess") -> bool:
        """Whether both lie in one cell of the fan."""
        close = np.linalg.norm(self.axis - other.axis) < max(self.spread, other.spread)
        return bool(close and abs(self.duration - other.duration) < other.step)


class _Front(NamedTuple):
    """The fan at one time. The arrays are by component, ring and ray."""

    time: float
    points: Floats
    conditions: Floats


def sweep_fan(extremals: Extremals, rays: int) -> Iterator[tuple[float, list[ShootingGuess]]]:
    """Advance a fan of extremals, and give at each time those from which Newton's step stays in its cell.

    Axes and times crowd towards rest, down to the size of the turn, so that tiny turns are seen as well.
    """
    gyro, speed = extremals.gyro, extremals.top_speed
    rest = np.array(body.to_body(gyro.start_deg.quaternion, ZETA))
    axes = _fan(rest, INNERMOST_RING * gyro.angle_to_target_rad, rays)
    sideways = _differences(axes)

    def rates(_: float, points: Floats) -> Floats:
        return np.array(extremals.rates(points))

    points = np.array(extremals.start(axes))
    fronts = deque([_Front(0.0, points, np.array(extremals.conditions(points)))], maxlen=3)
    for begin, end in pairwise(_graded_steps(gyro.angle_to_target_rad / speed / 2, STEP_RAD / speed)):
        points = runge_kutta_step(rates, begin, points, end - begin)
        fronts.append(_Front(end, points, np.array(extremals.conditions(points))))
        if len(fronts) == fronts.maxlen:
            yield begin, _find_guesses(gyro, axes, sideways, *fronts)


def _find_guesses(
    gyro: Gyro, axes: Floats, sideways: Floats, before: _Front, front: _Front, after: _Front
) -> list[ShootingGuess]:
    """Where Newton's step from a ray of the front leads, for the rays that it moves least, in that order."""
    step = (after.time - before.time) / 2
    spread = np.linalg.norm(sideways, axis=1).max(axis=0)
    by_ring, by_ray = _differences(front.conditions)
    by_step = (after.conditions - before.conditions) / 2
    rings, rays, steps = _newton_step(front.conditions, by_ring, by_ray, by_step)
    shifts = rings * sideways[0] + rays * sideways[1]
    cells = np.hypot(np.linalg.norm(shifts, axis=0) / spread, steps)
    facing = gyro.end_deg.miss(front.points[:4]) < np.pi / 2  # the conditions also vanish opposite the target
    guesses = []
    for i, j in sorted(np.argwhere((cells < CELL_REACH) & facing), key=lambda hit: cells[*hit]):
        axis = axes[:, i, j] + shifts[:, i, j]
        duration = front.time + step * steps[i, j]
        guesses.append(ShootingGuess(axis / np.linalg.norm(axis), duration, spread[i, j], step))
    return guesses


def _graded_steps(first: float, widest: float) -> Iterator[float]:
    """Values from zero, in steps that grow until they are `widest`."""
    yield 0.0
    value = min(first, widest)
    while True:
        yield value
        value += min(GROWTH * value, widest)


def _fan(pole: Floats, nearest: float, rays: int) -> Floats:
    """Unit vectors by component, ring about the pole, and ray."""
    spacing = 2 * np.pi / rays
    rings = []
    for ring in _graded_steps(nearest, spacing):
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
    return -np.array(body.transform(rows, values)) / (dot(a, rows[0]) + TINY)
