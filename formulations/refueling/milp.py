"""The model (13) of Liu et al. (2024) as a mixed-integer linear program, in kilograms and days.

The paper's flight times become a choice among the ways to fly each leg, from a table. The rocket equation is
then linear in the mass that flows along each way. A leg may mix its ways and never waits, and each way is a
little cheaper and faster than it can be flown, so the optimum is a lower bound for every plan.

Windows, skips, several servicers and a longest duration are linear too. Drift is not: it makes a leg's cost
depend on its day. A leg to or from a target that drifts is therefore only its plane change, in no time.
"""

from collections import defaultdict
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from orbitbench.formulations.refueling.legs.ledger import DAY, LEG, finish_time, schedule, window_of
from orbitbench.formulations.refueling.legs.relaxed import Arc, leg_choices
from orbitbench.formulations.refueling.legs.tables import FINE
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.formulations.refueling.screen import require_possible
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.named.layout import label_of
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
    mission = Mission(instance)
    if len(instance.targets) > FINE.most_targets:
        require_possible(mission)  # a proof that there is no plan says more than the refusal
        raise Stopped(
            "unsupported", f"'milp' takes at most {FINE.most_targets} targets. Use 'decomposition'."
        )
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
    m.least_duration_days = pyo.Var(bounds=(0, None))  # f_2, (10), with no waits but those for windows
    m.skipped = pyo.Var(np.flatnonzero(mission.is_optional).tolist(), domain=pyo.Binary)

    @m.Expression(m.targets)
    def served(m: Any, j: int) -> Any:
        return 1 - m.skipped[j] if j in m.skipped else 1

    @m.Expression(m.planes)
    def visited(m: Any, p: int) -> Any:
        return 1 if mission.plane_skip_cost[p] == np.inf else sum(m.head[j] for j in mission.planes[p])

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
    skip_cost = sum(instance.targets[j - 1].skip_cost * m.skipped[j] for j in m.skipped)
    weighted = instance.objective.of(m.fuel_kg, m.least_duration_days)  # F, (12)
    m.cost = pyo.Objective(expr=weighted + skip_cost)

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
    """Each target is skipped, or refueled once, (13): by a servicer, or on a circuit through its plane."""
    slots = range(mission.target_count + 1)
    outside = {j: [i for i in slots if not mission.in_round[i, j]] for j in m.targets}
    mates = _plane_mates(mission)

    @m.Constraint(m.planes)
    def one_head(m: Any, p: int) -> Any:
        heads = sum(m.head[j] for j in mission.planes[p])
        return heads == 1 if mission.plane_skip_cost[p] == np.inf else heads <= 1

    @m.Constraint(list(m.skipped))
    def head_is_served(m: Any, j: int) -> Any:
        return m.head[j] <= m.served[j] if j in mates else m.head[j] == m.served[j]

    # A head has no round if all its mates are skipped.
    m.alone = pyo.Var([j for j in mates if mission.is_optional[mates[j]].all()], domain=pyo.Binary)

    @m.Constraint(list(m.alone))
    def only_head_alone(m: Any, j: int) -> Any:
        return m.alone[j] <= m.head[j]

    @m.Expression(list(mates))
    def in_round(m: Any, j: int) -> Any:
        return m.served[j] - m.alone[j] if j in m.alone else m.served[j]

    @m.Constraint(m.targets)
    def servicer_arrives(m: Any, j: int) -> Any:
        return sum(m.flown[i, j] for i in outside[j]) == m.head[j]

    @m.Constraint(m.targets)
    def servicer_leaves(m: Any, j: int) -> Any:
        return sum(m.flown[j, i] for i in outside[j]) == m.head[j]

    @m.Constraint(list(mates))
    def round_arrives(m: Any, j: int) -> Any:
        return sum(m.flown[i, j] for i in mates[j]) == m.in_round[j]

    @m.Constraint(list(mates))
    def round_leaves(m: Any, j: int) -> Any:
        return sum(m.flown[j, i] for i in mates[j]) == m.in_round[j]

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
    clusters = [cluster for cluster in _clusters(mission) if not mission.is_optional[list(cluster)].all()]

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
    least_handed_kg = mission.least_handed_kg.tolist()
    mates = _plane_mates(mission)

    @m.Constraint(m.targets)
    def delivery(m: Any, j: int) -> Any:
        others = [i for i in range(mission.target_count + 1) if i != j]
        return sum(m.arriving_kg[i, j] - m.leaving_kg[j, i] for i in others) == demand_kg[j] * m.served[j]

    @m.Constraint(m.ways)
    def not_empty(m: Any, i: int, j: int, k: int) -> Any:
        if mission.in_round[i, j]:
            return m.mass_kg[i, j, k] >= (sub_servicer.dry_mass_kg + demand_kg[j]) * m.share[i, j, k]
        return m.mass_kg[i, j, k] >= (servicer.dry_mass_kg + least_handed_kg[j]) * m.share[i, j, k]

    @m.Constraint(m.ways)
    def capacity(m: Any, i: int, j: int, k: int) -> Any:
        vehicle = sub_servicer if mission.in_round[i, j] else servicer
        full_kg = vehicle.dry_mass_kg + vehicle.capacity_kg
        return ways[i, j][k].ratio * m.mass_kg[i, j, k] <= full_kg * m.share[i, j, k]

    @m.Constraint(list(mates))
    def own_demand(m: Any, j: int) -> Any:  # a sub-servicer carries it all the way round
        carried_kg = sum(demand_kg[i] * m.head[i] for i in mates[j])
        least_kg = sub_servicer.dry_mass_kg + demand_kg[j] + carried_kg
        slack_kg = (sub_servicer.dry_mass_kg + demand_kg[j] + max(demand_kg)) * (1 - m.in_round[j])
        return sum(m.arriving_kg[i, j] for i in mates[j]) >= least_kg - slack_kg

    @m.Constraint(m.targets if mission.rules.full_tank else [])
    def full_tank(m: Any, j: int) -> Any:
        return m.leaving_kg[0, j] == (servicer.dry_mass_kg + servicer.capacity_kg) * m.flown[0, j]


