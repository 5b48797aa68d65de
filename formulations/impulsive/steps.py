"""The steps of the impulsive models that pose no other model."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from orbitbench.formulations.correction.impulses import (
    find_cheapest,
    is_repairable,
    restore_feasibility,
)
from orbitbench.formulations.correction.in_flight.relinearization import solve_by_models
from orbitbench.formulations.correction.plant import aim_of
from orbitbench.formulations.impulsive.methods.exchange import find_unlimited
from orbitbench.formulations.impulsive.solution import (
    adjust_burns,
    no_burns,
    require_within_max_burns,
    simplify_burns,
    to_burns,
    to_impulses,
)
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.impulsive.geometry import burn_geometry
from orbitbench.problems.impulsive.one_burn import undecided_share
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def relinearize(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """In flight, pose and solve the model again about the corrected flight, until that hits."""
    answer = solve_by_models(task, solve, proceed, adjust_burns)
    if not task.instance.state_error:
        return answer
    return _with_fields(answer, optimal_plane=None, null_directions=None, forced=None)  # of one linearization


def screen(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """Answer a miss that needs no burn, and end the run with a certificate where it is out of reach."""
    # A grid's infeasibility would prove nothing, nor would a local solver's failure.
    optimum = find_unlimited(task.instance, solve)
    return proceed(task) if optimum.burns else Answer(optimum)


def screen_one_burn(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """As `screen`, and end the run too where it is proven that no single burn cancels the miss."""
    instance, aim = task.instance, aim_of(task.instance)
    if not aim.unit_m_s:
        return Answer(no_burns(instance))
    optimum = find_cheapest(aim).impulses
    if len(optimum.times) == 1 or undecided_share(instance.system, instance.shift) > 0:
        return proceed(task)
    if instance.engine.max_burns != 1:
        raise Stopped("unsupported", "No single burn cancels this miss: use 'exchange'.")
    from orbitbench.formulations.impulsive.methods.few_burns import too_few_burns  # slow to import

    raise too_few_burns(instance, aim, optimum, solve.remaining_s)


def start_midway(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """Start the search for one burn in the middle of the window, since a last-moment burn is dear."""
    return proceed(replace(task, start={"time_s": np.mean(task.instance.span_s)}))


def certify(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """Take the exchange's multipliers where the solver gave none, or where `max_burns` binds.

    They are those of any number of burns, so the gap shows the price of the limit.
    """
    answer, most = proceed(task), task.instance.engine.max_burns
    if answer.solution.multipliers and not most:
        return answer
    with suppress(Stopped):  # a miss out of reach has no multipliers, and the checker refuses the answer
        optimum = find_unlimited(task.instance, solve)
        if not answer.solution.multipliers or (most and len(optimum.burns) > most):
            return _with_fields(answer, multipliers=optimum.multipliers, parameters=optimum.parameters)
    return answer


def repair(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """Drop dust, merge neighbors, and move the burns that are left until they meet the miss to rounding."""
    answer = proceed(task)
    solution = simplify_burns(task.instance, answer.solution)
    require_within_max_burns(task.instance, len(solution.burns))
    return replace(answer, solution=solution)


def repair_one_burn(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """Move a burn that nearly meets the miss until it does so to rounding."""
    answer, aim = proceed(task), aim_of(task.instance)
    if not answer.solution.burns:
        return answer
    found = to_impulses(aim, answer.solution.burns)
    if not is_repairable(aim, found):
        return answer
    restored = restore_feasibility(aim, found).impulses
    if restored is found:
        return answer
    (burn,) = to_burns(aim, restored)
    return _with_fields(answer, burns=[burn], **burn_geometry(task.instance, burn))


def _with_fields(answer: Answer[Burns], **fields: Any) -> Answer[Burns]:
    return replace(answer, solution=answer.solution.model_copy(update=fields))
