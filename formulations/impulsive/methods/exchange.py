"""The method `exchange`: the optimum in continuous time."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from orbitbench.formulations.correction.impulses import find_cheapest
from orbitbench.formulations.correction.in_flight.relinearization import solve_by_method
from orbitbench.formulations.correction.plant import aim_of
from orbitbench.formulations.correction.tolerance import (
    activate_most_violated,
    fix_active_set,
    pad_multipliers,
    solve_within_tolerance,
)
from orbitbench.formulations.impulsive.solution import adjust_burns, no_burns, to_solution
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

EXACT = 1e-12  # a relative gap near the rounding of the cost


def exchange(
    instance: Impulsive, solve: Solve, *, tolerance: Annotated[float, Field(gt=0, lt=1)] = EXACT
) -> Burns:
    """Exchange burns until the relative gap is within `tolerance`. Search for fewer if `max_burns` binds."""
    outcomes = [Outcome("success")]
    solve_linear = partial(find_burns, solve=solve, gap=tolerance, outcomes=outcomes)
    return solve_by_method(instance, solve, solve_linear, adjust_burns, outcomes)


def find_burns(
    instance: Impulsive, solve: Solve, gap: float = EXACT, outcomes: list[Outcome] | None = None
) -> Burns:
    """The best burns within a linear instance's limits. Each exchange adds its account to `outcomes`."""
    solve_exactly = partial(_exchange, solve=solve, gap=gap, outcomes=[] if outcomes is None else outcomes)
    if not instance.margins.any():
        return solve_exactly(instance)
    most = instance.engine.max_burns
    optimum = solve_within_tolerance(_without_max_burns(instance), partial(solve_exactly, gap=EXACT))
    if not most or len(optimum.burns) <= most:
        return optimum

    # With too few burns other tolerances may bind. The search starts from the optimum's, and from none.
    found = []
    for sides in (np.sign(optimum.multipliers) * (instance.margins > 0), np.zeros(len(instance.names))):
        with suppress(Stopped):
            found.append(_activate_until_within(instance, sides, solve_exactly))
    if not found:
        raise Stopped(
            "failed",
            f"The search found no plan within engine.max_burns: raise it to {len(optimum.burns)}.",
        )
    cheapest = min(found, key=lambda each: instance.plan_of(each).sizes_m_s.sum())
    return optimum.model_copy(update={"burns": cheapest.burns})


def find_unlimited(instance: Impulsive, solve: Solve) -> Burns:
    """The optimum of the linear instance with any number of burns. Ends the run if it is out of reach."""
    return find_burns(_without_max_burns(instance.linear), solve)


def _activate_until_within(
    instance: Impulsive, sides: Floats, solve_exactly: Callable[[Impulsive], Burns]
) -> Burns:
    """Hold one parameter more at the edge of its tolerance, and solve again, until none is beyond."""
    while True:
        burns = pad_multipliers(solve_exactly(fix_active_set(instance, sides)), instance.names)
        if not activate_most_violated(instance, burns, sides):
            return burns


def _without_max_burns(instance: Impulsive) -> Impulsive:
    return instance.model_copy(update={"engine": instance.engine.model_copy(update={"max_burns": None})})


def _exchange(instance: Impulsive, solve: Solve, gap: float, outcomes: list[Outcome]) -> Burns:
    aim = aim_of(instance)
    if not aim.unit_m_s:
        return no_burns(instance)
    optimum = find_cheapest(aim, gap)
    burns = optimum.impulses
    if instance.engine.max_burns:
        from orbitbench.formulations.impulsive.methods import few_burns  # slow to import

        burns = few_burns.keep_within_max_burns(instance, aim, burns, solve.remaining_s)
    outcomes.append(Outcome("success", iterations=optimum.exchanges))
    return to_solution(aim, burns, optimum.multipliers)
