"""The step `informed-guess` of `nonlinear`."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from orbitbench.formulations.correction.plant import aim_of
from orbitbench.formulations.impulsive.methods.exchange import find_burns
from orbitbench.formulations.impulsive.nonlinear import pose_from
from orbitbench.formulations.impulsive.solution import to_impulses
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.impulsive.schema import Burns, Impulsive

LARGEST_BURN = 10  # times the start's whole cost, which no better burn exceeds


def start_from_exchange(
    task: Task[Impulsive],
    solve: Solve,
    proceed: Proceed,
    *,
    start_gap: Annotated[float, Field(gt=0, lt=1)] = 0.02,
) -> Answer[Burns]:
    """Pose the model on the burns of an exchange that is stopped at the relative gap `start_gap`."""
    instance, aim = task.instance, aim_of(task.instance)
    burns = find_burns(instance.linear, solve, start_gap).burns
    if not burns:
        return proceed(task)
    start = to_impulses(aim, burns)
    sizes = aim.unit_m_s * start.sizes
    return proceed(replace(task, posed=pose_from(instance, start.units, sizes, LARGEST_BURN * sizes.sum())))