def _add_clocks(m: Any, mission: Mission) -> None:
    """The servicers' legs and visits add up, (10). Where that is not enough, the stops get an order."""
    instance = mission.instance
    flights = sum(m.flight_days[arc] for arc in m.arcs if not mission.in_round[arc])
    visits = instance.service_days * sum(m.visited[p] for p in m.planes)
    m.servicer_home = pyo.Constraint(expr=mission.servicer_count * m.least_duration_days >= flights + visits)
    if instance.max_duration_days is not None:
        m.max_duration = pyo.Constraint(expr=m.least_duration_days <= instance.max_duration_days)

    is_side_by_side = mission.has_rounds or mission.servicer_count > 1
    if mission.has_windows or (is_side_by_side and (mission.rules.per_time or mission.has_deadlines)):
        _add_order(m, mission)
    if mission.has_windows:
        _add_windows(m, mission)


def _never_days(mission: Mission) -> float:
    """Later than any vehicle can be that waits only for windows, with a leg and a visit to spare."""
    instance = mission.instance
    visit_days = 2 * instance.max_leg_days + instance.service_days
    if not mission.has_windows:
        return mission.stop_count * visit_days + 3 * instance.max_leg_days
    last_opening = max(target.window_days[0] for target in instance.targets)
    return last_opening + (mission.target_count + 2) * visit_days


def _add_order(m: Any, mission: Mission) -> None:
    """Each servicer's planes form a chain, along which the days grow. The duration covers every end."""
    service_days, never_days = mission.instance.service_days, _never_days(mission)

    def between(by_arc: Any, p: int, q: int) -> Any:
        return sum(by_arc[i, j] for i in mission.planes[p] for j in mission.planes[q] if i != j)

    stops = range(len(mission.planes))  # 0 stands for the start and the end
    pairs = list(permutations(m.planes, 2))
    m.follows = pyo.Var(list(permutations(stops, 2)), domain=pyo.Binary)  # q is the next plane after p
    m.served_day = pyo.Var(m.planes, bounds=(0, None))  # when the servicer's visit ends
    m.servicer_count = pyo.Constraint(expr=sum(m.follows[0, q] for q in m.planes) <= mission.servicer_count)

    @m.Constraint(m.planes)
    def one_next(m: Any, p: int) -> Any:
        return sum(m.follows[p, q] for q in stops if q != p) == m.visited[p]

    @m.Constraint(m.planes)
    def one_previous(m: Any, q: int) -> Any:
        return sum(m.follows[p, q] for p in stops if p != q) == m.visited[q]

    @m.Constraint(pairs)
    def follows_flight(m: Any, p: int, q: int) -> Any:
        return m.follows[p, q] >= between(m.flown, p, q)

    m.turn = pyo.Var(m.planes, bounds=(1, mission.stop_count))

    @m.Constraint(pairs)
    def no_loop(m: Any, p: int, q: int) -> Any:  # the days alone would allow one that takes no time
        return m.turn[q] >= m.turn[p] + 1 - mission.stop_count * (1 - m.follows[p, q])

    @m.Constraint(m.planes)
    def after_flight(m: Any, q: int) -> Any:
        flight_days = sum(between(m.flight_days, p, q) for p in stops if p != q)
        return m.served_day[q] >= flight_days + service_days * m.visited[q]

    @m.Constraint(pairs)
    def after_previous(m: Any, p: int, q: int) -> Any:
        by_station = between(m.flight_days, p, 0) + between(m.flight_days, 0, q)
        days = between(m.flight_days, p, q) + by_station + service_days
        return m.served_day[q] >= m.served_day[p] + days - never_days * (1 - m.follows[p, q])

    @m.Constraint(m.planes)
    def last_home(m: Any, q: int) -> Any:
        return m.least_duration_days >= m.served_day[q] + between(m.flight_days, q, 0)

    @m.Constraint(m.planes)
    def round_home(m: Any, q: int) -> Any:
        visits = sum(m.served[j] for j in mission.planes[q]) - m.visited[q]
        return m.least_duration_days >= m.served_day[q] + between(m.flight_days, q, q) + service_days * visits


