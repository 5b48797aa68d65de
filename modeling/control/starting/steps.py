"""The steps `informed-guess` and `scale`: where the solver starts, and in which units."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.starting.typical_sizes import are_misjudged, rescale
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, solve_on_mesh
from orbitbench.modeling.outcome import Solve


def start_from_completed_guess(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed from a guess whose gaps are filled from the ends, the bounds and the dynamics."""
    guesses = (
        guess for each in task.problems for guess in (each.state_guess, each.control_guess, each.chosen_guess)
    )
    has_gaps = any(np.isnan(guess).any() for guess in guesses)
    return proceed(replace(task, starts=task.sketches) if has_gaps else task)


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
