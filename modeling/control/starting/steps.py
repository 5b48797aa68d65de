"""The steps `informed-guess` and `scale`: where the solver starts, and in which units."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.refinement.error_estimate import SUSPECT
from orbitbench.modeling.control.starting.typical_sizes import are_misjudged, rescale
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, is_at_users_limit, solve_on_mesh
from orbitbench.modeling.outcome import Solve

COARSE_INTERVALS = 100  # enough for most solutions' shape, and for that of any guess
LEAST_COARSENING = 5  # the factor on the intervals from which a coarse solve saves more than it costs


def start_from_completed_guess(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed from a guess whose gaps are filled from the ends, the bounds and the dynamics."""
    guesses = (
        guess for each in task.problems for guess in (each.state_guess, each.control_guess, each.chosen_guess)
    )
    has_gaps = any(np.isnan(guess).any() for guess in guesses)
    return proceed(replace(task, starts=task.sketches) if has_gaps else task)


def start_from_coarse_mesh(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed on a fine mesh of the user's from the solution on some of its points, if that one is sound."""
    # From a guess, a solver takes more iterations the finer the mesh. From a solution it takes a few on any.
    points = task.plan.fixed_points
    if points is None or task.earlier or task.meshes or not task.is_smooth:
        return proceed(task)
    stride = (points.size - 1) // COARSE_INTERVALS
    if stride < LEAST_COARSENING or task.plan.scheme.shoots:  # longer explicit steps may be unstable
        return proceed(task)
    coarse_plan = replace(task.plan, fixed_points=np.append(points[:-stride:stride], 1.0))
    coarse = solve_on_mesh(replace(task, plan=coarse_plan), solve)
    if not coarse.succeeded or coarse.errors.inside.max() >= SUSPECT:
        return proceed(task)
    found = proceed(replace(task, starts=rescale(coarse.answer).phases))
    return found if found.succeeded or is_at_users_limit(found, solve) else proceed(task)


def scale(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed in the typical sizes of the guess, and solve again if the answer shows them to be far off."""
    found = proceed(replace(task, is_scaled=True))
    answer = found.answer
    scales = [phase.scales for phase in answer.phases]
    if not found.succeeded or not any(map(are_misjudged, scales, answer.magnitudes)):
        return found
    # A solver's success means little in such units.
    again = solve_on_mesh(found.task.on(answer.grids, rescale(answer).phases), solve)
    return again if again.succeeded else found
