"""The steps that follow `milp`: its route is timed on the true costs, and its bound is stated."""

from dataclasses import replace
from time import perf_counter

from orbitbench.formulations.refueling.methods.enumeration import MOST_ENUMERATED, rank_routes, time_routes
from orbitbench.formulations.refueling.mission import Mission, Route, mission_of, with_bound
from orbitbench.formulations.refueling.screen import explain_windows
from orbitbench.formulations.refueling.search.routing import anneal_routes
from orbitbench.formulations.refueling.search.runs import Found, Search, rank
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.refueling.checker import check
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan

LEAST_RETIMING_S = 0.3  # a solver that stops at the time limit leaves none, and its route needs times too
POLISH_STEPS_A_LEG = 4000
DRIFT_REMARK = (
    "A linear model cannot hold drift: it prices a leg to or from such a target at its plane change alone, "
    "and the step 'repair' timed it."
)
REROUTED_REMARK = (
    "The step 'repair' found a better route than the solver's, at the true waits and flight times."
)


def retime(task: Task[Refueling], solve: Solve, proceed: Proceed) -> Answer[Plan]:
    """The step `repair`: search for the best waits and flight times of the solver's route.

    In a campaign the model's route may be late or dear at its true times. There the search goes on to other
    routes, and the message says so if it takes one.
    """
    mission = mission_of(task)
    try:
        answer = proceed(task)
    except Stopped as stop:
        if stop.status == "infeasible" and mission.has_deadlines:
            _name_conflict(mission, solve)
        raise
    as_read = check(task.instance, answer.solution)
    if as_read.objective is None:  # the solver's point is no route
        return answer
    search = _search_in_time(mission, solve)
    found = search.time_route(_route_of(mission, answer.solution), (solve.seed,))
    remarks = [answer.outcome.remark, DRIFT_REMARK * mission.has_drift]
    if mission.is_campaign:
        rerouted = _reroute(search, found, solve.seed)
        if rank(rerouted) < rank(found):
            remarks.append(REROUTED_REMARK * (_ends(rerouted) != _ends(found)))
            found = rerouted
    answer = replace(answer, outcome=replace(answer.outcome, remark=" ".join(filter(None, remarks))))
    if as_read.passed and (found.excess_kg or as_read.objective <= found.objective):
        return answer
    if found.excess_kg and (mission.has_windows or mission.has_deadlines):
        raise Stopped("failed", explain_windows(mission, found.legs))
    if found.excess_kg:
        cause = f"At its true times the route needs {found.excess_kg:.3g} kg more than the tank holds."
        raise Stopped("failed", f"{cause} Try 'decomposition'.")
    return replace(answer, solution=mission.plan(found.legs))


def _reroute(search: Search, start: Found, seed: int) -> Found:
    """The best plan of a search over routes, from the solver's."""
    mission = search.mission
    best = min(anneal_routes(search, seed, effort=1, start=start), key=rank)
    # Annealing seldom finds a route that pays only once several legs have new times.
    if mission.target_count <= MOST_ENUMERATED and not search.is_cut_short:
        best = min(
            time_routes(search, rank_routes(mission, search.table), seed, effort=1, best=best), key=rank
        )
    return search.polish(best, POLISH_STEPS_A_LEG * len(best.legs), (seed,))


def _search_in_time(mission: Mission, solve: Solve) -> Search:
    deadline = perf_counter() + max(solve.remaining_s(), LEAST_RETIMING_S)
    return Search(mission, remaining_s=lambda: deadline - perf_counter())


def _name_conflict(mission: Mission, solve: Solve) -> None:
    """End the run as `failed`, with the targets that conflict. The solver's proof rests on sampled legs."""
    nearest = min(anneal_routes(_search_in_time(mission, solve), solve.seed, effort=1), key=rank)
    cure = explain_windows(mission, nearest.legs) if nearest.excess_kg else "Try 'decomposition'."
    raise Stopped("failed", f"The solver found that the model of sampled legs has no solution. {cure}")


def _ends(found: Found) -> set[tuple[int, int]]:
    return set(found.legs[["origin", "destination"]].tolist())


def _route_of(mission: Mission, plan: Plan) -> Route:
    """The route of a plan as it was read, in which a round follows the leg that reached it."""
    slots, servicers = mission.instance.slots(), mission.instance.servicer.names()
    legs = []
    servicer = 0
    for leg in plan.legs:
        is_servicer = leg.vehicle in servicers
        servicer = servicers.index(leg.vehicle) if is_servicer else servicer
        legs.append((servicer, 0 if is_servicer else slots[leg.vehicle], slots[leg.destination]))
    return mission.route_of(legs)


def state_bound(task: Task[Refueling], solve: Solve, proceed: Proceed) -> Answer[Plan]:
    """The step `certify`: the solver's bound on the model, which relaxes the problem, becomes the plan's."""
    answer = proceed(task)
    if answer.outcome.bound is None:
        return answer
    return replace(answer, solution=with_bound(task.instance, answer.solution, answer.outcome.bound))