def _add_windows(m: Any, mission: Mission) -> None:
    """Each arrival lies within its window. A vehicle may wait for it."""
    service_days, never_days = mission.instance.service_days, _never_days(mission)
    windows = {j: target.window_days for j, target in enumerate(mission.instance.targets, 1)}
    plane_of = mission.plane_of.tolist()
    mates = _plane_mates(mission)
    m.arrival_day = pyo.Var(m.targets, bounds=(0, None))

    @m.Constraint(m.targets)
    def earliest(m: Any, j: int) -> Any:
        return m.arrival_day[j] >= windows[j][0] * m.served[j]

    @m.Constraint([j for j in m.targets if windows[j][1] < never_days])
    def latest(m: Any, j: int) -> Any:
        return m.arrival_day[j] <= windows[j][1]

    @m.Constraint(m.targets, (1, -1))
    def head_arrival(m: Any, j: int, sign: int) -> Any:
        difference = m.served_day[plane_of[j]] - service_days - m.arrival_day[j]
        return sign * difference <= never_days * (1 - m.head[j])

    @m.Constraint([(i, j) for j in mates for i in mates[j]])
    def round_arrival(m: Any, i: int, j: int) -> Any:
        soonest = m.arrival_day[i] + service_days + m.flight_days[i, j]
        return m.arrival_day[j] >= soonest - never_days * (1 - m.flown[i, j] + m.head[j])

    @m.Constraint(list(mates))
    def round_goes_on(m: Any, j: int) -> Any:
        onward_days = sum(m.flight_days[j, i] for i in mates[j])
        return m.least_duration_days >= m.arrival_day[j] + service_days * m.served[j] + onward_days


def _read_plan(mission: Mission, ways: Ways, values: Any) -> Plan:
    """Fly the chosen arcs at the table's times for their ways, each after the wait that it needs."""
    chosen = _chosen_ways(ways, values)
    table = mission.leg_table(FINE)
    path = _follow_arcs(mission, list(chosen), values)
    legs = np.zeros(len(path), LEG)
    servicer_ready: dict[int, float] = defaultdict(float)
    last_finish = 0.0
    for leg, (servicer, vehicle, i, j) in zip(legs, path, strict=True):
        leg["servicer"], leg["vehicle"], leg["origin"], leg["destination"] = servicer, vehicle, i, j
        arc = mission.arcs[i, j].copy()
        arc["flight"] = table.flight[i, j, chosen[i, j].sample]
        arc["split"] = table.split[i, j, chosen[i, j].sample]
        ready = last_finish if vehicle else servicer_ready[servicer]
        timing = schedule(mission.rules, arc, ready, *window_of(mission.slots, leg))
        leg["depart"], leg["flight"], leg["angle"] = timing
        last_finish = finish_time(mission.rules, leg, leg["depart"] + leg["flight"])
        if not vehicle:
            servicer_ready[servicer] = last_finish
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


def _follow_arcs(mission: Mission, arcs: list[Arc], values: Any) -> list[tuple[int, int, int, int]]:
    """Each leg's servicer, vehicle, origin and destination, as far as the arcs lead on from the station."""
    onward: dict[int, list[int]] = defaultdict(list)
    around: dict[int, int] = {}
    for i, j in arcs:
        if mission.in_round[i, j]:
            around[i] = j
        else:
            onward[i].append(j)
    servicer_of = _servicers(mission, values)
    onward[0].sort(key=lambda j: _value(values, "turn", int(mission.plane_of[j])))
    onward[0].sort(key=lambda j: servicer_of[int(mission.plane_of[j])])

    path = []
    here = servicer = 0
    while onward[here]:
        head = onward[here].pop(0)
        if here == 0:
            servicer = servicer_of[int(mission.plane_of[head])]
        path.append((servicer, 0, here, head))
        here = slot = head
        while slot in around:
            origin, slot = slot, around.pop(slot)
            if slot != head or mission.rules.sub_servicers_return:
                path.append((servicer, head, origin, slot))
    return path


def _servicers(mission: Mission, values: Any) -> dict[int, int]:
    """By plane, the number of its chain in `follows`. A model without that order has one servicer do all."""
    stops = range(len(mission.planes))
    pairs = [pair for pair in permutations(stops, 2) if round(_value(values, "follows", *pair))]
    next_plane = {p: q for p, q in pairs if p}
    firsts = [q for p, q in pairs if not p][: mission.servicer_count]
    servicer_of: dict[int, int] = defaultdict(int)
    for servicer, plane in enumerate(firsts):
        while plane in next_plane:
            servicer_of[plane] = servicer
            plane = next_plane.pop(plane)
    return servicer_of
