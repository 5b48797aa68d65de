"""Path constraints on one state or control alone, which solvers hold better as its bounds."""

from dataclasses import replace

import casadi as ca
import numpy as np

from orbitbench.modeling.control.problem import Equations, MovedRow, Points, Prepared, Track, per_equations
from orbitbench.modeling.program import Vector


def move_rows_to_bounds(problem: Prepared) -> Prepared:
    """The problem with such constraints as bounds; the same object if it has none."""
    equations = problem.equations
    path = problem.path_bounds.copy()
    bounds = np.hstack([problem.state_bounds, problem.control_bounds])
    if not (rows := _simple_rows(equations)):
        return problem
    moved: dict[tuple[int, int], MovedRow] = {}
    levels = np.array([[0.0], [1.0]])
    points = Points(
        np.zeros(2),
        levels.repeat(equations.nx, 1),
        levels.repeat(equations.nu, 1),
        np.ones(equations.k.numel()),
    )
    # The rows are at most quadratic, so their values and slopes at 0 and 1 tell all.
    offsets = problem.values(*points).path[0]
    at_zero, at_one = problem.path_slopes(*points)
    for row, j in rows:
        slope = at_zero[row, j]
        curvature = at_one[row, j] - at_zero[row, j]
        lower, upper = bounds[:, j]
        found = _allowed_interval(path[:, row] - offsets[row], slope, curvature, lower)
        if found is None:
            continue
        low, high = found
        room = np.minimum(high, upper) - np.maximum(low, lower)
        # A state that is pinned stays a constraint, since only the multipliers of free nodes are kept.
        if room > 0 or (room == 0 and j >= equations.nx):
            track = Track("x", j) if j < equations.nx else Track("u", j - equations.nx)
            for side in np.flatnonzero([low > lower, high < upper]).tolist():
                bounds[side, j] = found[side]
                moved[j, side] = MovedRow(row, track, slope + curvature * found[side], side)
            path[:, row] = -np.inf, np.inf
    if np.array_equal(path, problem.path_bounds):
        return problem
    return replace(
        problem,
        state_bounds=bounds[:, : equations.nx],
        control_bounds=bounds[:, equations.nx :],
        stated_bounds=bounds[:, equations.nx :],
        path_bounds=path,
        moved=tuple(moved.values()),
    )


def _allowed_interval(allowed: Vector, slope: float, curvature: float, least: float) -> Vector | None:
    """The interval in which slope * z, or curvature * z^2 / 2, is allowed; None if there is not just one."""
    if bool(slope) == bool(curvature) or not np.isfinite(slope + curvature):
        return None
    low, high = found = np.sort(allowed / (slope + curvature / 2))
    if slope:
        return found
    if high <= 0 or (low > 0 and least < 0):
        return None
    return np.array([np.sqrt(low) if low > 0 else -np.sqrt(high), np.sqrt(high)])


@per_equations
def _simple_rows(equations: Equations) -> list[tuple[int, int]]:
    """The rows that are linear in one state, or quadratic in one control, each with that quantity."""
    holds = equations.depends[equations.path_rows]
    holds_one = holds.sum(axis=1, keepdims=True) == 1
    running = ca.vertcat(equations.x, equations.u)
    time_and_constants = ca.vertcat(equations.t, equations.k)
    found = []
    for row, j in np.argwhere(holds[:, : running.numel()] & holds_one).tolist():
        constraint = equations.path[row]
        slope = equations.point_slopes[equations.path_rows.start + row, j]
        last_derivative = slope if j < equations.nx else ca.jacobian(slope, running[j])
        is_simple = constraint.is_smooth() and not ca.depends_on(last_derivative, running)
        if is_simple and not ca.depends_on(constraint, time_and_constants):
            found.append((row, j))
    return found
