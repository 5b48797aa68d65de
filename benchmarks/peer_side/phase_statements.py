"""The classic problems in phases or with algebraic variables as the peers get them, with our guesses.

Each function takes its sines and roots from the namespace `m`. An algebraic variable is a last control, under
an equation along the path.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import cos, inf, pi, radians, sin, sqrt
from typing import Any

import numpy as np
from statements import FREE, cross, dot

Row = tuple[Any, float, float]  # an expression and its bounds


@dataclass(frozen=True)
class Phase:
    """`rates(x, u)` and `path(x, u)` give lists. `state_guess` has the values at the start and the end.

    The states whose numbers are in `fixed_initial` and `fixed_final` keep the value of their guess there.
    """

    duration: tuple[float, float, float]  # least, guess, most
    rates: Callable[..., Sequence[Any]]
    state_guess: tuple[Sequence[float], Sequence[float]]
    control_guess: Sequence[float] = ()
    control_bounds: Sequence[tuple[float, float]] = ()
    fixed_initial: Sequence[int] = ()
    fixed_final: Sequence[int] = ()
    state_bounds: tuple[float, float] = FREE
    path: Callable[..., Sequence[Row]] = lambda x, u: ()
    running_cost: Callable[..., Any] | None = None


@dataclass(frozen=True)
class Model:
    """`cost(phases, variables)` is minimized, and the `end_count` entries of `ends(...)` must be zero.

    Both see each phase's `initial_state`, `final_state`, `final_time` and `integral`.
    """

    phases: Sequence[Phase]
    cost: Callable[..., Any]
    ends: Callable[..., Sequence[Any]] = lambda phases, variables: ()
    end_count: int = 0
    variable_guess: Sequence[float] = ()
    state_scale: Sequence[float] | float = 1.0
    control_scale: float = 1.0
    time_scale: float = 1.0
    cost_scale: float = 1.0


def gaps(one: Sequence[Any], other: Sequence[Any], scale: Any = 1.0) -> list[Any]:
    """Of as many entries as the shorter has."""
    scales = np.broadcast_to(scale, min(len(one), len(other)))
    return [(a - b) / size for a, b, size in zip(one, other, scales, strict=False)]


def delta_iii(m: Any) -> Model:
    mu, radius, spin = 3.986012e14, 6378145.0, [0, 0, 7.29211585e-5]
    a, e, i, node, perigee = 24361140, 0.7308, radians(28.5), radians(269.8), radians(130.5)
    r0 = [radius * cos(i), 0, radius * sin(i)]
    pad, aloft = [*r0, *cross(spin, r0)], [*(1.03 * each for each in r0), 0, 7000, 0]
    booster, first, second = np.array([[628500, 17010 / 75.2], [1083100, 95550 / 261], [110094, 16820 / 700]])
    engines, drops = (6 * booster + first, 3 * booster + first, first, second), (6 * 2280, 3 * 2280, 8830, 0)
    durations = (75.2,) * 3, (75.2,) * 3, (110.6,) * 3, (1, 650, 700)
    scale = [radius] * 3 + [7000] * 3 + [1e5]

    def ascent(thrust: float, flow: float) -> Callable[..., Sequence[Any]]:
        def rates(x: Any, u: Any) -> list[Any]:
            r, v, mass = x[:3], x[3:6], x[6]
            w, distance = gaps(v, cross(spin, r)), m.sqrt(dot(r, r))
            drag = 1.225 * m.exp((radius - distance) / 7200) * pi * m.sqrt(dot(w, w) + 1e-12)
            return [
                *v,
                *(-mu * r[k] / distance**3 + (thrust * u[k] - drag * w[k]) / mass for k in range(3)),
                -flow,
            ]

        return rates

    def path(x: Any, u: Any) -> list[Row]:
        return [(dot(u, u), 1, 1), (m.sqrt(dot(x, x)) / radius, 1, inf)]

    def ends(p: Any, _: Any) -> list[Any]:
        rows = []
        for before, after, drop in zip(p, p[1:], drops, strict=False):
            rows += gaps(after.initial_state, gaps(before.final_state, [0] * 6 + [drop]), scale)
        r, v = p[3].final_state[:3], p[3].final_state[3:6]
        normal, nodes = [sin(i) * sin(node), -sin(i) * cos(node), cos(i)], [cos(node), sin(node), 0]
        h, size = cross(r, v), sqrt(mu * a * (1 - e**2))
        toward_perigee = [c / mu - x / m.sqrt(dot(r, r)) for c, x in zip(cross(v, h), r, strict=True)]
        in_plane = dot(toward_perigee, nodes), dot(toward_perigee, cross(normal, nodes))
        return (
            rows
            + gaps([each / size for each in h], normal)
            + gaps(in_plane, [e * cos(perigee), e * sin(perigee)])
        )

    phases, mass = [], 301454.0
    for duration, (thrust, flow), drop, guess in zip(
        durations, engines, drops, (pad, pad, aloft, aloft), strict=True
    ):
        burnt = mass - flow * duration[1]
        states = [*guess, mass], [*guess, burnt]
        phases.append(Phase(duration, ascent(thrust, flow), states, [0, 1, 0], [(-1.1, 1.1)] * 3, path=path))
        mass = burnt - drop
    phases[0] = replace(phases[0], fixed_initial=range(7))
    scales = {"state_scale": scale, "time_scale": 500, "cost_scale": 1e4}
    return Model(phases, lambda p, _: -p[3].final_state[6], ends, 26, **scales)


def goddard_phases(m: Any) -> Model:
    g, c, most, scale = 32.174, 1580.9425279876559, 193.044, [1e4, 500, 1]

    def drag(x: Any) -> Any:
        return 5.49153484923381e-5 * x[1] ** 2 * m.exp(-x[0] / 23800)

    def rates(x: Any, u: Any) -> list[Any]:
        return [x[1], (u[0] - drag(x)) / x[2] - g, -u[0] / c]

    def singular(x: Any, u: Any) -> list[Row]:
        return [(x[2] - (1 + x[1] / c) * drag(x) / g, 0, 0)]

    def ends(p: Any, _: Any) -> list[Any]:
        return [gap for k in (0, 1) for gap in gaps(p[k + 1].initial_state, p[k].final_state, scale)]

    waypoints = [0, 0, 3], [6000, 500, 7 / 3], [12000, 500, 5 / 3], [18000, 500, 1]
    phase = partial(Phase, (1, 15, 100), rates, control_guess=[most / 2])
    phases = [
        phase(waypoints[0:2], control_bounds=[(most, most)], fixed_initial=range(3)),
        phase(waypoints[1:3], control_bounds=[(0, most)], path=singular),
        phase(waypoints[2:4], control_bounds=[(0, 0)], fixed_final=[2]),
    ]
    scales = {"state_scale": scale, "control_scale": most, "time_scale": 10, "cost_scale": 1e4}
    return Model(phases, lambda p, _: -p[2].final_state[0], ends, 6, **scales)


def coasting(x: Any, u: Any) -> list[Any]:
    r, _, vr, vt = x[:4]
    return [vr, vt / r, vt**2 / r - 1 / r**2, -vr * vt / r]


def burn_coast_burn(m: Any) -> Model:
    a, b = (1, 0, 0, 1, 0.1, 0), (1.5, 1.7, 0, 1, 0.1, 0.2)
    c, d = (2.5, 3, 0, 0.6, 0.1, 0.2), (3, 4, 0, 3**-0.5, 0.1, 0.4)

    def burning(x: Any, u: Any) -> list[Any]:
        r, theta, vr, vt = coasting(x, u)
        return [r, theta, vr + x[4] * m.sin(u[0]), vt + x[4] * m.cos(u[0]), x[4] ** 2 / 1.5, x[4]]

    def ends(p: Any, _: Any) -> list[Any]:
        rows = gaps(p[1].initial_state, p[0].final_state)
        return rows + gaps(p[2].initial_state, [*p[1].final_state, *p[0].final_state[4:]])

    phases = [
        Phase((0.5, 2.25, 10), burning, (a, b), [0], [(-pi / 6, pi / 6)], fixed_initial=range(6)),
        Phase((0.5, 3, 50), coasting, (b[:4], c[:4])),
        Phase((0.5, 1.75, 10), burning, (c, d), [0], [(-pi, pi)], fixed_final=[0, 2, 3]),
    ]
    return Model(phases, lambda p, _: p[2].final_state[5], ends, 10)


def bouncing_mass(m: Any) -> Model:
    def ends(p: Any, _: Any) -> list[Any]:
        x, v = p[0].final_state
        return [*gaps(p[1].initial_state, [x, -v / 2]), p[1].final_time - 2]

    phase = partial(Phase, (0.1, 1, 1.9), lambda x, u: [x[1], u[0]], running_cost=lambda x, u: u[0] ** 2)
    fall = phase(([1, 0], [0, -1]), [0], [FREE], fixed_initial=[0, 1], fixed_final=[0])
    rise = phase(([0, 0.5], [1, 0]), [0], [FREE], fixed_final=[0, 1])
    return Model([fall, rise], lambda p, _: p[0].integral[0] + p[1].integral[0], ends, 3)


def hohmann(m: Any) -> Model:
    def ends(p: Any, k: Any) -> list[Any]:
        r, theta, vr, vt = p[0].final_state
        rows = gaps(p[0].initial_state[2:], [k[0], 1 + k[1]])
        rows += gaps(p[1].initial_state, [r, theta, vr + k[2], vt + k[3]])
        return [*rows, p[1].final_time - 12]

    def cost(p: Any, k: Any) -> Any:
        return m.sqrt(k[0] ** 2 + k[1] ** 2) + m.sqrt(k[2] ** 2 + k[3] ** 2)

    a, b, c = (1, 0, 0, 1), (3, 3, 0, 0.577), (3, 4, 0, 3**-0.5)
    transfer = Phase((1, 6, 11.5), coasting, (a, b), fixed_initial=[0, 1])
    arrived = Phase((0.5, 6, 11), coasting, (b, c), fixed_final=[0, 2, 3])
    return Model([transfer, arrived], cost, ends, 7, variable_guess=[0, 0.1, 0, 0.1])


def lifeguard(m: Any) -> Model:
    def running(x: Any, u: Any) -> list[Any]:
        return [4 * m.cos(u[0]), 4 * m.sin(u[0])]

    def ends(p: Any, _: Any) -> list[Any]:
        return [p[1].initial_state[0] - m.sqrt((7 - p[0].final_state[0]) ** 2 + 16)]

    run = Phase(
        (0.1, 1, 10), running, ([0, -3], [3, 0]), [1], [(0, pi)], fixed_initial=[0, 1], fixed_final=[1]
    )
    swim = Phase((0.1, 1, 10), lambda x, u: [-3], ([5], [0]), fixed_final=[0])
    return Model([run, swim], lambda p, _: p[1].final_time, ends, 1)


def van_der_pol_dae(m: Any) -> Model:
    phase = Phase(
        (10, 10, 10),
        lambda x, u: [u[1] * x[0] - x[1] + u[0], x[0]],
        ([0, 1], [0, 0]),
        [0, 0],
        [(-0.75, 1), FREE],
        fixed_initial=[0, 1],
        fixed_final=[0, 1],
        path=lambda x, u: [(x[1] ** 2 + u[1] - 1, 0, 0)],
        running_cost=lambda x, u: x[0] ** 2 + x[1] ** 2 + u[0] ** 2,
    )
    return Model([phase], lambda p, _: p[0].integral[0])


def pendulum_dae(m: Any) -> Model:
    phase = Phase(
        (3, 3, 3),
        lambda x, u: [x[2], x[3], -2 * u[1] * x[0] + u[0] * x[1], -9.81 - 2 * u[1] * x[1] - u[0] * x[0]],
        ([1, 0, 0, 0], [0, 0, 0, 0]),
        [0, 0],
        [FREE, (-1, 15)],
        fixed_initial=range(4),
        fixed_final=[0, 2],
        state_bounds=(-5, 5),
        path=lambda x, u: [(x[2] ** 2 + x[3] ** 2 - 2 * u[1] - 9.81 * x[1], 0, 0)],
        running_cost=lambda x, u: u[0] ** 2,
    )
    return Model([phase], lambda p, _: p[0].integral[0])


MODELS = {
    "delta-iii": delta_iii,
    "goddard-phases": goddard_phases,
    "burn-coast-burn": burn_coast_burn,
    "bouncing-mass": bouncing_mass,
    "hohmann": hohmann,
    "lifeguard": lifeguard,
    "van-der-pol-dae": van_der_pol_dae,
    "pendulum-dae": pendulum_dae,
}
