"""Tables of legs, then the routes, then a polish of the times."""

from itertools import accumulate
from typing import Annotated

from pydantic import Field

from orbitbench.formulations.refueling.legs.tables import ROUGH
from orbitbench.formulations.refueling.methods.bounds import sampled_bound
from orbitbench.formulations.refueling.methods.enumeration import MOST_ENUMERATED, time_every_route
from orbitbench.formulations.refueling.mission import Mission, with_bound
from orbitbench.formulations.refueling.screen import (
    advise,
    find_lightest,
    require_reach,
    sufficient_capacities,
)
from orbitbench.formulations.refueling.search.routing import MOST_WORK, anneal_routes
from orbitbench.formulations.refueling.search.runs import Found, Search, rank
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan

POLISH_STEPS_A_TARGET = 4000
MOST_POLISH_WORK = MOST_WORK / 10


def decomposition(
    instance: Refueling, solve: Solve, *, effort: Annotated[float, Field(ge=0.01, le=1000)] = 1.0
) -> Plan:
    """Tables of legs, then the routes, then a polish of the times; with a bound.

    Args:
        instance: The question.
        solve: The run, for its seed, its clock and its record.
        effort: Scales the steps of every search.
    """
    mission = Mission(instance)
    require_reach(mission)
    search = Search(mission, solve.remaining_s)
    found = anneal_routes(search, solve.seed, effort)
    if min(found, key=rank).overload_kg:
        found += anneal_routes(search, solve.seed, effort, start=_start_within_capacity(search))
    if mission.target_count <= MOST_ENUMERATED:
        found += time_every_route(search, solve.seed, effort, best=min(found, key=rank))

    steps = min(POLISH_STEPS_A_TARGET * mission.target_count, MOST_POLISH_WORK / mission.target_count)
    best = search.polish(min(found, key=rank), int(effort * steps), (solve.seed,))
    plan = mission.plan(best.legs)
    if search.sampling is not ROUGH and solve.allows("certify"):
        solve.note("certify")
        bound = sampled_bound(mission, search.table, best.objective, solve.remaining_s)
        plan = with_bound(instance, plan, bound)

    history = list(accumulate((each.objective for each in (*found, best) if not each.overload_kg), min))
    if search.is_cut_short:
        solve.rest_on(Outcome("limit", solver_status="time limit", history=history))
    else:
        solve.rest_on(Outcome("success", history=history))
    return plan


def _start_within_capacity(search: Search) -> Found:
    """The lightest plan, if it fits. That it does not is no proof that none does."""
    lightest = find_lightest(search.mission, search.remaining_s)
    start = search.run(lightest, steps=0, seed=(0,))
    if start.overload_kg:
        cause = "No plan was found that fits the tank, though the plane changes alone do not rule one out."
        cure = advise(sufficient_capacities(search.mission, lightest))
        raise Stopped("limit" if search.is_cut_short else "failed", f"{cause} {cure}")
    return start
