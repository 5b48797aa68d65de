"""The model (13) of Liu et al. (2024) as a mixed-integer linear program, in kilograms and days.

The paper's flight times become a choice among the ways to fly each leg, from a table. The rocket equation is
then linear in the mass that flows along each way. A leg may mix its ways and never waits, and each way is a
little cheaper and faster than it can be flown, so the optimum is a lower bound for every plan.
"""

from collections import defaultdict
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from orbitbench.formulations.refueling.legs.ledger import DAY, LEG, finish_time, schedule
from orbitbench.formulations.refueling.legs.relaxed import Arc, leg_choices
from orbitbench.formulations.refueling.legs.tables import FINE
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.layout import label_of
from orbitbench.modeling.posed import Posed
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan

SAME_TILT = 1e-9  # radians; rounding must not part planes that are equally far
LEAST_SHARE = 1e-4  # a smaller share of a way is a solver's tolerance


class Way(NamedTuple):
    """One way to fly an arc: its mass ratio and days in the model, and its sample in the table of legs."""

    ratio: float
    days: float
    sample: int | None


Ways = dict[Arc, list[Way]]
NOT_FLOWN = Way(ratio=1.0, days=0.0, sample=None)  # closes the round of a sub-servicer that does not return


def milp(instance: Refueling) -> Posed[Plan]:
    """Flows of mass over tables of legs, in Pyomo.

    Slot 0 is the station. An arc (i, j) within a plane is a sub-servicer's, and any other the servicer's.
    """
    if len(instance.targets) > FINE.most_targets:
        raise Stopped(
            "unsupported", f"'milp' takes at most {FINE.most_targets} targets. Use 'decomposition'."
        )
    mission = Mission(instance)
    ways = _ways(mission)

    m = pyo.ConcreteModel(name="milp")
    m.targets = pyo.RangeSet(mission.target_count)
    m.planes = pyo.RangeSet(mission.stop_count)
    m.arcs = pyo.Set(initialize=list(ways))
    m.ways = pyo.Set(initialize=[(i, j, k) for i, j in ways for k in range(len(ways[i, j]))])

    m.flown = pyo.Var(m.arcs, domain=pyo.Binary)  # the order Q, (7)
    m.head = pyo.Var(m.targets, domain=pyo.Binary)  # the servicer itself refuels this target: x_i0
    m.share = pyo.Var(m.ways, bounds=(0, 1))  # the flight times T, (8), all within t_max
    m.mass_kg = pyo.Var(m.ways, bounds=(0, None))  # on arrival
    m.least_duration_days = pyo.Var(bounds=(0, None))  # f_2, (10), without the waits

    @m.Constraint(m.arcs)
    def mix(m: Any, i: int, j: int) -> Any:
        return sum(m.share[i, j, k] for k in range(len(ways[i, j]))) == m.flown[i, j]

    @m.Expression(m.arcs)
    def arriving_kg(m: Any, i: int, j: int) -> Any:
        return sum(m.mass_kg[i, j, k] for k in range(len(ways[i, j])))

    @m.Expression(m.arcs)
    def leaving_kg(m: Any, i: int, j: int) -> Any:  # (4)
        return sum(way.ratio * m.mass_kg[i, j, k] for k, way in enumerate(ways[i, j]))

    @m.Expression(m.arcs)
    def flight_days(m: Any, i: int, j: int) -> Any:
        return sum(way.days * m.share[i, j, k] for k, way in enumerate(ways[i, j]))

    _add_routes(m, mission, ways)
    _add_tanks(m, mission, ways)
    _add_clocks(m, mission)
    burned_kg = ((ways[i, j][k].ratio - 1) * m.mass_kg[i, j, k] for i, j, k in m.ways)  # (4)
    m.fuel_kg = pyo.Expression(expr=sum(burned_kg))  # f_1, (9)
    m.cost = pyo.Objective(expr=instance.objective.of(m.fuel_kg, m.least_duration_days))  # F, (12)

    data = {"slots": instance.slots(), "planes": mission.planes, "ways": ways, "mission": mission}
    return Posed(m, read=partial(_read_plan, mission, ways), data=data)


def _ways(mission: Mission) -> Ways:
    """The ways to fly each arc, lightest first."""
    choices = leg_choices(mission, mission.leg_table(FINE))
    ways = {}
    for i, j in permutations(range(mission.target_count + 1), 2):
        ways[i, j] = [Way(ratio, time / DAY, int(sample)) for ratio, time, sample in choices[i, j].T.tolist()]
        if mission.in_round[i, j] and not mission.rules.sub_servicers_return:
            ways[i, j].append(NOT_FLOWN)
    return ways


