"""The classic problems as the peers get them, with the guesses and scales that a practised user would add.

`rates(t, x, u, m)` takes its sines and exponentials from the namespace `m`. An end value of None is free.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, pi, radians
from typing import Any

import numpy as np

FREE = (-inf, inf)


@dataclass(frozen=True)
class Statement:
    duration: tuple[float, float, float]  # least, guess, most
    initial: Sequence[float]
    final: Sequence[float | None]
    rates: Callable[..., Sequence[Any]]
    state_guess: Sequence[Sequence[float]]  # each state at evenly spaced times
    control_guess: Sequence[Sequence[float]]
    control_bounds: Sequence[tuple[float, float]]
    state_bounds: Sequence[tuple[float, float]] = ()
    end_cost: Callable[..., Any] = lambda duration, x: 0
    running_cost: Callable[..., Any] | None = None
    path: Callable[..., Any] | None = None
    path_bounds: tuple[float, float] = FREE
    ends: Callable[..., Sequence[Any]] = lambda x: ()  # each must be zero
    end_count: int = 0
    state_scale: Sequence[float] | float = 1.0
    control_scale: float = 1.0
    cost_scale: float = 1.0


def cross(a: Sequence[Any], b: Sequence[Any]) -> list[Any]:
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]


def dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def times(matrix: Any, vector: Sequence[Any]) -> list[Any]:
    return [dot(line, vector) for line in matrix.tolist()]


def raising(t: Any, x: Any, u: Any, m: Any) -> list[Any]:
    (r, p, q), a = x, 0.1405 / (1 - 0.0749 * t)
    return [p, q**2 / r - 1 / r**2 + a * u[0], -p * q / r + a * u[1]]


def rocket(t: Any, x: Any, u: Any, m: Any) -> list[Any]:
    h, v, mass = x
    return [v, (u[0] - 310 * v**2 * m.exp(-500 * (h - 1))) / mass - 1 / h**2, -2 * u[0]]


def slewing(t: Any, x: Any, u: Any, m: Any) -> list[Any]:
    scalar, vector, w = x[0], x[1:4], x[4:]
    return [
        -dot(vector, w) / 2,
        *((scalar * a + b) / 2 for a, b in zip(w, cross(vector, w), strict=True)),
        *u,
    ]


INERTIA = np.array(
    [
        [2.80701911616e7, 4.822509936e5, -1.71675094448e7],
        [4.822509936e5, 9.5144639344e7, 6.02604448e4],
        [-1.71675094448e7, 6.02604448e4, 7.6594401336e7],
    ]
)
ORBIT_RATE = radians(0.06511)
STATION_START = [-9.5380685844896e-6, -1.1363312657036e-3, 5.3472801108427e-6]
STATION_START += [2.9963689649816e-3, 1.5334477761054e-1, 3.8359805613992e-3, 5000, 5000, 5000]


def station(t: Any, x: Any, u: Any, m: Any) -> list[Any]:
    w, r, h = x[:3], x[3:6], x[6:]

    def column(axis: list[int]) -> list[Any]:
        once = cross(r, axis)
        return [e + 2 * (b - a) / (1 + dot(r, r)) for e, a, b in zip(axis, once, cross(r, once), strict=True)]

    down, momentum = column([0, 0, 1]), [a + b for a, b in zip(times(INERTIA, w), h, strict=True)]
    gravity, gyroscopic = cross(down, times(INERTIA, down)), cross(w, momentum)
    torque = [3 * ORBIT_RATE**2 * a - b - c for a, b, c in zip(gravity, gyroscopic, u, strict=True)]
    rate = [a + ORBIT_RATE * b for a, b in zip(w, column([0, 1, 0]), strict=True)]
    turning = [(a * dot(r, rate) + b + c) / 2 for a, b, c in zip(r, rate, cross(r, rate), strict=True)]
    return [*times(np.linalg.inv(INERTIA), torque), *turning, *u]


def station_at_rest(x: Any) -> list[Any]:
    rates = station(0, x, [0, 0, 0], None)
    return [1e6 * rate for rate in rates[:3]] + [1e3 * rate for rate in rates[3:6]]


STATEMENTS = {
    "brachistochrone": Statement(
        (0.1, 1, 10),
        initial=[0, 0, 0],
        final=[2, 2, None],
        rates=lambda t, x, u, m: [x[2] * m.sin(u[0]), x[2] * m.cos(u[0]), 9.8 * m.cos(u[0])],
        state_guess=[[0, 2], [0, 2], [0, 6]],
        control_guess=[[0.1, 1.2]],
        control_bounds=[(-pi / 2, pi)],
        end_cost=lambda duration, x: duration,
    ),
    "bryson-denham": Statement(
        (1, 1, 1),
        initial=[0, 1],
        final=[0, -1],
        rates=lambda t, x, u, m: [x[1], u[0]],
        state_guess=[[0, 0], [1, -1]],
        control_guess=[[0, 0]],
        control_bounds=[FREE],
        state_bounds=[(-inf, 1 / 9), FREE],
        running_cost=lambda x, u: u[0] ** 2 / 2,
    ),
    "orbit-raising": Statement(
        (3.32, 3.32, 3.32),
        initial=[1, 0, 1],
        final=[None, 0, None],
        rates=raising,
        state_guess=[[1, 1.5], [0, 0], [1, 0.8]],
        control_guess=[[0.7, -0.7], [0.7, 0.7]],
        control_bounds=[(-1.1, 1.1)] * 2,
        end_cost=lambda duration, x: -x[0],
        path=lambda x, u: u[0] ** 2 + u[1] ** 2,
        path_bounds=(-inf, 1),  # active throughout, and easier on Ipopt than the equality
        ends=lambda x: [x[2] ** 2 * x[0] - 1],
        end_count=1,
    ),
    "goddard": Statement(
        (0.01, 0.2, 1),
        initial=[1, 0, 1],
        final=[None, None, 0.6],
        rates=rocket,
        state_guess=[[1, 1.005, 1.01], [0, 0.1, 0], [1, 0.6, 0.6]],
        control_guess=[[3, 0, 0]],
        control_bounds=[(0, 3.5)],
        state_bounds=[(1, inf), (0, inf), (0.5, 1.1)],
        end_cost=lambda duration, x: -x[0],
        state_scale=[0.01, 0.1, 1],
        cost_scale=0.01,
    ),
    "hypersensitive": Statement(
        (1e4, 1e4, 1e4),
        initial=[1],
        final=[1.5],
        rates=lambda t, x, u, m: [-(x[0] ** 3) + u[0]],
        state_guess=[[0, 0]],
        control_guess=[[0, 0]],
        control_bounds=[FREE],
        running_cost=lambda x, u: (x[0] ** 2 + u[0] ** 2) / 2,
    ),
    "rigid-slew": Statement(
        (1, 3.5, 10),
        initial=[1, 0, 0, 0, 0, 0, 0],
        final=[
            None,
            0,
            0,
            None,
            0,
            0,
            0,
        ],  # the unit length of the quaternion makes a fourth condition redundant
        rates=slewing,
        state_guess=[[1, 0.6, 0], [0, 0.3, 0], [0, 0.2, 0], [0, 0.7, 1], [0, 0, 0], [0, 0, 0], [0, 1.5, 0]],
        control_guess=[[0.5, -0.5, 0.5], [0.5, 0, -0.5], [1, 0, -1]],
        control_bounds=[(-1, 1)] * 3,
        end_cost=lambda duration, x: duration,
        ends=lambda x: [x[0]],
        end_count=1,
    ),
    "station-cmg": Statement(
        (1800, 1800, 1800),
        initial=STATION_START,
        final=[None] * 6 + [0] * 3,
        rates=station,
        state_guess=[[value, value] for value in STATION_START[:6]] + [[5000, 0]] * 3,
        control_guess=[[0, 0]] * 3,
        control_bounds=[FREE] * 3,
        running_cost=lambda x, u: 1e-6 * dot(u, u),
        path=lambda x, u: dot(x[6:], x[6:]) / 1e8,
        path_bounds=(-inf, 1),
        ends=station_at_rest,
        end_count=6,
        state_scale=[1e-3] * 3 + [0.3] * 3 + [1e4] * 3,
        control_scale=50.0,
    ),
}
