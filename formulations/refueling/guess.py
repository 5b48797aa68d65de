"""The step `informed-guess` of `milp`: branch and bound starts from a route that annealing found."""

from collections.abc import Container
from dataclasses import replace
from itertools import pairwise
from typing import Any

from orbitbench.formulations.refueling.legs.arcs import Records
from orbitbench.formulations.refueling.mission import Mission, mission_of
from orbitbench.formulations.refueling.search.routing import anneal_routes
from orbitbench.formulations.refueling.search.runs import Search, rank
from orbitbench.modeling.named.layout import label_of
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan

EFFORT = 0.2  # of the default method's: the route matters here, and not its times


def start_from_annealed_route(task: Task[Refueling], solve: Solve, proceed: Proceed) -> Answer[Plan]:
    """Proceed with the binary variables set to a route that keeps the rules, if a short search finds one."""
    if task.start is not None:
        return proceed(task)
    mission = mission_of(task)
    best = min(anneal_routes(Search(mission, solve.remaining_s), solve.seed, EFFORT), key=rank)
    if best.excess_kg:
        return proceed(task)
    return proceed(replace(task, start=_binaries(task.posed.model, mission, best.legs)))


def _binaries(model: Any, mission: Mission, legs: Records) -> dict[str, dict[str, float]]:
    """The values of the model's binary variables for these legs. The solver completes the others."""
    flown = set(legs[["origin", "destination"]].tolist())
    last_stops = dict(legs[legs["vehicle"] > 0][["vehicle", "destination"]].tolist())
    flown |= {(slot, head) for head, slot in last_stops.items()}  # the model closes an open round too
    stops = legs[(legs["vehicle"] == 0) & (legs["destination"] > 0)]
    heads = set(stops["destination"].tolist())
    follows: set[tuple[int, int]] = set()
    for servicer in set(stops["servicer"]):
        planes = mission.plane_of[stops["destination"][stops["servicer"] == servicer]]
        follows.update(pairwise([0, *planes.tolist(), 0]))
    ones: dict[str, Container[Any]] = {
        "flown": flown,
        "head": heads,
        "follows": follows,
        "skipped": set(model.targets).difference(legs["destination"].tolist()),
        "alone": heads.difference(last_stops),
    }
    return {
        name: {label_of(index): float(index in indices) for index in model.component(name)}
        for name, indices in ones.items()
        if model.component(name) is not None and len(model.component(name))
    }
