"""The method `exchange`: the optimum in continuous time."""

from typing import Annotated

from pydantic import Field

from orbitbench.formulations.correction.impulses import find_cheapest
from orbitbench.formulations.correction.plant import aim_of
from orbitbench.formulations.impulsive.solution import no_burns, to_solution
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def exchange(
    instance: Impulsive, solve: Solve, *, tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-12
) -> Burns:
    """Exchange burns until the relative gap is within `tolerance`. Search for fewer if `max_burns` binds."""
    aim = aim_of(instance)
    if not aim.unit_m_s:
        return no_burns(instance)
    optimum = find_cheapest(aim, tolerance)
    burns = optimum.impulses
    if instance.engine.max_burns:
        from orbitbench.formulations.impulsive.methods.few_burns import (
            keep_within_max_burns,  # slow to import
        )

        burns = keep_within_max_burns(instance, aim, burns, solve.remaining_s)
    solve.rest_on(Outcome("success", iterations=optimum.exchanges))
    return to_solution(aim, burns, optimum.multipliers)
