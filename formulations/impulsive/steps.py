from dataclasses import replace

import numpy as np

from orbitbench.formulations.correction.impulses import Impulses, find_cheapest
from orbitbench.formulations.correction.plant import aim_of
from orbitbench.formulations.impulsive.answer import convex_answer, no_burns
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def screen(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """Answer a miss of zero, and end the run with a certificate where the miss is out of reach."""
    aim = aim_of(task.instance)
    if not aim.unit_m_s:
        return Answer(no_burns(task.instance))
    find_cheapest(aim)
    return proceed(task)


def repair(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """Merge neighbors and drop dust."""
    found, aim, system = proceed(task), aim_of(task.instance), task.instance.system
    times = np.array([burn.time_s for burn in found.solution.burns])
    burns = np.reshape([burn.dv_m_s for burn in found.solution.burns], (-1, 3)) / aim.unit_m_s
    thrusts = np.einsum("kij,ki->kj", system.axes(times), burns)
    if system.rays:
        thrusts = system.heading(thrusts) * np.linalg.norm(burns, axis=1, keepdims=True)
    solution = convex_answer(task.instance, aim, Impulses(times, thrusts), None)
    multipliers = found.solution.multipliers or solution.multipliers
    return replace(found, solution=solution.model_copy(update={"multipliers": multipliers}))
