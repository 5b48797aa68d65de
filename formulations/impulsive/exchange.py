"""The optimum in continuous time, by the exchange method."""

from typing import Annotated

from pydantic import Field

from orbitbench.formulations.correction.impulses import cheapest
from orbitbench.formulations.correction.plant import pose
from orbitbench.formulations.impulsive.answer import answer, no_burns
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def exchange(
    instance: Impulsive, solve: Solve, *, tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-12
) -> Burns:
    """`tolerance` is the relative gap at which the exchanges stop."""
    task = pose(instance)
    if not task.unit_m_s:
        return no_burns(instance)
    optimum = cheapest(task, tolerance)
    burns, most = optimum.impulses, instance.engine.max_burns
    if most and len(burns.times) > most:
        from orbitbench.formulations.impulsive.few_burns import fewer_burns

        burns = fewer_burns(instance, task, burns, solve.remaining_s)
    solve.rest_on(Outcome("success", iterations=optimum.exchanges))
    return answer(task, burns, optimum.multipliers)
