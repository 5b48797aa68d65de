"""The routes as a mixed-integer linear program: mass flows along the legs that are flown.

A leg may mix its ways in the table, and never waits, so the program's bound holds for every plan. The route
that it finds is then timed on the true costs.
"""

from collections.abc import Callable
from itertools import permutations
from typing import Any

import numpy as np
import pyomo.environ as pyo

from orbitbench.formulations.refueling.legs.relaxed import Choices, leg_choices
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.formulations.refueling.screen import require_reach
from orbitbench.formulations.refueling.search.runs import Search
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.interop.pyomo import translate
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan

MOST_TARGETS = 40
Arc = tuple[int, int]


def milp(instance: Refueling, solve: Solve) -> Plan:
    """Flows of mass over tables of legs, in Pyomo; with a bound."""
    mission = Mission(instance)
    require_reach(mission)
    if mission.targets > MOST_TARGETS:
        raise Stopped("unsupported", f"'milp' takes at most {MOST_TARGETS} targets. Use 'decomposition'.")
    search = Search(mission, solve.remaining_s)
    model = routing_model(mission, leg_choices(mission, search.table))
    translation = translate(model)
    outcome = solve(translation.program)
    translation.load(outcome.point, None, None)
    found = search.timed(_route(mission, model), (solve.seed,))
    if found.excess_kg:
        cause = f"At its true times the route needs {found.excess_kg:.3g} kg more than the tank holds."
        raise Stopped("failed", f"{cause} Try 'decomposition'.")
    return mission.plan(found.legs, None if outcome.bound is None else outcome.bound / _scale(mission))


def routing_model(mission: Mission, choices: dict[Arc, Choices]) -> pyo.ConcreteModel:
    """An arc within a plane is a sub-servicer's, and any other the servicer's. Slot 0 is the station."""
    rules, m = mission.rules, pyo.ConcreteModel(name="refueling")
    ways = {arc: choices[arc].T.tolist() for arc in permutations(range(mission.targets + 1), 2)}
    if not rules.returns:  # the last way of a round's arc then closes the circuit on paper only
        ways = {arc: [*each, [1.0, 0.0]] if mission.in_round[arc] else each for arc, each in ways.items()}
    m.targets = pyo.RangeSet(mission.targets)
    m.arcs = pyo.Set(initialize=list(ways))
    m.ways = pyo.Set(initialize=[(*arc, k) for arc, each in ways.items() for k in range(len(each))])

    m.flown = pyo.Var(m.arcs, domain=pyo.Binary)
    m.head = pyo.Var(m.targets, domain=pyo.Binary)  # the servicer stops here
    m.share = pyo.Var(m.ways, bounds=(0, 1))
    m.mass = pyo.Var(m.ways, bounds=(0, None))  # on arrival

    def over_ways(term: Callable[..., Any]) -> pyo.Expression:
        return pyo.Expression(
            m.arcs, rule=lambda _, *arc: sum(term((*arc, k), *w) for k, w in enumerate(ways[arc]))
        )

    m.arriving = over_ways(lambda way, ratio, time: m.mass[way])
    m.leaving = over_ways(lambda way, ratio, time: ratio * m.mass[way])
    m.flight = over_ways(lambda way, ratio, time: time * m.share[way])
    m.mixed = over_ways(lambda way, ratio, time: m.share[way])
    m.one_way = pyo.Constraint(m.arcs, rule=lambda _, *arc: m.mixed[arc] == m.flown[arc])

    _visits(m, mission, ways)
    _tanks(m, mission, ways)
    _clocks(m, mission)
    fuel = sum(m.leaving[arc] - m.arriving[arc] for arc in m.arcs)
    m.cost = pyo.Objective(expr=_scale(mission) * (rules.per_kg * fuel + rules.per_time * m.duration))
    return m


def _visits(m: pyo.ConcreteModel, mission: Mission, ways: dict) -> None:
    """One stop in each plane, a circuit through the rest of it, and no loop that misses its home."""
    m.visits, m.rank = pyo.ConstraintList(), pyo.Var(m.targets, bounds=(1, mission.targets))
    for plane in mission.planes[1:]:
        m.visits.add(sum(m.head[j] for j in plane) == 1)
        outside = [i for i in range(mission.targets + 1) if i not in plane]
        for j in plane:
            m.visits.add(sum(m.flown[i, j] for i in outside) == m.head[j])
            m.visits.add(sum(m.flown[j, i] for i in outside) == m.head[j])
            if len(plane) > 1:
                m.visits.add(sum(m.flown[i, j] for i in plane if i != j) == 1)
                m.visits.add(sum(m.flown[j, i] for i in plane if i != j) == 1)
    for i, j in permutations(m.targets, 2):
        closes = m.head[j] if mission.in_round[i, j] else 0
        m.visits.add(m.rank[j] >= m.rank[i] + 1 - mission.targets * (1 - m.flown[i, j] + closes))
        if mission.in_round[i, j] and not mission.rules.returns:
            m.visits.add(m.share[i, j, len(ways[i, j]) - 1] <= closes)
    # Implied for whole numbers, but these make the relaxation pay for the way to each cluster of planes.
    for cluster in _clusters(mission):
        m.visits.add(sum(m.flown[i, j] for i, j in m.arcs if j in cluster and i not in cluster) >= 1)