def _add_routes(m: Any, mission: Mission, ways: Ways) -> None:
    """Each target is refueled once, (13): by the servicer, or on a circuit through its plane."""
    slots = range(mission.target_count + 1)
    outside = {j: [i for i in slots if not mission.in_round[i, j]] for j in m.targets}
    mates = _plane_mates(mission)

    @m.Constraint(m.planes)
    def one_head(m: Any, p: int) -> Any:
        return sum(m.head[j] for j in mission.planes[p]) == 1

    @m.Constraint(m.targets)
    def servicer_arrives(m: Any, j: int) -> Any:
        return sum(m.flown[i, j] for i in outside[j]) == m.head[j]

    @m.Constraint(m.targets)
    def servicer_leaves(m: Any, j: int) -> Any:
        return sum(m.flown[j, i] for i in outside[j]) == m.head[j]

    @m.Constraint(list(mates))
    def round_arrives(m: Any, j: int) -> Any:
        return sum(m.flown[i, j] for i in mates[j]) == 1

    @m.Constraint(list(mates))
    def round_leaves(m: Any, j: int) -> Any:
        return sum(m.flown[j, i] for i in mates[j]) == 1

    # Miller, Tucker and Zemlin (1960): the rank rises along every arc, but for the one that closes a round.
    m.rank = pyo.Var(m.targets, bounds=(1, mission.target_count))

    @m.Constraint(list(permutations(m.targets, 2)))
    def no_subtour(m: Any, i: int, j: int) -> Any:
        closes = m.head[j] if mission.in_round[i, j] else 0
        return m.rank[j] >= m.rank[i] + 1 - mission.target_count * (1 - m.flown[i, j] + closes)

    @m.Constraint([arc for arc in ways if ways[arc][-1] is NOT_FLOWN])
    def open_round(m: Any, i: int, j: int) -> Any:
        return m.share[i, j, len(ways[i, j]) - 1] <= m.head[j]

    # Implied for whole numbers, but these make the relaxation pay for the way to each cluster of planes.
    clusters = _clusters(mission)

    @m.Constraint(range(len(clusters)))
    def enter_cluster(m: Any, c: int) -> Any:
        return sum(m.flown[i, j] for i, j in ways if j in clusters[c] and i not in clusters[c]) >= 1


def _plane_mates(mission: Mission) -> dict[int, list[int]]:
    """For each target that shares its plane, the others there."""
    shared = [slots for slots in mission.planes if len(slots) > 1]
    return {j: [i for i in slots if i != j] for slots in shared for j in slots}


def _clusters(mission: Mission) -> list[frozenset[int]]:
    """Each set of all the targets whose planes lie within some angle of one target's."""
    planes = mission.plane_of[1:]
    tilts = mission.between_planes(mission.arcs["tilt"])[np.ix_(planes, planes)]
    balls = (1 + np.flatnonzero(row <= radius + SAME_TILT) for row in tilts for radius in row)
    return list(dict.fromkeys(frozenset(ball.tolist()) for ball in balls))


def _add_tanks(m: Any, mission: Mission, ways: Ways) -> None:
    """What arrives at a target, less its demand, leaves it, (5). M_min <= M <= M_max on every leg, (13)."""
    servicer, sub_servicer = mission.instance.servicer, mission.instance.sub_vehicle()
    demand_kg = mission.demand_kg.tolist()
    plane_demand_kg = mission.plane_demand_kg[mission.plane_of].tolist()
    mates = _plane_mates(mission)

    @m.Constraint(m.targets)
    def delivery(m: Any, j: int) -> Any:
        others = [i for i in range(mission.target_count + 1) if i != j]
        return sum(m.arriving_kg[i, j] - m.leaving_kg[j, i] for i in others) == demand_kg[j]

    @m.Constraint(m.ways)
    def not_empty(m: Any, i: int, j: int, k: int) -> Any:
        if mission.in_round[i, j]:
            return m.mass_kg[i, j, k] >= (sub_servicer.dry_mass_kg + demand_kg[j]) * m.share[i, j, k]
        return m.mass_kg[i, j, k] >= (servicer.dry_mass_kg + plane_demand_kg[j]) * m.share[i, j, k]

    @m.Constraint(m.ways)
    def capacity(m: Any, i: int, j: int, k: int) -> Any:
        vehicle = sub_servicer if mission.in_round[i, j] else servicer
        full_kg = vehicle.dry_mass_kg + vehicle.capacity_kg
        return ways[i, j][k].ratio * m.mass_kg[i, j, k] <= full_kg * m.share[i, j, k]

    @m.Constraint(list(mates))
    def own_demand(m: Any, j: int) -> Any:  # a sub-servicer carries it all the way round
        carried_kg = sum(demand_kg[i] * m.head[i] for i in mates[j])
        return (
            sum(m.arriving_kg[i, j] for i in mates[j]) >= sub_servicer.dry_mass_kg + demand_kg[j] + carried_kg
        )

    @m.Constraint(m.targets if mission.rules.full_tank else [])
    def full_tank(m: Any, j: int) -> Any:
        return m.leaving_kg[0, j] == (servicer.dry_mass_kg + servicer.capacity_kg) * m.flown[0, j]


