"""Tables of legs, then the routes, then a polish of the times."""

from itertools import accumulate
from math import inf
from typing import Annotated

from pydantic import Field

from orbitbench.formulations.refueling.legs.network import build_network
from orbitbench.formulations.refueling.legs.tables import ROUGH
from orbitbench.formulations.refueling.methods.bounds import (
    MOST_PRICED,
    assignment_bound,
    lagrangian_bound,
    suits_tour_pricing,
)
from orbitbench.formulations.refueling.methods.column_generation import ColumnGeneration
from orbitbench.formulations.refueling.methods.enumeration import MOST_ENUMERATED, rank_routes, time_routes
from orbitbench.formulations.refueling.mission import Mission, with_bound
from orbitbench.formulations.refueling.screen import explain_windows, require_possible, start_within_capacity
from orbitbench.formulations.refueling.search.routing import (
    MOST_WORK,
    anneal_routes,
    count_steps,
    insert_drifting,
    reheat,
)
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
    require_possible(mission)
    search = Search(mission, solve.remaining_s)
    found = anneal_routes(search, solve.seed, effort)
    if min(found, key=rank).excess_kg:
        found += anneal_routes(search, solve.seed, effort, start=start_within_capacity(search))
    ranked = rank_routes(mission, search.table) if mission.target_count <= MOST_ENUMERATED else []
    if ranked:
        found += time_routes(search, ranked, solve.seed, effort, best=min(found, key=rank))
    best = _polish(search, min(found, key=rank), solve.seed, effort)
    if best.excess_kg:
        raise Stopped("limit" if search.is_cut_short else "failed", explain_windows(mission, best.legs))
    found.append(best)

    # The mix of trips knows no windows and no rounds, so only without them is its route worth a try.
    is_diving = mission.target_count > MOST_PRICED and not (mission.has_windows or mission.has_rounds)
    columns = _prepare_columns(mission, best, solve, effort) if is_diving else None
    route = columns.dive() if columns else None
    if route:
        start = insert_drifting(search, route)
        annealed = reheat(search, start, count_steps(search, effort), (solve.seed, 3))
        found.append(_polish(search, annealed, solve.seed, effort))
        best = min(found, key=rank)
    search.is_cut_short |= is_diving and not route

    plan = mission.plan(best.legs)
    if solve.allows("certify"):
        with solve.asked_by("certify"):
            bound = _sampled_bound(search, best, columns, solve, effort)
        if ranked:
            bound = max(bound, ranked[0][0])
        if bound > -inf:
            solve.note("certify")
            plan = with_bound(instance, plan, bound)

    history = list(accumulate((each.objective for each in found if not each.excess_kg), min))
    if search.is_cut_short:
        solve.rest_on(Outcome("limit", solver_status="time limit", history=history))
    else:
        solve.rest_on(Outcome("success", history=history))
    return plan


def _polish(search: Search, found: Found, seed: int, effort: float) -> Found:
    target_count = search.mission.target_count
    steps = min(POLISH_STEPS_A_TARGET * target_count, MOST_POLISH_WORK / target_count)
    return search.polish(found, int(effort * steps), (seed,))


def _prepare_columns(mission: Mission, known: Found, solve: Solve, effort: float) -> ColumnGeneration | None:
    """A column generation that is ready to start, unless time runs out before the legs are searched."""
    network = build_network(mission, known.objective, solve.remaining_s)
    return None if network is None else ColumnGeneration(mission, network, known, solve, effort)


def _sampled_bound(
    search: Search, best: Found, columns: ColumnGeneration | None, solve: Solve, effort: float
) -> float:
    """The best of the bounds that suit the fleet and the time."""
    mission = search.mission
    has_table = search.sampling is not ROUGH
    bound = assignment_bound(mission, search.table) if has_table and not mission.is_optional.any() else -inf
    if solve.remaining_s() <= 0:
        return bound
    if has_table and suits_tour_pricing(mission):
        bound = max(bound, lagrangian_bound(mission, search.table, best.objective, solve))
        # The mix of trips may prove more where it knows more: the longest duration, and where targets drift.
        if mission.rules.longest_duration == inf and (mission.has_rounds or not mission.has_drift):
            return bound
    columns = columns or _prepare_columns(mission, best, solve, effort)
    return max(bound, columns.bound()) if columns else bound
