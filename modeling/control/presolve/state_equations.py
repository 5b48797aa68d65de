"""Equations along the path that hold no control, such as a singular surface.

They tie the controls only through the dynamics, so that most transcriptions would hold them at more points
than they have controls. Each is differentiated by time until a control appears, and the lower derivatives are
held at the start.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.presolve.sampling import SAMPLES, draw_points
from orbitbench.modeling.control.problem import ControlProblem, Equations, per_equations
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, is_at_users_limit
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.declaring.symbols import column
from orbitbench.modeling.outcome import Solve

NAME = "(derivatives at the start)"
MOST_DERIVATIVES = 4  # each makes the expression larger; an equation of a higher order is left as it is
CANCELLED = 1e-12  # of the terms of a derivative: a sum so small is zero


def differentiate_state_equations(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with the derivatives of such equations, and if that fails, with the problem as stated."""
    restated = list(map(_restate, task.problems, task.sketches))
    if any(restated):
        found = proceed(task.restate(restated))
        if found.succeeded or is_at_users_limit(found, solve):
            return found
    return proceed(task)


def _restate(problem: ControlProblem, guess: Guess) -> ControlProblem | None:
    """The problem with each such equation differentiated; None if it has none."""
    lower, upper = problem.path_bounds
    rows = np.flatnonzero((lower == upper) & ~problem.equations.steered).tolist()
    orders = {row: order for row in rows if (order := _count_derivatives(problem, guess, row))}
    if not orders:
        return None
    path_bounds = problem.path_bounds.copy()
    at_start = []
    for row, order in orders.items():
        at_start += [lower[row], *[0.0] * (abs(order) - 1)]
        path_bounds[:, row] = (0.0, 0.0) if order > 0 else (-np.inf, np.inf)
    equations = _differentiate(problem.equations, tuple((row, abs(order)) for row, order in orders.items()))
    end_bounds = np.hstack([problem.end_bounds, [at_start, at_start]])
    return replace(problem, equations=equations, path_bounds=path_bounds, end_bounds=end_bounds)


def _count_derivatives(problem: ControlProblem, guess: Guess, row: int) -> int:
    """How often a path equation must be differentiated by time.

    Returns:
        The order n of the first derivative that holds a control. It is -n if that derivative is zero along
        every flight, so that the conditions at the start suffice, and 0 if neither happens.
    """
    equations = problem.equations
    t, x, u, k = draw_points(problem, guess.scales, np.random.default_rng(0), SAMPLES)
    is_loose = problem.control_bounds[0] < problem.control_bounds[1]
    for order in range(1, MOST_DERIVATIVES + 1):
        terms = _terms_of_derivative(equations, row, order)
        by_controls = ca.jacobian(terms, equations.u)
        symbols = [equations.t, equations.x, equations.u, equations.k, equations.p]
        evaluate = Batch(symbols, ca.horzcat(terms, by_controls))
        table = np.nan_to_num(evaluate(t[:, None], x, u, k, problem.parameters))
        is_zero = (abs(table.sum(axis=1)) <= CANCELLED * abs(table).sum(axis=1)).all(axis=0)
        if is_zero.all():
            return -order
        if not is_zero[1:][is_loose].all():
            return order
    return 0


@per_equations
def _terms_of_derivative(equations: Equations, row: int, order: int) -> ca.SX:
    """What the time and each state add to that derivative of a path constraint."""
    before = equations.path[row] if order == 1 else ca.sum1(_terms_of_derivative(equations, row, order - 1))
    return ca.gradient(before, ca.vertcat(equations.t, equations.x)) * ca.vertcat(1, equations.rates)


@per_equations
def _differentiate(equations: Equations, orders: tuple[tuple[int, int], ...]) -> Equations:
    """The equations with each of these rows as its derivative of this order."""
    path = ca.SX(equations.path)
    lower_derivatives: list[ca.SX] = []
    held_at_start = {}
    for row, order in orders:
        held_at_start[row] = equations.ends.numel() + len(lower_derivatives)
        derivatives = [ca.sum1(_terms_of_derivative(equations, row, each + 1)) for each in range(order)]
        lower_derivatives += [equations.path[row], *derivatives[:-1]]
        path[row] = derivatives[-1]
    parts = equations.parts
    start = ca.vertcat(0, equations.k[parts.x0, 0], equations.k[parts.u0, 0])
    running = ca.vertcat(equations.t, equations.x, equations.u)
    return replace(
        equations,
        path=path,
        ends=ca.vertcat(equations.ends, ca.substitute(column(lower_derivatives), running, start)),
        end_constraints={**equations.end_constraints, NAME: (len(lower_derivatives),)},
        held_at_start=held_at_start,
    )
