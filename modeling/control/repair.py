"""The step `repair`: a transcription's control polynomials are made to keep their limits between nodes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from orbitbench.modeling.control.numerics.nodes import chebyshev, power_basis
from orbitbench.modeling.control.numerics.piecewise import Piecewise, merge_points
from orbitbench.modeling.control.problem import Mask
from orbitbench.modeling.control.trajectory import Trajectories, Trajectory
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Vector

ACTIVE = 1e-6  # of a constraint's size: the slack within which it counts as active at a node
NEGLIGIBLE = 1e-10  # of the same: an excess that no tolerance can see
SAMPLES = 40  # in each interval, at which an excess is looked for
TERMS = 12  # of a projected control's polynomials
NEWTON_STEPS = 6  # a projection starts close to its constraint, and converges in a few or not at all
DAMPING = 1e-12  # keeps Newton's equations regular where no constraint is held
ROUNDING = 1e-13  # of the duration

ATask = TypeVar("ATask")


def keep_limits_between_nodes(
    task: ATask, solve: Solve, proceed: Callable[[ATask], Trajectories]
) -> Trajectories:
    """Proceed, project the controls onto the path constraints that hold them, and clip them to bounds."""
    found = proceed(task)
    repaired = tuple(map(_repair, found.phases))
    return found if repaired == found.phases else Trajectories(repaired)


def _repair(trajectory: Trajectory) -> Trajectory:
    problem, law = trajectory.problem, trajectory.u
    rows = problem.equations.steered & np.isfinite(problem.path_bounds).any(axis=0)
    # At a point where a solver gave up, the constraints may have no usable slopes.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        if rows.any():
            law = _Projection(trajectory, rows).law()
        law = law.clip(problem.control_bounds, slack=NEGLIGIBLE * trajectory.scales.u)
    is_unchanged = np.array_equal(law.coefficients, trajectory.u.coefficients)
    return trajectory if is_unchanged else replace(trajectory, law=law)


class _Projection:
    """Projects a trajectory's controls onto some rows of the path constraints."""

    def __init__(self, trajectory: Trajectory, rows: Mask) -> None:
        self.trajectory = trajectory
        self.problem = trajectory.problem
        self.rows = rows
        self.bounds = self.problem.path_bounds[:, rows]
        self.sizes = trajectory.scales.path[rows]

    def gaps(self, t: Vector, x: Vector, u: Vector) -> Vector:
        """At each point, the relative excess over each lower bound, and then over each upper one."""
        path = self.problem.values(t, x, u, self.trajectory.k).path[:, self.rows]
        return np.hstack([(self.bounds[0] - path) / self.sizes, (path - self.bounds[1]) / self.sizes])

    def law(self) -> Piecewise:
        """The controls, cut where they cross a constraint, and projected wherever they are outside."""
        trajectory, u = self.trajectory, self.trajectory.u
        positions = chebyshev(SAMPLES)
        gaps = self.gaps(*trajectory.sample(u, positions)).reshape(u.widths.size, SAMPLES, -1)
        broken = (gaps > NEGLIGIBLE).any(axis=1)
        if not broken.any():
            return u
        followed = self._find_active_sides() & np.any(broken, axis=1, keepdims=True)
        crossed = np.diff(gaps > 0, axis=1) & (broken & ~followed)[:, None]
        piece, sample, side = np.nonzero(crossed)
        before = gaps[piece, sample, side]
        after = gaps[piece, sample + 1, side]
        where = positions[sample] + np.diff(positions)[sample] * before / (before - after)
        pieces = u.cut(merge_points(u.points, trajectory.grid.fraction(piece, where)))
        parent = trajectory.grid.containing(pieces.points[:-1])
        outside = self.gaps(*trajectory.sample(pieces, np.array([0.5]))) > NEGLIGIBLE
        return self._project(pieces, followed[parent] | outside)

    def _find_active_sides(self) -> Mask:
        """By interval, the sides that are active at all of its nodes, and so are followed between them."""
        trajectory = self.trajectory
        gaps = self.gaps(trajectory.time, trajectory.state_values, trajectory.u(trajectory.fractions))
        active = gaps > -ACTIVE
        firsts = np.searchsorted(trajectory.fractions, trajectory.grid.points[:-1] + ROUNDING)
        active[0] = True
        return np.logical_and.reduceat(active, firsts) & active[firsts - 1]

    def _project(self, pieces: Piecewise, active: Mask) -> Piecewise:
        """Move each piece onto its active sides, by Newton's method with the least change."""
        trajectory = self.trajectory
        equations = self.problem.equations
        count = self.sizes.size
        t, x, u = trajectory.sample(pieces, chebyshev(TERMS))
        at_bound = abs(pieces.means()[:, None] - self.problem.control_bounds) < ACTIVE * trajectory.scales.u
        freedom = np.repeat(~at_bound.any(axis=1) * trajectory.scales.u, TERMS, axis=0)
        upper = np.repeat(active[:, count:], TERMS, axis=0)
        held = np.repeat(active[:, :count], TERMS, axis=0) | upper
        change = np.zeros(u.shape)
        for _ in range(NEWTON_STEPS):
            gaps = self.gaps(t, x, u + change)
            misses = np.where(held, np.where(upper, gaps[:, count:], -gaps[:, :count]), 0.0)
            if not abs(misses).max() > NEGLIGIBLE:
                break
            slopes = self.problem.path_slopes(t, x, u + change, trajectory.k)[..., equations.control_columns]
            slopes = slopes[:, self.rows] * (held / self.sizes)[..., None] * freedom[:, None]
            normal = slopes @ slopes.swapaxes(1, 2) + DAMPING * np.eye(count)
            change -= freedom * (slopes.swapaxes(1, 2) @ np.linalg.solve(normal, misses[..., None]))[..., 0]
        changes = change.reshape(-1, TERMS, equations.nu)
        has_converged = (abs(changes) < trajectory.scales.u).all(axis=(1, 2))
        changes[~has_converged] = 0.0
        coefficients = (power_basis(chebyshev, TERMS) @ changes).swapaxes(0, 1)
        coefficients[: pieces.terms] += pieces.coefficients
        return Piecewise(pieces.points, coefficients)
