"""Cones whose apex a flight can reach, as in convex guidance.

At the apex |u|^2 <= s^2 has no slope, so a solver that keeps it to 1e-10 keeps the cone only to 1e-5: it
becomes |u| <= s. That has a kink at the apex, where a coast lies. So if u and s are controls, u becomes s
times a direction in the unit ball, which is smooth everywhere.
"""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.presolve.norms import (
    control_hashes,
    normalize,
    squared_controls,
)
from orbitbench.modeling.control.presolve.rewriting import (
    is_sum_of_squares,
    proceed_restated,
    rewrite,
    with_pointwise,
)
from orbitbench.modeling.control.presolve.simple_bounds import move_rows_to_bounds
from orbitbench.modeling.control.problem import ControlProblem, Equations, Prepared, per_equations
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.declaring.symbols import column
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.reductions.scaling import power_of_two

NAME = "(bounds of vectors in cones)"
APEX_DEPTH = (
    0.01  # of the tolerance: a cone's apex is so much lower, and a flight to it ends on the smooth axis
)
FIRST_LENGTH = 0.5  # of the ball's radius: a direction starts well inside


def unsquare_cones(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with each such cone as a norm."""
    restated = list(map(_unsquare, task.problems))
    return proceed(task.restate(restated) if any(restated) else task)


def _unsquare(problem: ControlProblem) -> ControlProblem | None:
    """None if the problem has no such cone."""
    lower, upper = problem.path_bounds
    cones = _find_cones(problem.equations)
    rows = tuple(
        row
        for row, (_, height) in cones.items()
        if lower[row] == -np.inf and upper[row] == 0 and _has_least_zero(problem, height)
    )
    return replace(problem, equations=_with_norms(problem.equations, rows)) if rows else None


def _has_least_zero(problem: ControlProblem, height: ca.SX) -> bool:
    """Whether an expression is linear in the states and controls, and their bounds let it fall just to 0."""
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
    return bool(offset + lowest @ factors == 0)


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
    return replace(equations, path=path, rows_without_duals=equations.rows_without_duals + rows)


def smooth_cone_axes(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with each cone |v| <= h on the states as sqrt(2 (|v|^2 + h^2)) - h <= h.

    That is the same cone, with the same slopes on its surface, but no kink along its axis.
    """
    restated = [
        _smooth_axes(*phase, task.plan.tolerance) for phase in zip(task.problems, task.sketches, strict=True)
    ]
    return proceed(task.restate(restated) if task.is_smooth and any(restated) else task)


def _smooth_axes(problem: ControlProblem, guess: Guess, tolerance: float) -> ControlProblem | None:
    """None if the problem has no such cone."""
    equations = problem.equations
    limits = []
    for row, cone in _find_cones_of_states(equations).items():
        factor = Batch([equations.p], cone.factor)(problem.parameters).item()
        lower, upper = problem.path_bounds[:, row]
        limit, other = (upper, lower) if factor > 0 else (lower, upper)
        if factor and np.isfinite(limit) and np.isinf(other):
            depth = power_of_two(APEX_DEPTH * tolerance * guess.scales.path[row] / abs(factor))
            limits.append((row, limit, float(depth)))
    return replace(problem, equations=_with_smooth_axes(equations, tuple(limits))) if limits else None


class _StateCone(NamedTuple):
    """A path constraint's body as factor * sqrt(squares) + rest."""

    factor: ca.SX
    squares: ca.SX
    rest: ca.SX


@per_equations
def _find_cones_of_states(equations: Equations) -> dict[int, _StateCone]:
    norms: list[tuple[ca.SX, ca.SX]] = []

    def name_norm(node: ca.SX) -> ca.SX:
        if not (node.is_op(ca.OP_SQRT) and is_sum_of_squares(node.dep(0))):
            return node
        norms.append((ca.SX.sym("norm"), node.dep(0)))
        return norms[-1][0]

    found = {}
    for row in np.flatnonzero(~equations.steered).tolist():
        norms.clear()
        body = rewrite(equations, equations.path[row], [ca.OP_SQRT], name_norm)
        if len(norms) == 1:
            ((norm, squares),) = norms
            factor = ca.jacobian(body, norm)
            rest = ca.substitute(body, norm, 0)
            is_fixed = not ca.depends_on(factor, ca.vertcat(norm, equations.t, equations.x, equations.k))
            if is_fixed and ca.depends_on(rest, equations.x):
                found[row] = _StateCone(ca.densify(factor), squares, rest)
    return found


@per_equations
def _with_smooth_axes(equations: Equations, limits: tuple[tuple[int, float, float], ...]) -> Equations:
    """`limits` has each cone's row, its bound, and how far its apex is lowered."""
    path = ca.SX(equations.path)
    for row, limit, depth in limits:
        factor, squares, rest = _find_cones_of_states(equations)[row]
        height = (limit - rest) / factor + depth
        path[row] = factor * (np.sqrt(2) * ca.sqrt(squares + height**2) - 2 * height) + limit
    return replace(equations, path=path)


class _Cone(NamedTuple):
    """A path constraint |vector| - factor * size, by the numbers of its row and its controls."""

    row: int
    vector: tuple[int, ...]
    size: int


def factor_cones(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with each cone of controls as a size times a direction; or if that fails, as stated."""
    return proceed_restated(_factor, task, solve, proceed)


def _factor(problem: ControlProblem, guess: Guess) -> ControlProblem | None:
    """None if the problem has no cone of controls whose apex their bounds allow."""
    equations = problem.equations
    if not (cones := _find_cones_of_controls(equations)):
        return None
    lower, upper = problem.path_bounds
    least = move_rows_to_bounds(Prepared.of(problem)).control_bounds[0]
    cones = tuple(
        cone for cone in cones if lower[cone.row] == -np.inf and upper[cone.row] == 0 >= least[cone.size]
    )
    if not cones:
        return None

    bounds = problem.control_bounds.copy()
    guesses = problem.control_guess.copy()
    sketched = guess.u(np.linspace(0, 1, len(guesses)))
    for cone in cones:
        vector = list(cone.vector)
        radius = _radius(equations, cone)
        if np.isnan(guesses[0, cone.size]) and np.isinf(bounds[1, cone.size]):
            guesses[:, cone.size] = np.linalg.norm(guess.scales.u[vector]) / radius
        guesses[:, vector] = FIRST_LENGTH * radius * normalize(sketched[:, vector])
        bounds[:, vector] = [[-np.inf], [np.inf]]
        bounds[0, cone.size] = 0.0
    boxed = tuple(j for cone in cones for j in cone.vector if np.isfinite(problem.control_bounds[:, j]).any())
    return replace(
        problem,
        equations=_factored_equations(equations, cones, boxed),
        control_bounds=bounds,
        control_guess=guesses,
        path_bounds=np.hstack([problem.path_bounds, problem.control_bounds[:, list(boxed)]]),
    )


def _radius(equations: Equations, cone: _Cone) -> float:
    return -float(ca.jacobian(equations.path[cone.row], equations.u[cone.size]))


@per_equations
def _find_cones_of_controls(equations: Equations) -> tuple[_Cone, ...]:
    """Those whose vector nothing else has restated, and whose end values nothing reads."""
    controls = control_hashes(equations)
    taken = {*equations.sized_by, *equations.sized_by.values()}
    found = []
    for row, body in enumerate(equations.path.elements()):
        if not (body.is_op(ca.OP_SUB) and body.dep(0).is_op(ca.OP_SQRT)):
            continue
        vector = squared_controls(body.dep(0).dep(0), controls)
        height = body.dep(1)
        held = [symbol.element_hash() for symbol in ca.symvar(height)]
        if len(vector) < 2 or len(held) != 1 or held[0] not in controls:
            continue
        size = controls.index(held[0])
        slope = ca.jacobian(height, equations.u[size])
        is_cone = (
            slope.is_constant()
            and float(slope) > 0
            and float(ca.substitute(height, equations.u[size], 0)) == 0
        )
        if (
            is_cone
            and taken.isdisjoint([*vector, size])
            and not equations.is_read_at_an_end[list(vector)].any()
        ):
            found.append(_Cone(row, vector, size))
            taken |= {*vector, size}
    return tuple(found)


@per_equations
def _factored_equations(equations: Equations, cones: tuple[_Cone, ...], boxed: tuple[int, ...]) -> Equations:
    """Each vector's own symbols stand for its direction. The bounds of the `boxed` entries become rows."""
    sized_by = {j: cone.size for cone in cones for j in cone.vector}
    u = equations.u
    vectors = column(u[j] * u[sized_by[j]] if j in sized_by else u[j] for j in range(equations.nu))
    pointwise = ca.substitute(equations.pointwise, u, vectors)
    for cone in cones:
        ball = ca.sumsqr(u[list(cone.vector)]) - _radius(equations, cone) ** 2
        pointwise[equations.path_rows.start + cone.row] = ball
    return replace(
        with_pointwise(equations, column([pointwise, *(vectors[j] for j in boxed)])),
        path_constraints={**equations.path_constraints, NAME: (len(boxed),)},
        sized_by={**equations.sized_by, **sized_by},
        rows_without_duals=equations.rows_without_duals + tuple(cone.row for cone in cones),
    )
