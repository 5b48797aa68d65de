"""Path constraints on one state or control alone, which solvers hold better as its bounds."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.multipliers import Track
from orbitbench.modeling.control.problem import ControlProblem, Equations
from orbitbench.modeling.control.transcription.blocks import once
from orbitbench.modeling.program import Vector


@dataclass(frozen=True)
class MovedRow:
    """A path constraint that has become a quantity's lower or upper bound, and its slope there."""

    row: int
    track: Track
    slope: float
    side: int


def moved_bounds(problem: ControlProblem) -> tuple[Vector, Vector, list[MovedRow]]:
    """The bounds of the states and the controls, side by side, and those that are left of the path."""
    e, path = problem.equations, problem.path_bounds.copy()
    bounds = np.hstack([problem.state_bounds, problem.control_bounds])
    if not (rows := _simple_rows(e)):
        return bounds, path, []
    moved: dict[tuple[int, int], MovedRow] = {}
    levels = np.array([[0.0], [1.0]])
    points = np.zeros(2), levels.repeat(e.nx, 1), levels.repeat(e.nu, 1), np.ones(e.k.numel())
    offsets = problem.values(*points)[2][0]
    at_zero, at_one = problem.slopes(*points)[:, e.nx + e.nq :]
    for row, j in rows:
        slope, curvature = at_zero[row, j], at_one[row, j] - at_zero[row, j]
        if (found := _limits(path[:, row] - offsets[row], slope, curvature, bounds[0, j])) is None:
            continue
        room = np.minimum(found[1], bounds[1, j]) - np.maximum(found[0], bounds[0, j])
        # A state that is pinned stays a constraint, since only the multipliers of free nodes are kept.
        if room > 0 or (room == 0 and j >= e.nx):
            track = ("x", j) if j < e.nx else ("u", j - e.nx)
            for side in np.flatnonzero([found[0] > bounds[0, j], found[1] < bounds[1, j]]).tolist():
                bounds[side, j] = found[side]
                moved[j, side] = MovedRow(row, track, slope + curvature * found[side], side)
            path[:, row] = -np.inf, np.inf
    return bounds, path, list(moved.values())


def _limits(allowed: Vector, slope: float, curvature: float, least: float) -> Vector | None:
    """The interval in which slope * z, or curvature * z^2 / 2, is allowed; None if there is not just one."""
    if bool(slope) == bool(curvature) or not np.isfinite(slope + curvature):
        return None
    low, high = found = np.sort(allowed / (slope + curvature / 2))
    if slope:
        return found
    if high <= 0 or (low > 0 and least < 0):
        return None
    return np.array([np.sqrt(low) if low > 0 else -np.sqrt(high), np.sqrt(high)])


@once
def _simple_rows(e: Equations) -> list[tuple[int, int]]:
    """The rows that are linear in one state, or quadratic in one control, each with that quantity."""
    rows, found = e.depends[e.nx + e.nq :], []
    for row, j in np.argwhere(rows[:, : e.nx + e.nu] & (rows.sum(axis=1, keepdims=True) == 1)).tolist():
        running, slope = ca.vertcat(e.x, e.u), e.point_slopes[e.nx + e.nq + row, j]
        constant = slope if j < e.nx else ca.jacobian(slope, running[j])
        if e.path[row].is_smooth() and not (
            ca.depends_on(constant, running) or ca.depends_on(e.path[row], ca.vertcat(e.t, e.k))
        ):
            found.append((row, j))
    return found