def _clusters(mission: Mission) -> list[frozenset[int]]:
    planes = mission.plane_of[1:]
    apart = mission.between_planes(mission.arcs["tilt"])[np.ix_(planes, planes)]
    balls = (
        frozenset((1 + np.flatnonzero(row <= radius + 1e-9)).tolist()) for row in apart for radius in row
    )
    return list(dict.fromkeys(balls))


def _tanks(m: pyo.ConcreteModel, mission: Mission, ways: dict) -> None:
    """What arrives at a target, less its demand, leaves it. No tank is ever under empty or over full."""
    rules, demand, slots = mission.rules, mission.demand.tolist(), range(mission.targets + 1)
    m.tanks = pyo.ConstraintList()
    for j in m.targets:
        m.tanks.add(sum(m.arriving[i, j] - m.leaving[j, i] for i in slots if i != j) == demand[j])
        if rules.full_tank:
            m.tanks.add(m.leaving[0, j] == (rules.dry + rules.capacity) * m.flown[0, j])
        if others := [i for i in mission.planes[mission.plane_of[j]] if i != j]:
            carried = sum(demand[i] * m.head[i] for i in others) + demand[j]
            m.tanks.add(sum(m.arriving[i, j] for i in others) >= rules.sub_dry + carried)
    for i, j, k in m.ways:
        sub = mission.in_round[i, j]
        dry, capacity = (rules.sub_dry, rules.sub_capacity) if sub else (rules.dry, rules.capacity)
        payload = demand[j] if sub or not j else sum(demand[t] for t in mission.planes[mission.plane_of[j]])
        m.tanks.add(m.mass[i, j, k] >= (dry + payload) * m.share[i, j, k])
        m.tanks.add(ways[i, j][k][0] * m.mass[i, j, k] <= (dry + capacity) * m.share[i, j, k])


def _clocks(m: pyo.ConcreteModel, mission: Mission) -> None:
    """The servicer's legs add up. Where a round may outlast them, the trips also need an order."""
    rules, planes = mission.rules, range(1, len(mission.planes))
    m.clocks, m.duration = pyo.ConstraintList(), pyo.Var(bounds=(0, None))
    flights = sum(m.flight[arc] for arc in m.arcs if not mission.in_round[arc])
    m.clocks.add(m.duration >= flights + rules.service * len(planes))
    if not (mission.has_rounds and rules.per_time):
        return

    def total(by_arc: Any, p: int, q: int) -> Any:
        return sum(by_arc[i, j] for i in mission.planes[p] for j in mission.planes[q] if i != j)

    m.follows = pyo.Var(list(permutations(range(len(mission.planes)), 2)), domain=pyo.Binary)
    m.served = pyo.Var(planes, bounds=(rules.service, None))
    horizon = len(planes) * (2 * rules.longest + rules.service)
    for p in range(len(mission.planes)):
        m.clocks.add(sum(m.follows[p, q] for q in range(len(mission.planes)) if q != p) == 1)
        m.clocks.add(sum(m.follows[q, p] for q in range(len(mission.planes)) if q != p) == 1)
    for q in planes:
        arrival = sum(total(m.flight, p, q) for p in range(len(mission.planes)) if p != q) + rules.service
        m.clocks.add(m.served[q] >= arrival)
        m.clocks.add(
            m.duration >= m.served[q] + total(m.flight, q, q) + rules.service * (len(mission.planes[q]) - 1)
        )
    for p, q in permutations(planes, 2):
        m.clocks.add(m.follows[p, q] >= total(m.flown, p, q))
        between = total(m.flight, p, q) + total(m.flight, p, 0) + total(m.flight, 0, q) + rules.service
        m.clocks.add(
            m.served[q] >= m.served[p] + between - (horizon + 3 * rules.longest) * (1 - m.follows[p, q])
        )


def _scale(mission: Mission) -> float:
    """Makes the objective about as large as the masses."""
    return 1 / (mission.rules.per_kg + mission.rules.per_time)


def _route(mission: Mission, m: pyo.ConcreteModel) -> Route:
    flown = [arc for arc in m.arcs if m.flown[arc].value > 0.5]
    onward, around = ({i: j for i, j in flown if mission.in_round[i, j] == sub} for sub in (False, True))
    firsts = [j for i, j in flown if i == 0]
    if hasattr(m, "served"):
        firsts.sort(key=lambda j: m.served[mission.plane_of[j]].value)
    tour, rounds = [], {0: [0]}
    for head in firsts:
        while head:
            tour.append(plane := mission.plane_of[head])
            rounds[plane] = [head]
            while len(rounds[plane]) < len(mission.planes[plane]):
                rounds[plane].append(around[rounds[plane][-1]])
            head = onward[head]
        tour.append(0)
    return mission.route(tour, [rounds[plane] for plane in range(len(rounds))])
