"""The classic problems in phases and with algebraic variables, in YAPSS, from the same guesses as ours.

An algebraic variable is a control under an equation along the path.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import cos, inf, pi, radians, sin, sqrt
from typing import Any

import numpy as np
import yapss
from statements import FREE, cross, dot
from yapss import math as m

Row = tuple[Any, float, float]  # an expression and its bounds


@dataclass(frozen=True)
class Phase:
    """`rates(x, u)` and `path(x, u)` give lists. `state_guess` has the values at the start and the end."""

    duration: tuple[float, float, float]  # least, guess, most
    rates: Callable[..., Sequence[Any]]
    state_guess: tuple[Sequence[float], Sequence[float]]
    control_guess: Sequence[float] = ()
    control_bounds: Sequence[tuple[float, float]] = ()
    state_bounds: tuple[float, float] = FREE
    path: Callable[..., Sequence[Row]] = lambda x, u: ()
    running_cost: Callable[..., Any] | None = None


@dataclass(frozen=True)
class Model:
    """`cost(phases, variables)` is minimized, and `ends(phases, variables)` must be zero."""

    phases: Sequence[Phase]
    cost: Callable[..., Any]
    ends: Callable[..., Sequence[Any]]
    end_count: int
    variable_guess: Sequence[float] = ()
    state_scale: Sequence[float] | float = 1.0
    time_scale: float = 1.0
    cost_scale: float = 1.0


def gaps(one: Sequence[Any], other: Sequence[Any], scale: Any = 1.0) -> list[Any]:
    """Of as many entries as the shorter has."""
    scales = np.broadcast_to(scale, min(len(one), len(other)))
    return [(a - b) / size for a, b, size in zip(one, other, scales, strict=False)]


def delta_iii() -> Model:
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
        rows = gaps(p[0].initial_state, [*pad, 301454], scale)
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
        phases.append(Phase(duration, ascent(thrust, flow), states, [0, 1, 0], [FREE] * 3, path=path))
        mass = burnt - drop
    return Model(phases, lambda p, _: -p[3].final_state[6], ends, 33, (), scale, 500, 1e4)


def goddard_phases() -> Model:
    g, c, most, scale = 32.174, 1580.9425279876559, 193.044, [1e4, 500, 1]

    def drag(x: Any) -> Any:
        return 5.49153484923381e-5 * x[1] ** 2 * m.exp(-x[0] / 23800)

    def rates(x: Any, u: Any) -> list[Any]:
        return [x[1], (u[0] - drag(x)) / x[2] - g, -u[0] / c]

    def singular(x: Any, u: Any) -> list[Row]:
        return [(x[2] * g - (1 + x[1] / c) * drag(x), 0, 0)]

    def ends(p: Any, _: Any) -> list[Any]:
        rows = [*gaps(p[0].initial_state, [0, 0, 3], scale), p[2].final_state[2] - 1]
        return rows + [gap for k in (0, 1) for gap in gaps(p[k + 1].initial_state, p[k].final_state, scale)]

    phases = []
    for k, bounds in enumerate([(most, most), (0, most), (0, 0)]):
        states = [6000 * k, 500, 3 - 2 * k / 3], [6000 * (k + 1), 500, 3 - 2 * (k + 1) / 3]
        path = singular if k == 1 else Phase.path
        phases.append(Phase((1, 15, 100), rates, states, [most / 2], [bounds], path=path))
    return Model(phases, lambda p, _: -p[2].final_state[0], ends, 10, (), scale, 10, 1e4)


def coasting(x: Any, u: Any) -> list[Any]:
    r, _, vr, vt = x[:4]
    return [vr, vt / r, vt**2 / r - 1 / r**2, -vr * vt / r]


def on_orbit(x: Any) -> list[Any]:
    return [x[0] - 3, x[2], x[3] - 3**-0.5]


def burn_coast_burn() -> Model:
    a, b = (1, 0, 0, 1, 0.1, 0), (1.5, 1.7, 0, 1, 0.1, 0.2)
    c, d = (2.5, 3, 0, 0.6, 0.1, 0.2), (3, 4, 0, 0.577, 0.1, 0.4)

    def burning(x: Any, u: Any) -> list[Any]:
        r, theta, vr, vt = coasting(x, u)
        return [r, theta, vr + x[4] * m.sin(u[0]), vt + x[4] * m.cos(u[0]), x[4] ** 2 / 1.5, x[4]]

    def ends(p: Any, _: Any) -> list[Any]:
        rows = gaps(p[0].initial_state, a) + gaps(p[1].initial_state, p[0].final_state)
        return (
            rows
            + gaps(p[2].initial_state, [*p[1].final_state, *p[0].final_state[4:]])
            + on_orbit(p[2].final_state)
        )

    phases = [
        Phase((0.5, 2.25, 10), burning, (a, b), [0], [(-pi / 6, pi / 6)]),
        Phase((0.5, 3, 50), coasting, (b[:4], c[:4])),
        Phase((0.5, 1.75, 10), burning, (c, d), [0], [(-pi, pi)]),
    ]
    return Model(phases, lambda p, _: p[2].final_state[5], ends, 19)


def bouncing_mass() -> Model:
    def ends(p: Any, _: Any) -> list[Any]:
        x, v = p[0].final_state
        rows = [*gaps(p[0].initial_state, [1, 0]), x, *gaps(p[1].initial_state, [x, -v / 2])]
        return [*rows, *gaps(p[1].final_state, [1, 0]), p[1].final_time - 2]

    phases = [
        Phase(
            (0.1, 1, 1.9), lambda x, u: [x[1], u[0]], states, [0], [FREE], running_cost=lambda x, u: u[0] ** 2
        )
        for states in (([1, 0], [0, -1]), ([0, 0.5], [1, 0]))
    ]
    return Model(phases, lambda p, _: p[0].integral[0] + p[1].integral[0], ends, 8)


def hohmann() -> Model:
    def ends(p: Any, k: Any) -> list[Any]:
        r, theta, vr, vt = p[0].final_state
        rows = gaps(p[0].initial_state, [1, 0, k[0], 1 + k[1]])
        rows += gaps(p[1].initial_state, [r, theta, vr + k[2], vt + k[3]])
        return [*rows, *on_orbit(p[1].final_state), p[1].final_time - 12]

    def cost(p: Any, k: Any) -> Any:
        return m.sqrt(k[0] ** 2 + k[1] ** 2) + m.sqrt(k[2] ** 2 + k[3] ** 2)

    a, b, c = (1, 0, 0, 1), (3, 3, 0, 0.577), (3, 4, 0, 0.577)
    phases = [Phase((1, 6, 11.5), coasting, (a, b)), Phase((0.5, 6, 11), coasting, (b, c))]
    return Model(phases, cost, ends, 12, [0, 0.1, 0, 0.1])


def lifeguard() -> Model:
    def ends(p: Any, _: Any) -> list[Any]:
        x, y = p[0].final_state
        distance = m.sqrt((7 - x) ** 2 + 16)
        return [*gaps(p[0].initial_state, [0, -3]), y, p[1].initial_state[0] - distance, p[1].final_state[0]]

    run = Phase(
        (0.1, 1, 10), lambda x, u: [4 * m.cos(u[0]), 4 * m.sin(u[0])], ([0, -3], [3, 0]), [1], [(0, pi)]
    )
    return Model(
        [run, Phase((0.1, 1, 10), lambda x, u: [-3], ([5], [0]))], lambda p, _: p[1].final_time, ends, 5
    )


def van_der_pol_dae() -> Model:
    phase = Phase(
        (10, 10, 10),
        lambda x, u: [u[0] * x[0] - x[1] + u[1], x[0]],
        ([0, 1], [0, 0]),
        [0, 0],
        [FREE, (-0.75, 1)],
        path=lambda x, u: [(x[1] ** 2 + u[0] - 1, 0, 0)],
        running_cost=lambda x, u: x[0] ** 2 + x[1] ** 2 + u[1] ** 2,
    )
    return Model(
        [phase],
        lambda p, _: p[0].integral[0],
        lambda p, _: [*gaps(p[0].initial_state, [0, 1]), *p[0].final_state],
        4,
    )


def pendulum_dae() -> Model:
    def ends(p: Any, _: Any) -> list[Any]:
        return [*gaps(p[0].initial_state, [1, 0, 0, 0]), p[0].final_state[0], p[0].final_state[2]]

    phase = Phase(
        (3, 3, 3),
        lambda x, u: [x[2], x[3], -2 * u[0] * x[0] + u[1] * x[1], -9.81 - 2 * u[0] * x[1] - u[1] * x[0]],
        ([1, 0, 0, 0], [0, 0, 0, 0]),
        [0, 0],
        [(-1, 15), FREE],
        state_bounds=(-5, 5),
        path=lambda x, u: [(x[2] ** 2 + x[3] ** 2 - 2 * u[0] - 9.81 * x[1], 0, 0)],
        running_cost=lambda x, u: u[1] ** 2,
    )
    return Model([phase], lambda p, _: p[0].integral[0], ends, 6)


def solve(name: str, method: str, fractions: Sequence[float], points: int) -> dict[str, Any]:
    problem = _declare(name, globals()[name.replace("-", "_")]())
    problem.spectral_method = method
    for mesh in problem.mesh.phase:
        mesh.fraction = list(fractions)
        mesh.collocation_points = [points] * len(fractions)
    problem.ipopt_options.print_level = 0
    problem.ipopt_options.sb = "yes"
    problem.ipopt_options.max_iter = 500
    return {"objective": abs(problem.solve().objective)}


def _declare(name: str, model: Model) -> yapss.Problem:
    phases = model.phases
    paths = [phase.path(phase.state_guess[0], phase.control_guess) for phase in phases]
    problem = yapss.Problem(
        name=name,
        nx=[len(phase.state_guess[0]) for phase in phases],
        nu=[len(phase.control_guess) for phase in phases],
        nq=[int(phase.running_cost is not None) for phase in phases],
        nh=[len(rows) for rows in paths],
        ns=len(model.variable_guess),
        nd=model.end_count + len(phases) - 1,
    )

    def objective(arg: Any) -> None:
        arg.objective = model.cost(list(arg.phase), list(arg.parameter))

    def continuous(arg: Any) -> None:
        for number in arg.phase_list:
            now, phase = arg.phase[number], phases[number]
            x, u = list(now.state), list(now.control)
            now.dynamics[:] = phase.rates(x, u)
            if phase.running_cost:
                now.integrand[0] = phase.running_cost(x, u)
            for row, (value, _, _) in enumerate(phase.path(x, u)):
                now.path[row] = value

    def discrete(arg: Any) -> None:
        p = list(arg.phase)
        clock = gaps([each.initial_time for each in p[1:]], [each.final_time for each in p], model.time_scale)
        arg.discrete[:] = [*model.ends(p, list(arg.parameter)), *clock]

    problem.functions.objective, problem.functions.continuous = objective, continuous
    problem.functions.discrete = discrete
    problem.bounds.discrete.lower[:] = problem.bounds.discrete.upper[:] = 0
    problem.bounds.phase[0].initial_time.lower = problem.bounds.phase[0].initial_time.upper = 0
    problem.guess.parameter = list(model.variable_guess)
    problem.scale.objective = model.cost_scale
    start = 0.0
    for number, phase in enumerate(phases):
        bounds, guess, scale = (part.phase[number] for part in (problem.bounds, problem.guess, problem.scale))
        bounds.duration.lower, duration, bounds.duration.upper = phase.duration
        bounds.state.lower[:], bounds.state.upper[:] = phase.state_bounds
        for j, (lower, upper) in enumerate(phase.control_bounds):
            bounds.control.lower[j], bounds.control.upper[j] = lower, upper
        for row, (_, lower, upper) in enumerate(paths[number]):
            bounds.path.lower[row], bounds.path.upper[row] = lower, upper
        guess.time = [start, start + duration]
        guess.state = np.transpose(phase.state_guess).astype(float)
        guess.control = np.column_stack([phase.control_guess] * 2).astype(float)
        scale.state[:] = scale.dynamics[:] = model.state_scale
        scale.time = model.time_scale
        start += duration
    return problem
