"""The steps that follow `milp`: its route is timed on the true costs, and its bound is stated."""

from dataclasses import replace
from time import perf_counter

from orbitbench.formulations.refueling.mission import Mission, Route, mission_of, with_bound
from orbitbench.formulations.refueling.search.runs import Search
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.refueling.checker import check
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan
from orbitbench.problems.refueling.targets import PRIMARY

LEAST_RETIMING_S = 0.3  # a solver that stops at the time limit leaves none, and its route needs times too


def retime(task: Task[Refueling], solve: Solve, proceed: Proceed) -> Answer[Plan]:
    """The step `repair`: keep the solver's route, and search for its best waits and flight times."""
    answer = proceed(task)
    as_read = check(task.instance, answer.solution)
    if as_read.objective is None:  # the solver's point is no route
        return answer
    mission = mission_of(task)
    deadline = perf_counter() + max(solve.remaining_s(), LEAST_RETIMING_S)
    search = Search(mission, remaining_s=lambda: deadline - perf_counter())
    found = search.time_route(_route_of(mission, answer.solution), (solve.seed,))
    if as_read.passed and (found.overload_kg or as_read.objective <= found.objective):
        return answer
    if found.overload_kg:
        cause = f"At its true times the route needs {found.overload_kg:.3g} kg more than the tank holds."
        raise Stopped("failed", f"{cause} Try 'decomposition'.")
    return replace(answer, solution=mission.plan(found.legs))


def _route_of(mission: Mission, plan: Plan) -> Route:
    slots = mission.instance.slots()
    tour = []
    rounds: list[list[int]] = [[] for _ in mission.planes]
    for leg in plan.legs:
        slot = slots[leg.destination]
        plane = mission.plane_of[slot]
        if leg.vehicle == PRIMARY:
            tour.append(plane)
        if slot not in rounds[plane]:
            rounds[plane].append(slot)
    return Route.of(tour, rounds)


def state_bound(task: Task[Refueling], solve: Solve, proceed: Proceed) -> Answer[Plan]:
    """The step `certify`: the solver's bound on the model, which relaxes the problem, becomes the plan's."""
    answer = proceed(task)
    if answer.outcome.bound is None:
        return answer
    return replace(answer, solution=with_bound(task.instance, answer.solution, answer.outcome.bound))
