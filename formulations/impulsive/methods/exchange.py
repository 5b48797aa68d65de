"""The optimum in continuous time, by the exchange method."""

from typing import Annotated

from pydantic import Field

from orbitbench.formulations.correction.impulses import find_cheapest
from orbitbench.formulations.correction.plant import aim_of
from orbitbench.formulations.impulsive.answer import answer, no_burns
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def exchange(
    instance: Impulsive, solve: Solve, *, tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-12
) -> Burns:
    """`tolerance` is the relative gap at which the exchanges stop."""
    aim = aim_of(instance)
    if not aim.unit_m_s:
        return no_burns(instance)
    optimum = find_cheapest(aim, tolerance)
    burns, most = optimum.impulses, instance.engine.max_burns
    if most and len(burns.times) > most:
        from orbitbench.formulations.impulsive.methods.few_burns import find_fewer_burns

        burns = find_fewer_burns(instance, aim, burns, solve.remaining_s)
    solve.rest_on(Outcome("success", iterations=optimum.exchanges))
    return answer(aim, burns, optimum.multipliers)
