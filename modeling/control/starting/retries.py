"""The step `retry` on the first mesh: what is tried after a failure, or after a suspect success."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.refinement.error_estimate import SUSPECT
from orbitbench.modeling.control.refinement.first_mesh import find_jumping_controls
from orbitbench.modeling.control.starting.first_guess import complete_guess, random_guess, typed_guess
from orbitbench.modeling.control.starting.flown_guess import flown_guess
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, is_at_users_limit, solve_on_mesh
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve

LONGER = (4, 30, 1000)  # factors on the guessed duration, which is often a default and far too short
FINER = 3  # a factor on the intervals
RANDOM_GUESSES = 2


def retry_from_other_starts(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed, and if the solver gives up, try other starts until one succeeds."""
    first = proceed(task)
    # Without multipliers the solver was a global search or has a proof, and no start changes either.
    if first.succeeded or is_at_users_limit(first, solve) or first.trajectory.outcome.multipliers is None:
        return first
    with suppress(Stopped):  # a mesh that is too large for the solver
        for attempt in _solve_from_other_starts(task, solve):
            if attempt.succeeded or is_at_users_limit(attempt, solve):
                return attempt
    return first


def retry_without_warm_start(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed, and if the earlier answer's mesh and multipliers lead nowhere, use only its values."""
    found = proceed(task)
    if found.succeeded or not task.resumes or is_at_users_limit(found, solve):
        return found
    return proceed(replace(task, earlier=None))


def retry_with_lower_degree(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed, and if the answer's error is suspect, try controls of a lower degree."""
    found = proceed(task)
    if not found.succeeded or task.resumes or task.plan.is_fixed:
        return found
    if find_jumping_controls(found.trajectory).size:
        return found  # the jumps explain the error
    return try_lower_degree(found, solve)


def try_lower_degree(found: Attempt, solve: Solve) -> Attempt:
    """Solve again with lower-degree controls, and return that attempt if it halves a suspect error."""
    # A solver may gain from the error of the quadrature by wild controls.
    task, mesh = found.task, found.trajectory.grid
    if not task.plan.scheme.has_free_degree or solve.remaining_s() <= 0:
        return found
    plainer_mesh = mesh.lower_degree(~task.problem.tied)
    error = found.errors.inside.max()
    if error < SUSPECT or (plainer_mesh.modes == mesh.modes).all():
        return found
    plainer = solve_on_mesh(replace(task, mesh=plainer_mesh), solve)
    return plainer if plainer.succeeded and plainer.errors.inside.max() < error / 2 else found


def _solve_from_other_starts(task: ControlTask, solve: Solve) -> Iterator[Attempt]:
    """From longer durations, from a flight, with steps on a finer mesh, and from random guesses."""
    problem, sketch = task.problem, task.sketch
    longest = problem.chosen_bounds[1, 0]
    for duration in sorted({min(factor * sketch.duration, longest) for factor in LONGER} - {sketch.duration}):
        yield _solve_from_above(task, solve, duration)
    yield solve_on_mesh(task.on(task.first_mesh(), flown_guess(problem, sketch)), solve)
    if not task.plan.is_fixed:
        start = task.start or typed_guess(problem, sketch)
        yield solve_on_mesh(task.on(task.first_mesh(stepped=True, finer=FINER), start), solve)
    random = np.random.default_rng(0)
    for _ in range(RANDOM_GUESSES):
        yield solve_on_mesh(task.on(task.first_mesh(stepped=True), random_guess(problem, random)), solve)


def _solve_from_above(task: ControlTask, solve: Solve, duration: float) -> Attempt:
    """Find a trajectory that takes at least so long, before the duration may shrink to a dead end."""
    bounds = task.problem.chosen_bounds.copy()
    bounds[0, 0] = duration
    slow_task = replace(task, problem=replace(task.problem, chosen_bounds=bounds))
    guess = complete_guess(task.problem, duration)
    slow = solve_on_mesh(slow_task.on(task.first_mesh(stepped=True), guess), solve)
    if not slow.succeeded:
        return slow
    start = replace(slow.trajectory, multipliers=None)
    return solve_on_mesh(task.on(start.grid, start), solve)
