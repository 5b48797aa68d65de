"""The part of `presolve` that changes only bounds: it tightens those that are implied, and frees angles."""

from dataclasses import replace
from functools import partial

import numpy as np

from orbitbench.modeling.control.presolve.invariants import relax_implied_ends
from orbitbench.modeling.control.presolve.linearity import linear_controls
from orbitbench.modeling.control.presolve.sampling import SAMPLES, draw_points
from orbitbench.modeling.control.presolve.simple_bounds import move_rows_to_bounds
from orbitbench.modeling.control.problem import Equations, Mask, Points, Prepared, per_equations
from orbitbench.modeling.control.starting.first_guess import complete_guesses
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Vector

PERIODS = (2 * np.pi, 360.0)  # a full turn in radians and in degrees
FULL_TURN = 1 - 1e-12  # of a period: bounds such as -pi and pi may round to a little less
UNCHANGED = 1e-11  # the relative change of a value that is only the rounding of a turn
LEAST_SAMPLES = 3  # at which the model is finite, for a period to count


def simplify(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with simple path constraints as bounds, angles free to wind, and implied final values left."""
    problems = list(map(_simplify_phase, task.problems, task.sketches))
    if all(new is old for new, old in zip(problems, task.problems, strict=True)):
        return proceed(task)
    narrows_a_control = any(row.track.kind == "u" for problem in problems for row in problem.moved)
    sketches = complete_guesses(problems) if narrows_a_control else task.sketches
    return proceed(replace(task, problems=problems, sketches=sketches))


@np.errstate(all="ignore")
def _simplify_phase(stated: Prepared, sketch: Guess) -> Prepared:
    sample = partial(draw_points, stated, sketch.scales, np.random.default_rng(0))
    problem = move_rows_to_bounds(stated)
    problem = _free_angles(problem, sample(SAMPLES))
    return relax_implied_ends(problem, sketch.scales.x, sample)


def _free_angles(problem: Prepared, points: Points) -> Prepared:
    """Drop the bounds of the controls that can turn a full circle, where a bound would only trap them."""
    room = problem.control_bounds[1] - problem.control_bounds[0]
    is_wide = room >= FULL_TURN * min(PERIODS)
    if not is_wide.any():
        return problem
    periods = np.zeros(room.size)
    for j in np.flatnonzero(is_wide & _possible_angles(problem.equations)).tolist():
        fitting = (period for period in PERIODS if room[j] >= FULL_TURN * period)
        periods[j] = next((period for period in fitting if _has_period(problem, points, j, period)), 0.0)
    if not periods.any():
        return problem
    bounds: Vector = np.where(periods > 0, [[-np.inf], [np.inf]], problem.control_bounds)
    return replace(problem, periods=periods, control_bounds=bounds)


def _has_period(problem: Prepared, points: Points, j: int, period: float) -> bool:
    here = np.hstack(problem.values(*points))
    is_finite = np.isfinite(here).all(axis=1)
    if is_finite.sum() < LEAST_SAMPLES:
        return False
    turn = period * np.eye(problem.equations.nu)[j]
    turned = np.hstack(problem.values(*points._replace(u=points.u + turn)))
    return bool((abs(turned - here)[is_finite] <= UNCHANGED * abs(here[is_finite]).max(axis=0)).all())


@per_equations
def _possible_angles(equations: Equations) -> Mask:
    """The controls that enter nonlinearly, and whose values at the ends nothing reads."""
    return equations.moving_controls & ~linear_controls(equations) & ~equations.is_read_at_an_end
