"""The steps around `choice`."""

from dataclasses import replace

import numpy as np

from orbitbench.formulations.waltz.kinematics import fastest_pace, require_allowed_turns
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.waltz.schema import Pace, Waltz

ROUNDING = 1e-12  # relative; rates this near their limits are on them


def screen(task: Task[Waltz], solve: Solve, proceed: Proceed) -> Answer[Pace]:
    """Refuse a range that holds no allowed number of turns, with the cure."""
    require_allowed_turns(task.instance)
    return proceed(task)


def repair(task: Task[Waltz], solve: Solve, proceed: Proceed) -> Answer[Pace]:
    """Keep the solver's number of turns, and put its rates on their limits exactly."""
    answer = proceed(task)
    turns = answer.solution.turns
    if not task.instance.allows(turns):
        return answer
    fastest = fastest_pace(task.instance, turns)
    if np.allclose(answer.solution.rates_rad_s, fastest.rates_rad_s, rtol=ROUNDING, atol=0):
        return answer
    return replace(answer, solution=fastest)