def _add_clocks(m: Any, mission: Mission) -> None:
    """The servicer's legs and visits add up, (10). If a round may outlast them, the stops need an order."""
    service_days, max_leg_days = mission.instance.service_days, mission.instance.max_leg_days
    flights = sum(m.flight_days[arc] for arc in m.arcs if not mission.in_round[arc])
    m.servicer_home = pyo.Constraint(
        expr=m.least_duration_days >= flights + service_days * mission.stop_count
    )
    if not (mission.has_rounds and mission.rules.per_time):
        return

    def between(by_arc: Any, p: int, q: int) -> Any:
        return sum(by_arc[i, j] for i in mission.planes[p] for j in mission.planes[q] if i != j)

    stops = range(len(mission.planes))  # 0 stands for the start and the end
    pairs = list(permutations(m.planes, 2))
    m.follows = pyo.Var(list(permutations(stops, 2)), domain=pyo.Binary)  # q is the next plane after p
    m.served_day = pyo.Var(m.planes, bounds=(service_days, None))  # when the servicer's visit ends
    never_days = mission.stop_count * (2 * max_leg_days + service_days) + 3 * max_leg_days

    @m.Constraint(stops)
    def one_next(m: Any, p: int) -> Any:
        return sum(m.follows[p, q] for q in stops if q != p) == 1

    @m.Constraint(stops)
    def one_previous(m: Any, q: int) -> Any:
        return sum(m.follows[p, q] for p in stops if p != q) == 1

    @m.Constraint(pairs)
    def follows_flight(m: Any, p: int, q: int) -> Any:
        return m.follows[p, q] >= between(m.flown, p, q)

    @m.Constraint(m.planes)
    def after_flight(m: Any, q: int) -> Any:
        return m.served_day[q] >= sum(between(m.flight_days, p, q) for p in stops if p != q) + service_days

    @m.Constraint(pairs)
    def after_previous(m: Any, p: int, q: int) -> Any:
        by_station = between(m.flight_days, p, 0) + between(m.flight_days, 0, q)
        days = between(m.flight_days, p, q) + by_station + service_days
        return m.served_day[q] >= m.served_day[p] + days - never_days * (1 - m.follows[p, q])

    @m.Constraint(m.planes)
    def round_home(m: Any, q: int) -> Any:
        round_days = between(m.flight_days, q, q) + service_days * (len(mission.planes[q]) - 1)
        return m.least_duration_days >= m.served_day[q] + round_days


def _read_plan(mission: Mission, ways: Ways, values: Any) -> Plan:
    """Fly the chosen arcs at the table's times for their ways, each after the wait that it needs."""
    chosen = _chosen_ways(ways, values)
    table = mission.leg_table(FINE)
    path = _follow_arcs(mission, list(chosen), values)
    legs = np.zeros(len(path), LEG)
    servicer_ready = last_finish = 0.0
    for leg, (vehicle, i, j) in zip(legs, path, strict=True):
        leg["vehicle"], leg["origin"], leg["destination"] = vehicle, i, j
        arc = mission.arcs[i, j].copy()
        arc["flight"] = table.flight[i, j, chosen[i, j].sample]
        arc["split"] = table.split[i, j, chosen[i, j].sample]
        ready = last_finish if vehicle else servicer_ready
        leg["depart"], leg["flight"], leg["angle"] = schedule(mission.rules, arc, ready)
        last_finish = finish_time(mission.rules, leg, leg["depart"] + leg["flight"])
        if not vehicle:
            servicer_ready = last_finish
    return mission.plan(legs)


def _value(values: Any, name: str, *index: int, if_fixed: float = 0.0) -> float:
    """An entry of a variable. One that the user has fixed is not among the values."""
    try:
        return values[name][label_of(index)]
    except KeyError:
        return if_fixed


def _chosen_ways(ways: Ways, values: Any) -> dict[Arc, Way]:
    """For each arc that is flown, the lightest way in its mix: that one asks least of the tank."""
    chosen = {}
    for arc, options in ways.items():
        shares = [_value(values, "share", *arc, k) for k in range(len(options))]
        if round(_value(values, "flown", *arc, if_fixed=sum(shares))):
            mixed = (way for way, share in zip(options, shares, strict=True) if share > LEAST_SHARE)
            chosen[arc] = next((way for way in mixed if way is not NOT_FLOWN), options[0])
    return chosen


def _follow_arcs(mission: Mission, arcs: list[Arc], values: Any) -> list[tuple[int, int, int]]:
    """The vehicle, origin and destination of each leg, as far as the arcs lead on from the station."""
    onward: dict[int, list[int]] = defaultdict(list)
    around: dict[int, int] = {}
    for i, j in arcs:
        if mission.in_round[i, j]:
            around[i] = j
        else:
            onward[i].append(j)
    onward[0].sort(key=lambda j: _value(values, "served_day", int(mission.plane_of[j])))

    path = []
    here = 0
    while onward[here]:
        head = onward[here].pop(0)
        path.append((0, here, head))
        here = slot = head
        while slot in around:
            origin, slot = slot, around.pop(slot)
            if slot != head or mission.rules.sub_servicers_return:
                path.append((head, origin, slot))
    return path
