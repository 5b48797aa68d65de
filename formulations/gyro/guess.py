"""Plain guesses of a turn. They know the two ends and the body's drift, but nothing of an optimum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from orbitbench.formulations.gyro.reading import gimbal_angles
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA
from orbitbench.problems.mechanics import rigid_body as body
from orbitbench.problems.mechanics.vectors import Floats, cross

FRACTIONS = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Sketch:
    """Rows of the quaternion and of the gimbal angles, at `FRACTIONS` of the duration.

    `leeway` is how far the gimbal angles of the optimum may be from these.
    """

    duration: float
    attitudes: Floats
    gimbals: Floats
    leeway: float = np.inf

    def guess(self, rows: Floats) -> Callable[[float], list[float]]:
        return lambda time: [np.interp(time / self.duration, FRACTIONS, row) for row in rows]


def plain_sketches(gyro: Gyro) -> Iterator[Sketch]:
    """Straight to the target, then by way of more drift about zeta, and for a fixed phi both ways round."""
    for step in count():
        drift = 4 * (step * 0.382 % 1)  # the golden section keeps any number of them evenly spread
        for long_way in (False, True)[: 1 if gyro.end_deg.phi is None or not step else 2]:
            yield _sketch(gyro, drift, long_way)


def following(gyro: Gyro, duration: float, attitudes: Any) -> Sketch:
    """The sketch of a rough solution. Its states are smoother than its controls, so [1.3] gives those."""
    path = np.array(body.normalize(attitudes))
    path *= np.sign(path[:, 0] @ gyro.start_deg.quaternion)
    rate = 2 * np.array(body.multiply(body.conjugate(path), np.gradient(path, FRACTIONS, axis=1))[1:])
    stored = np.array(gyro.inertia_kg_m2) @ rate / (gyro.moments[1] * duration)
    _, theta, phi = gyro.start_deg.radians
    gimbals = gimbal_angles(np.array(body.to_body(path, ZETA)) - stored, (phi, theta))
    return Sketch(duration, path, gimbals, leeway=1.0)


def _sketch(gyro: Gyro, drift: float, long_way: bool) -> Sketch:
    start = gyro.start_deg.quaternion
    drifted = body.multiply(body.from_axis_angle(ZETA, drift), start)
    rest = body.multiply(body.conjugate(drifted), gyro.end_deg.quaternion)
    if gyro.end_deg.phi is None:
        target = body.to_inertial(rest, ZETA)
        pivot, angle = np.array(cross(ZETA, target)), body.angle_between(ZETA, target)
    else:
        pivot, angle = np.copysign(1, rest[0]) * np.array(rest[1:]), body.rotation_angle(rest)
    pivot = pivot / np.linalg.norm(pivot) if pivot.any() else np.array([1.0, 0.0, 0.0])
    angle -= 2 * np.pi * long_way
    turned = body.multiply(start, body.from_axis_angle(pivot, angle * FRACTIONS))
    drifting = body.multiply(body.from_axis_angle(ZETA, drift * FRACTIONS), turned)
    # A guess that keeps a symmetry of the turn, as along a pole, would hold the solver on a saddle.
    aside = body.from_axis_angle((0.6, 0.8, 0.0), drift / 6 * np.sin(np.pi * FRACTIONS))
    attitudes = np.array(body.multiply(drifting, aside))
    against = -np.copysign(1, angle) * np.array(gyro.inertia_kg_m2) @ pivot
    axes = np.outer(against, np.ones(FRACTIONS.size))
    _, theta, phi = gyro.start_deg.radians
    return Sketch(max(abs(angle), drift), attitudes, gimbal_angles(axes, (phi, theta)))
