"""Bounds of a control that move with the time or the states, as those of an acceleration do with the mass.

A control that enters linearly jumps between such bounds as between fixed ones. So it becomes its share of the
way from the lower to the upper one, from 0 to 1, and its switches can be located.
"""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.presolve.linearity import linear_controls
from orbitbench.modeling.control.presolve.rewriting import proceed_restated, with_pointwise
from orbitbench.modeling.control.problem import (
    ControlProblem,
    Equations,
    Points,
    Prepared,
    Share,
    per_equations,
)
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.declaring.symbols import column
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Vector

NAME = "(bounds of shared controls)"
LEAST_ROOM = 1e-3  # of the most: bounds that come closer may cross, and a share does not keep them apart


class _Limit(NamedTuple):
    """One bound of a control: a side (0 or 1) of a path constraint's row, or with no row one of its own."""

    row: int | None
    side: int
    value: float


class _Range(NamedTuple):
    control: int
    lower: _Limit
    upper: _Limit


def fix_moving_bounds(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with each such control as a share; or if that fails or its bounds meet, as stated."""
    if task.plan.is_fixed:
        return proceed(task)
    return proceed_restated(_with_shares, task, solve, proceed, is_faithful=_has_room)


def _has_room(trajectory: Trajectory) -> bool:
    t, x, u, k = trajectory.points
    problem = trajectory.problem
    if not problem.equations.shares:
        return True
    lower, upper = (problem.shared_controls(t, x, np.full(u.shape, share), k) for share in (0.0, 1.0))
    room = upper - lower
    return bool((room > LEAST_ROOM * room.max(axis=0)).all())


def _with_shares(problem: ControlProblem, guess: Guess) -> ControlProblem | None:
    """None if no control has such bounds."""
    if not (candidates := _find_limiting_rows(problem.equations)):
        return None
    fractions = np.linspace(0, 1, len(problem.control_guess))
    points = Points(fractions * guess.duration, guess.x(fractions), guess.u(fractions), guess.k)
    control_bounds = problem.control_bounds.copy()
    path_bounds = problem.path_bounds.copy()
    guesses = problem.control_guess.copy()
    is_tied = Prepared.of(problem).tied
    ranges = []
    left_over = {}  # a control's own bounds where others are tighter
    for j, rows in candidates.items():
        if is_tied[j] or (found := _find_range(problem, points, j, rows)) is None:
            continue
        chosen, lower, upper = found
        ranges.append(chosen)
        own = problem.control_bounds[:, j].copy()
        for limit in chosen.lower, chosen.upper:
            bounds = own if limit.row is None else path_bounds[:, limit.row]
            bounds[limit.side] = np.inf if limit.side else -np.inf
        if np.isfinite(own).any():
            left_over[j] = own
        control_bounds[:, j] = 0.0, 1.0
        guesses[:, j] = (guesses[:, j] - lower) / (upper - lower)
    if not ranges:
        return None
    return replace(
        problem,
        equations=_equations_with_shares(problem.equations, tuple(ranges), tuple(left_over)),
        control_bounds=control_bounds,
        control_guess=guesses,
        path_bounds=np.column_stack([path_bounds, *left_over.values()]),
    )


@np.errstate(all="ignore")
def _find_range(
    problem: ControlProblem, points: Points, j: int, rows: list[int]
) -> tuple[_Range, Vector, Vector] | None:
    """The two limits of a control that are the tightest all along the guess, and their values there.

    None if there are no such two, or if neither moves.
    """
    sides: list[dict[_Limit, Vector]] = [
        {_Limit(None, side, bound): np.full(points.t.size, bound)}
        for side, bound in enumerate(problem.control_bounds[:, j].tolist())
    ]
    points = points._replace(u=np.zeros(points.u.shape))
    offsets = problem.values(*points).path
    slopes = problem.path_slopes(*points)[..., problem.equations.nx + j]
    for row in rows:
        is_falling = bool((slopes[:, row] < 0).all())
        if is_falling or (slopes[:, row] > 0).all():
            for side, bound in enumerate(problem.path_bounds[:, row].tolist()):
                at_bound = (bound - offsets[:, row]) / slopes[:, row]
                sides[1 - side if is_falling else side][_Limit(row, side, bound)] = at_bound

    lower = np.max(list(sides[0].values()), axis=0)
    upper = np.min(list(sides[1].values()), axis=0)
    tightest = [
        next((limit for limit, values in side.items() if (values == bound).all()), None)
        for side, bound in zip(sides, (lower, upper), strict=True)
    ]
    if tightest[0] is None or tightest[1] is None or not (np.isfinite(upper - lower) & (upper > lower)).all():
        return None
    found = _Range(j, tightest[0], tightest[1])
    moves = any(limit.row is not None and _moves(problem.equations, limit.row) for limit in found[1:])
    return (found, lower, upper) if moves else None


def _moves(equations: Equations, row: int) -> bool:
    return bool(ca.depends_on(equations.path[row], ca.vertcat(equations.t, equations.x, equations.k)))


@per_equations
def _find_limiting_rows(equations: Equations) -> dict[int, list[int]]:
    """By control that enters linearly, the rows that are linear in it and hold no other, if one moves."""
    found: dict[int, list[int]] = {}
    holds_one = equations.path_controls.sum(axis=1, keepdims=True) == 1
    for row, j in np.argwhere(equations.path_controls & holds_one).tolist():
        slope = equations.point_slopes[equations.path_rows.start + row, equations.nx + j]
        is_linear = linear_controls(equations)[j] and not ca.depends_on(slope, equations.u)
        if is_linear and not equations.is_read_at_an_end[j]:
            found.setdefault(j, []).append(row)
    return {j: rows for j, rows in found.items() if any(_moves(equations, row) for row in rows)}


@per_equations
def _equations_with_shares(
    equations: Equations, ranges: tuple[_Range, ...], boxed: tuple[int, ...]
) -> Equations:
    """Each control's own symbol stands for its share. The bounds of the `boxed` ones become rows."""

    def solve_for(control: ca.SX, limit: _Limit) -> ca.SX:
        if limit.row is None:
            return ca.SX(limit.value)
        body = equations.path[limit.row]
        return (limit.value - ca.substitute(body, control, 0)) / ca.jacobian(body, control)

    controls = ca.SX(equations.u)
    shares = {}
    for j, lower, upper in ranges:
        share = equations.u[j]
        controls[j] = (1 - share) * solve_for(share, lower) + share * solve_for(share, upper)
        shares[j] = Share(controls[j], (lower.row, upper.row))
    pointwise = ca.substitute(equations.pointwise, equations.u, controls)
    return replace(
        with_pointwise(equations, column([pointwise, *(controls[j] for j in boxed)])),
        path_constraints={**equations.path_constraints, NAME: (len(boxed),)},
        shares=shares,
    )
