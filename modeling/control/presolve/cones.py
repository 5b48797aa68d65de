"""Cones that are written in squares, as |u|^2 <= s^2.

At the apex such a row has no slope, so a solver that keeps it to 1e-10 keeps the cone only to 1e-5. Where s
cannot be negative, the row becomes |u| <= s.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.presolve.rewriting import is_sum_of_squares
from orbitbench.modeling.control.presolve.simple_bounds import move_rows_to_bounds
from orbitbench.modeling.control.problem import ControlProblem, Equations, Prepared, per_equations
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed
from orbitbench.modeling.outcome import Solve


def unsquare_cones(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with each such cone as a norm."""
    restated = list(map(_restate, task.problems))
    return proceed(task.restate(restated) if any(restated) else task)


def _restate(problem: ControlProblem) -> ControlProblem | None:
    """None if the problem has no such cone."""
    lower, upper = problem.path_bounds
    cones = _find_cones(problem.equations)
    rows = tuple(
        row
        for row, (_, height) in cones.items()
        if lower[row] == -np.inf and upper[row] == 0 and _is_never_negative(problem, height)
    )
    return replace(problem, equations=_with_norms(problem.equations, rows)) if rows else None


def _is_never_negative(problem: ControlProblem, height: ca.SX) -> bool:
    """Whether an expression is linear in the states and the controls, and their bounds keep it from below 0."""
    equations = problem.equations
    running = ca.vertcat(equations.x, equations.u)
    slopes = ca.gradient(height, running)
    if ca.depends_on(slopes, running) or ca.depends_on(height, ca.vertcat(equations.t, equations.k)):
        return False
    evaluate = Batch([running, equations.p], ca.vertcat(height, slopes))
    offset, *factors = evaluate(np.zeros(running.numel()), problem.parameters)[0, :, 0]
    bounded = move_rows_to_bounds(Prepared.of(problem))
    lower, upper = np.hstack([bounded.state_bounds, bounded.control_bounds])
    lowest = np.select([np.greater(factors, 0), np.less(factors, 0)], [lower, upper])
    return bool(offset + lowest @ factors >= 0)


def _root(square: ca.SX) -> ca.SX | None:
    """The expression whose square this is, perhaps with a positive number as a factor."""
    if square.is_op(ca.OP_SQ):
        return square.dep(0)
    if square.is_op(ca.OP_MUL):
        for factor, other in (square.dep(0), square.dep(1)), (square.dep(1), square.dep(0)):
            if factor.is_constant() and float(factor) > 0 and (root := _root(other)) is not None:
                return ca.sqrt(factor) * root
    return None


@per_equations
def _find_cones(equations: Equations) -> dict[int, tuple[ca.SX, ca.SX]]:
    """By row, the sum of squares and the root of the square that is taken from it."""
    found = {}
    for row, body in enumerate(equations.path.elements()):
        if (
            body.is_op(ca.OP_SUB)
            and is_sum_of_squares(body.dep(0))
            and (height := _root(body.dep(1))) is not None
        ):
            found[row] = body.dep(0), height
    return found


@per_equations
def _with_norms(equations: Equations, rows: tuple[int, ...]) -> Equations:
    path = ca.SX(equations.path)
    for row in rows:
        squares, height = _find_cones(equations)[row]
        path[row] = ca.sqrt(squares) - height
    return replace(equations, path=path)
