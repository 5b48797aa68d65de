"""The step `refine` of `linear`: column generation."""

from dataclasses import replace

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from orbitbench.formulations.correction.impulses import Impulses
from orbitbench.formulations.correction.plant import plant_of
from orbitbench.formulations.impulsive.linear import pose_over
from orbitbench.formulations.impulsive.samples import burns_at_peaks
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.impulsive.schema import Burns, Impulsive

KEPT_PER_PARAMETER = 40  # enough old burns that the duals do not swing, and few enough for a quick round


def refine(
    task: Task[Impulsive],
    solve: Solve,
    proceed: Proceed,
    *,
    rounds: PositiveInt = 300,
    tolerance: PositiveFloat = 1e-7,
) -> Answer[Burns]:
    """Add the burns that the duals favor most and solve again, until none gains more than `tolerance`."""
    system = task.instance.system
    rank = len(plant_of(system).basis)
    answer = proceed(task)
    for _ in range(rounds - 1):
        multipliers = np.array(answer.solution.multipliers)
        if not multipliers.any() or not answer.succeeded or solve.remaining_s() <= 0:
            break
        favored = burns_at_peaks(system, multipliers, most=2 * rank)
        if system.gain(multipliers @ system.response(favored.times)).max() <= 1 + tolerance:
            break
        data = task.posed.data
        sizes = answer.outcome["size"].clip(0)
        merits = data["effect"] @ multipliers + sizes / sizes.sum()
        kept = Impulses(data["time_s"], data["thrust"]).take(np.argsort(-merits)[: KEPT_PER_PARAMETER * rank])
        task = replace(task, posed=pose_over(task.instance, Impulses.join(kept, favored)))
        answer = proceed(task)
    return answer
