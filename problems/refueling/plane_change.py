"""What the plane changes alone prove: a bound on the objective, and that a target is out of reach.

A burn at the radius R changes the angular momentum by at most R times its size. So any legs that lead from
one circle to another, at an angle i to it, cost at least 2 v sin(i/2) in all. `Orbits.plane_changes` also
allows for the other radii of targets that drift.
"""

from collections.abc import Mapping
from itertools import combinations
from math import degrees
from typing import Any, NamedTuple

import numpy as np

from orbitbench.problems.check import Residual
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import SPEED_M_S

MOST_ROUTED = 8  # planes; the work triples with each
SAME_PLANE = 1e-12  # the logarithm of a mass ratio that is only rounding
NO_GAIN = 1e-15  # a path that is shorter by less is the same path
MARGIN_KG = 0.01  # a shortfall that proves infeasibility, since the checker's tolerances cannot hide it


def proven_bound(instance: Refueling) -> float:
    """The objective if phasing were free and instant, and the tank had no limit."""
    planes = instance.planes()
    return _least_fuel_and_skips(instance, planes) + instance.objective.of(0, least_duration_days(instance))


def least_duration_days(instance: Refueling) -> float:
    """The duration if legs took no time, and only the required targets were served."""
    targets = instance.targets
    sizes = [sum(targets[slot - 1].is_required for slot in slots) for slots in instance.planes()]
    # At best the largest planes are begun first, one by each servicer, and the next ones a visit later.
    largest_first = sorted(filter(None, sizes), reverse=True)
    visits_in_a_row = [before // instance.servicer.count + size for before, size in enumerate(largest_first)]
    ends = [visits * instance.service_days for visits in visits_in_a_row]
    ends += [target.window_days[0] + instance.service_days for target in targets if target.is_required]
    return max(ends, default=0.0)


def _least_fuel_and_skips(instance: Refueling, planes: list[list[int]]) -> float:
    """Their part of the objective. Fuel adds up over payloads.

    The required planes that are farthest apart are routed. Other demands pay only the way out, or their
    `skip_cost` if that is less.
    """
    stops = [[0], *planes]
    order = np.concatenate(stops)
    starts = np.cumsum([0, *map(len, stops[:-1])])
    changes = instance.orbits().plane_changes()[np.ix_(order, order)]
    by_slot = SPEED_M_S * changes / instance.servicer.exhaust_m_s
    log_ratios = np.minimum.reduceat(np.minimum.reduceat(by_slot, starts, axis=0), starts, axis=1)
    required = [
        [t for t in (instance.targets[slot - 1] for slot in slots) if t.is_required] for slots in planes
    ]
    demand_kg = np.array([0, *(sum(target.demand_kg for target in targets) for targets in required)])
    is_required = np.array([True, *map(bool, required)])

    routed = [0]
    distance = np.array([_shortest_paths(log_ratios, 0)])  # by routed stop and stop
    while len(routed) <= MOST_ROUTED and (detours := distance.min(axis=0) * is_required).max() > SAME_PLANE:
        routed.append(int(detours.argmax()))
        distance = np.vstack([distance, _shortest_paths(log_ratios, routed[-1])])
    is_routed = distance.min(axis=0) <= SAME_PLANE
    payloads_kg = np.bincount(distance.argmin(axis=0)[is_routed], demand_kg[is_routed], len(routed))
    routed_kg = _best_trips(np.exp(distance[:, routed]), payloads_kg.tolist(), instance.servicer.dry_mass_kg)
    fuel_a_kg = np.expm1(distance[0])
    cost = instance.objective.of(routed_kg + demand_kg[~is_routed] @ fuel_a_kg[~is_routed], 0)
    for stop, slots in enumerate(planes, 1):
        for target in (instance.targets[slot - 1] for slot in slots):
            cost += min(target.skip_cost or 0.0, instance.objective.of(target.demand_kg * fuel_a_kg[stop], 0))
    return float(cost)


def _shortest_paths(lengths: Floats, origin: int) -> Floats:
    distance = lengths[origin]
    while True:
        one_step_more = (distance[:, None] + lengths).min(axis=0)
        if not (one_step_more < distance - NO_GAIN).any():
            return distance
        distance = one_step_more


def _best_trips(ratios: Floats, payload_kg: list[float], dry_kg: float) -> float:
    """The least fuel over all ways to cut the stops 1, 2, ... into trips from stop 0. A set is a bit mask."""
    ratio = ratios.tolist()
    stops = range(1, len(payload_kg))
    arriving: dict[int, dict[int, float]] = {0: {0: dry_kg}}  # the least mass, by the set left and its first
    fuel = {0: 0.0}
    whole = 0
    for members in (members for size in stops for members in combinations(stops, size)):
        whole = sum(1 << i for i in members)
        arriving[whole] = {
            i: payload_kg[i] + min(ratio[i][j] * mass for j, mass in arriving[whole ^ 1 << i].items())
            for i in members
        }
        leaving = min(ratio[0][i] * mass for i, mass in arriving[whole].items())
        least = leaving - dry_kg - sum(payload_kg[i] for i in members)  # in one trip
        part = whole
        while part := (part - 1) & whole:  # each proper subset
            least = min(least, fuel[part] + fuel[whole ^ part])
        fuel[whole] = least
    return max(fuel[whole], 0.0)


class Need(NamedTuple):
    """The least loads that could serve a plane, if the servicer stops at `target`.

    Attributes:
        target: Its name.
        plane: The names of the required targets that are served from that stop.
        angle_deg: Between the target's plane and the station's.
        one_way_m_s: The least speed change across that angle.
        servicer_kg: What the servicer must load.
        sub_servicer_kg: What the target must take on as a sub-servicer; 0 if it is alone.
        shortfall_kg: The most by which either is over its capacity.
    """

    target: str
    plane: list[str]
    angle_deg: float
    one_way_m_s: float
    servicer_kg: float
    sub_servicer_kg: float
    shortfall_kg: float


def least_needs(instance: Refueling) -> list[Need]:
    """For each plane that must be served, the need at the target that comes nearest to fitting the tanks."""
    orbits = instance.orbits()
    changes, tilts = orbits.plane_changes(), orbits.tilts()[0]
    return [
        _least_need(instance, changes, tilts, slots)
        for slots in instance.planes()
        if any(instance.targets[slot - 1].is_required for slot in slots)
    ]


def _least_need(instance: Refueling, changes: Floats, tilts: Floats, slots: list[int]) -> Need:
    servicer, sub_servicer = instance.servicer, instance.sub_vehicle()
    targets = [instance.targets[slot - 1] for slot in slots]
    demand_kg = np.array([target.demand_kg for target in targets])
    is_served = np.array([target.is_required for target in targets]) | np.eye(len(slots), dtype=bool)

    # Each array is by the target that the servicer stops at.
    ratios_within = is_served * np.exp(SPEED_M_S * changes[np.ix_(slots, slots)] / sub_servicer.exhaust_m_s)
    round_ratio = ratios_within.max(axis=1) ** (2 if instance.sub_servicers_return else 1)
    handed_kg = ratios_within @ demand_kg + (sub_servicer.dry_mass_kg + demand_kg) * (round_ratio - 1)
    one_way_ratio = np.exp(SPEED_M_S * changes[0, slots] / servicer.exhaust_m_s)
    load_kg = (servicer.dry_mass_kg * one_way_ratio + handed_kg) * one_way_ratio - servicer.dry_mass_kg
    sub_load_kg = handed_kg * (is_served.sum(axis=1) > 1)
    shortfall_kg = np.maximum(load_kg - servicer.capacity_kg, sub_load_kg - sub_servicer.capacity_kg)

    best = int(shortfall_kg.argmin())
    return Need(
        target=targets[best].name,
        plane=[target.name for target in targets if target.is_required],
        angle_deg=degrees(tilts[slots[best]]),
        one_way_m_s=SPEED_M_S * float(changes[0, slots[best]]),
        servicer_kg=float(load_kg[best]),
        sub_servicer_kg=float(sub_load_kg[best]),
        shortfall_kg=float(shortfall_kg[best]),
    )


def check_out_of_reach(instance: Refueling, certificate: Mapping[str, Any]) -> list[Residual]:
    """The named `target` must need more than the tanks hold, and at least the `least_capacity_kg` stated."""
    named = certificate.get("target")
    need = next((need for need in least_needs(instance) if named in (need.target, *need.plane)), None)
    if need is None:
        return [Residual("unknown targets", 1, 0)]
    overstated = certificate.get("least_capacity_kg", 0) - need.servicer_kg
    return [
        Residual("spare capacity", max(MARGIN_KG - need.shortfall_kg, 0), 0, "kg"),
        Residual("overstated need", max(overstated, 0), MARGIN_KG, "kg"),
    ]
