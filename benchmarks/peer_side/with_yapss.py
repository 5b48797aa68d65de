"""The classic problems in YAPSS, with exact second derivatives."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import yapss
import yapss.math
from statements import STATEMENTS, Statement


def solve(name: str, method: str, fractions: Sequence[float], points: int, limit_s: float) -> dict[str, Any]:
    return solve_declared(_declare(name, STATEMENTS[name]), method, fractions, points, limit_s)


def solve_declared(
    problem: yapss.Problem, method: str, fractions: Sequence[float], points: int, limit_s: float
) -> dict[str, Any]:
    """The answer with this mesh in every phase."""
    problem.spectral_method = method
    for mesh in problem.mesh.phase:
        mesh.fraction = list(fractions)
        mesh.collocation_points = [points] * len(fractions)
    problem.ipopt_options.print_level = 0
    problem.ipopt_options.sb = "yes"
    problem.ipopt_options.max_iter = 500
    problem.ipopt_options.max_cpu_time = limit_s
    solution = problem.solve()
    phases = [
        {"time": each.time, "states": each.state.T, "control_time": each.time_c, "controls": each.control.T}
        for each in solution.phase
    ]
    return {
        "objective": abs(solution.objective),
        "converged": solution.nlp_info.ipopt_status in (0, 1),
        "phases": phases,
        "variables": solution.parameter,
        "closed": "both" if method == "lgl" else "start",
    }


def _declare(name: str, s: Statement) -> yapss.Problem:
    nq, nh = int(s.running_cost is not None), int(s.path is not None)
    problem = yapss.Problem(
        name=name, nx=[len(s.initial)], nu=[len(s.control_bounds)], nq=[nq], nh=[nh], nd=s.end_count
    )

    def objective(arg: Any) -> None:
        end = arg.phase[0]
        arg.objective = end.integral[0] if nq else s.end_cost(end.final_time, end.final_state)

    def continuous(arg: Any) -> None:
        now = arg.phase[0]
        x, u = list(now.state), list(now.control)
        now.dynamics[:] = s.rates(now.time, x, u, yapss.math)
        if s.running_cost:
            now.integrand[0] = s.running_cost(x, u)
        if s.path:
            now.path[0] = s.path(x, u)

    def discrete(arg: Any) -> None:
        arg.discrete[:] = s.ends(list(arg.phase[0].final_state))

    problem.functions.objective, problem.functions.continuous = objective, continuous
    if s.end_count:
        problem.functions.discrete = discrete
        problem.bounds.discrete.lower[:] = problem.bounds.discrete.upper[:] = 0
    _bound(problem.bounds.phase[0], s)

    guess, scale = problem.guess.phase[0], problem.scale.phase[0]
    guess.time = np.linspace(0, s.duration[1], len(s.state_guess[0]))
    guess.state, guess.control = s.state_guess, s.control_guess
    scale.state[:] = scale.dynamics[:] = s.state_scale
    scale.control[:], problem.scale.objective = s.control_scale, s.cost_scale
    return problem


def _bound(bounds: Any, s: Statement) -> None:
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower, _, bounds.final_time.upper = s.duration
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = s.initial
    for index, value in enumerate(s.final):
        if value is not None:
            bounds.final_state.lower[index] = bounds.final_state.upper[index] = value
    bounds.control.lower[:], bounds.control.upper[:] = zip(*s.control_bounds, strict=True)
    if s.state_bounds:
        bounds.state.lower[:], bounds.state.upper[:] = zip(*s.state_bounds, strict=True)
    if s.path:
        bounds.path.lower[0], bounds.path.upper[0] = s.path_bounds
