"""The step `informed-guess` of `milp`: branch and bound starts from a route that annealing found."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from orbitbench.formulations.refueling.legs.arcs import Records
from orbitbench.formulations.refueling.mission import Mission, mission_of
from orbitbench.formulations.refueling.search.routing import anneal_routes
from orbitbench.formulations.refueling.search.runs import Search, rank
from orbitbench.modeling.layout import label_of
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan

EFFORT = 0.2  # of the default method's: the route matters here, and not its times


def start_from_annealed_route(task: Task[Refueling], solve: Solve, proceed: Proceed) -> Answer[Plan]:
    """Proceed with the binary variables set to a route that fits the tank, if a short search finds one."""
    if task.start is not None:
        return proceed(task)
    mission = mission_of(task)
    best = min(anneal_routes(Search(mission, solve.remaining_s), solve.seed, EFFORT), key=rank)
    if best.overload_kg:
        return proceed(task)
    return proceed(replace(task, start=_binaries(task.posed.model, mission, best.legs)))


def _binaries(model: Any, mission: Mission, legs: Records) -> dict[str, dict[str, float]]:
    """The values of the model's binary variables for these legs. The solver completes the others."""
    flown = set(legs[["origin", "destination"]].tolist())
    last_stops = dict(legs[["vehicle", "destination"]].tolist())
    flown |= {(slot, head) for head, slot in last_stops.items()}  # the model closes an open round too
    heads = [slot for slot in legs["destination"][legs["vehicle"] == 0].tolist() if slot]
    follows = set(pairwise([0, *mission.plane_of[heads].tolist(), 0]))
    ones = {"flown": flown, "head": heads, "follows": follows}
    return {
        name: {label_of(index): float(index in indices) for index in model.component(name)}
        for name, indices in ones.items()
        if model.component(name) is not None
    }
