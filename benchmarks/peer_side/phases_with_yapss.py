"""The classic problems in phases or with algebraic variables in YAPSS, with exact second derivatives."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import yapss
import yapss.math
from phase_statements import MODELS, Model, Phase, gaps
from with_yapss import solve_declared


def solve(name: str, method: str, fractions: Sequence[float], points: int, limit_s: float) -> dict[str, Any]:
    return solve_declared(_declare(name, MODELS[name](yapss.math)), method, fractions, points, limit_s)


def _declare(name: str, model: Model) -> yapss.Problem:
    phases = model.phases
    problem = yapss.Problem(
        name=name,
        nx=[len(phase.state_guess[0]) for phase in phases],
        nu=[len(phase.control_guess) for phase in phases],
        nq=[int(phase.running_cost is not None) for phase in phases],
        nh=[len(phase.path(phase.state_guess[0], phase.control_guess)) for phase in phases],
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
    if problem.nd:
        problem.functions.discrete = discrete
        problem.bounds.discrete.lower[:] = problem.bounds.discrete.upper[:] = 0
    problem.bounds.phase[0].initial_time.lower = problem.bounds.phase[0].initial_time.upper = 0
    problem.guess.parameter = list(model.variable_guess)
    problem.scale.objective = model.cost_scale
    start = 0.0
    for number, phase in enumerate(phases):
        _bound(problem.bounds.phase[number], phase)
        guess, scale = problem.guess.phase[number], problem.scale.phase[number]
        guess.time = [start, start + phase.duration[1]]
        guess.state = np.transpose(phase.state_guess).astype(float)
        guess.control = np.column_stack([phase.control_guess] * 2).astype(float)
        scale.state[:] = scale.dynamics[:] = model.state_scale
        scale.control[:] = model.control_scale
        scale.time = model.time_scale
        start += phase.duration[1]
    return problem


def _bound(bounds: Any, phase: Phase) -> None:
    bounds.duration.lower, _, bounds.duration.upper = phase.duration
    bounds.state.lower[:], bounds.state.upper[:] = phase.state_bounds
    first, last = phase.state_guess
    for i in phase.fixed_initial:
        bounds.initial_state.lower[i] = bounds.initial_state.upper[i] = first[i]
    for i in phase.fixed_final:
        bounds.final_state.lower[i] = bounds.final_state.upper[i] = last[i]
    for j, (lower, upper) in enumerate(phase.control_bounds):
        bounds.control.lower[j], bounds.control.upper[j] = lower, upper
    for row, (_, lower, upper) in enumerate(phase.path(first, phase.control_guess)):
        bounds.path.lower[row], bounds.path.upper[row] = lower, upper
