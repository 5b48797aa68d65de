"""The steps of `gain-tuning`."""

from dataclasses import replace
from functools import partial

import numpy as np

from orbitbench.formulations.antenna.flights import require_settled
from orbitbench.formulations.antenna.gain_tuning import worst_settling_time
from orbitbench.formulations.antenna.guess import guess_slew
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import BlackBox
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.passes import passes
from orbitbench.problems.antenna.solution import Pointing

# Good gains settle within this many of the quickest slews, plus this many of the loop's time constants.
SLEWS = 2
TIME_CONSTANTS = 10
OPENING = 1.5  # times that settling time, so that a late overshoot shows
LEAST_SAVING = 3  # how many of those settling times a pass must last for its opening to be worth a search
# The greatest mu, eta and chi K over those of critical damping at half the bandwidth, with little eta.
BELOW_GREATEST = (4, 8, 2)


def start_from_critical_damping(task: Task[Antenna], solve: Solve, proceed: Proceed) -> Answer[Pointing]:
    """Start from the gains that linear theory suggests, since bad ones give a local solver no slope."""
    program = task.posed.model
    start = {
        name: np.squeeze(program.upper[place] - np.log10(factor))
        for (name, place), factor in zip(program.variables.items(), BELOW_GREATEST, strict=True)
    }
    return proceed(replace(task, start=start) if task.start is None else task)


def search_opening_first(task: Task[Antenna], solve: Solve, proceed: Proceed) -> Answer[Pointing]:
    """Search on the opening of each pass, and on the whole only if the best gains lose the station later.

    Raises:
        Stopped: As `failed`, with the flights, if the best gains never settle.
    """
    antenna = task.instance
    slew_s = max(guess_slew(pass_).slew_s for pass_ in passes(antenna))
    soon_s = SLEWS * slew_s + TIME_CONSTANTS / task.posed.data["max_bandwidth_rad_s"]
    is_long = LEAST_SAVING * soon_s < antenna.deadline_s
    answer = _search_opening(task, solve, proceed, soon_s) if is_long else proceed(task)
    if answer.outcome.status != "limit":
        cure = "Raise the option max_bandwidth_rad_s, or see with time-optimal whether the wheels can do it."
        require_settled(antenna, answer.solution, "The best gains found never settle", cure)
    return answer


def _search_opening(task: Task[Antenna], solve: Solve, proceed: Proceed, soon_s: float) -> Answer[Pointing]:
    program = task.posed.model
    openings = [pass_._replace(duration_s=OPENING * soon_s) for pass_ in passes(task.instance)]
    over_opening = partial(worst_settling_time, openings, soon_s)
    over_whole = program.body.function
    shortened = replace(task.posed, model=replace(program, body=BlackBox(over_opening)))
    answer = proceed(replace(task, posed=shortened))

    # Gains that are best over the opening, and stay on target after it, are best over the whole.
    found = answer.outcome.point
    settling_s = over_whole(found)
    if settling_s <= min(over_opening(found), soon_s) or solve.remaining_s() <= 0:
        return answer
    first_start = program.guess if task.start is None else np.hstack(list(task.start.values()))
    if settling_s > over_whole(first_start):
        return proceed(task)
    return proceed(replace(task, start=answer.values.variables))
