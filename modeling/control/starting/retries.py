"""The step `retry` on the first mesh: what is tried after a failure, or after a suspect success."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from orbitbench.modeling.control.refinement.error_estimate import SUSPECT
from orbitbench.modeling.control.refinement.first_mesh import find_jumping_controls
from orbitbench.modeling.control.starting.first_guess import complete_guesses, guess_in_turn, random_guess
from orbitbench.modeling.control.starting.flown_guess import flown_guess
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, is_at_users_limit, solve_on_mesh
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Vector

LONGER = (4, 30, 1000)  # factors on the guessed duration, which is often a default and far too short
RANDOM_GUESSES = 2  # for a guess whose symmetry no other retry breaks
# The factor by which controls of a lower degree must cut the error. Along an active limit on the states each
# node has a row, for which they have too few unknowns: a solver crawls on every later mesh. So there they
# must do much better.
LOWER_ERROR = 2
LOWER_ERROR_AT_LIMIT = 10
ACTIVE = 1e-5  # a relative excess between the nodes that shows a limit to be active


def retry_from_other_starts(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed, and if the solver gives up, try other starts until one succeeds."""
    first = proceed(task)
    # Without multipliers the solver was a global search or has a proof, and no start changes either.
    if first.succeeded or is_at_users_limit(first, solve) or first.answer.outcome.multipliers is None:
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
    if any(find_jumping_controls(phase).size for phase in found.answer.phases):
        return found  # the jumps explain the error
    return try_lower_degree(found, solve)


def try_lower_degree(found: Attempt, solve: Solve) -> Attempt:
    """Solve again with lower-degree controls, and return that attempt if it cuts a suspect error."""
    # A solver may gain from the error of the quadrature by wild controls.
    task = found.task
    if not task.plan.scheme.has_free_degree or solve.remaining_s() <= 0:
        return found
    error = found.errors.inside.max()
    meshes = [
        phase.grid.lower_degree(~phase.problem.tied) if errors.inside.max() >= SUSPECT else phase.grid
        for phase, errors in zip(found.answer.phases, found.errors.phases, strict=True)
    ]
    if all((new.modes == old.modes).all() for new, old in zip(meshes, found.answer.grids, strict=True)):
        return found
    plainer = solve_on_mesh(replace(task, meshes=meshes), solve)
    if not plainer.succeeded:
        return found
    factor = LOWER_ERROR_AT_LIMIT if plainer.errors.breach.max() > ACTIVE else LOWER_ERROR
    return plainer if plainer.errors.inside.max() < error / factor else found


def _solve_from_other_starts(task: ControlTask, solve: Solve) -> Iterator[Attempt]:
    """From longer durations, from a flight, and from random guesses."""
    problems = task.problems
    guessed = np.array([sketch.duration for sketch in task.sketches])
    longest = np.array([problem.chosen_bounds[1, 0] for problem in problems])
    for durations in np.unique([np.minimum(factor * guessed, longest) for factor in LONGER], axis=0):
        if (durations != guessed).any():
            yield _solve_from_above(task, solve, durations)
    yield solve_on_mesh(task.on(task.first_meshes(), guess_in_turn(problems, flown_guess)), solve)
    draw = partial(random_guess, random=np.random.default_rng(0))
    for _ in range(RANDOM_GUESSES):
        yield solve_on_mesh(task.on(task.first_meshes(stepped=True), guess_in_turn(problems, draw)), solve)


def _solve_from_above(task: ControlTask, solve: Solve, durations: Vector) -> Attempt:
    """Find a trajectory whose phases take at least so long, before they may shrink to a dead end."""
    problems = []
    for problem, duration in zip(task.problems, durations, strict=True):
        bounds = problem.chosen_bounds.copy()
        bounds[0, 0] = duration
        problems.append(replace(problem, chosen_bounds=bounds))
    slow_task = replace(task, problems=problems).on(
        task.first_meshes(stepped=True), complete_guesses(problems)
    )
    slow = solve_on_mesh(slow_task, solve)
    if not slow.succeeded:
        return slow
    return solve_on_mesh(task.on(slow.answer.grids, slow.answer.without_multipliers()), solve)
