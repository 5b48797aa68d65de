"""What the plane changes alone prove: a bound on the objective, and that a target is out of reach.

A burn at the radius R changes the angular momentum by at most R times its size. So any legs that lead from
one circle to another, at an angle i to it, cost at least 2 v sin(i/2) in all.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from orbitbench.problems.check import Residual
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import SPEED_M_S

MOST_ROUTED = 8
MARGIN_KG = 0.01


def proven_bound(instance: Refueling) -> float:
    """The objective if phasing were free and instant, and the tank had no limit."""
    planes = instance.planes()
    sizes = sorted(map(len, planes), reverse=True)
    services = max(before + size for before, size in enumerate(sizes))
    return instance.objective.of(_least_fuel(instance, planes), services * instance.service_days)


def _least_fuel(instance: Refueling, planes: list[list[int]]) -> float:
    """Fuel adds up over payloads. The planes farthest apart are routed; the rest pay only the way out."""
    sets = [[0], *planes]
    order, starts = np.concatenate(sets), np.cumsum([0, *map(len, sets[:-1])])
    costs = (
        SPEED_M_S * instance.orbits().plane_changes()[np.ix_(order, order)] / instance.servicer.exhaust_m_s
    )
    costs = np.minimum.reduceat(np.minimum.reduceat(costs, starts, axis=0), starts, axis=1)
    demand = np.add.reduceat(np.array([0, *(t.demand_kg for t in instance.targets)])[order], starts)
    routed, reach = [0], _shortest_from(costs[:1], costs)
    while len(routed) <= MOST_ROUTED and reach.min(axis=0).max() > 1e-12:
        routed.append(int(reach.min(axis=0).argmax()))
        reach = np.vstack([reach, _shortest_from(costs[routed[-1:]], costs)])
    alongside = reach.min(axis=0) <= 1e-12
    payloads = np.bincount(reach.argmin(axis=0)[alongside], demand[alongside], len(routed)).astype(float)
    others = demand[~alongside] @ np.expm1(reach[0, ~alongside])
    return float(others + _best_trips(np.exp(reach[:, routed]), payloads, instance.servicer.dry_mass_kg))


def _shortest_from(reach: Floats, costs: Floats) -> Floats:
    while ((closer := (reach.T + costs).min(axis=0, keepdims=True)) < reach - 1e-15).any():
        reach = closer
    return reach


def _best_trips(ratios: Floats, payloads: Floats, dry_kg: float) -> float:
    """The least fuel over all ways to cut the stops 1, 2, ... into trips from stop 0, by subsets."""
    ratio, payload = ratios.tolist(), payloads.tolist()
    arriving: dict[int, dict[int, float]] = {0: {0: dry_kg}}  # the least mass, by set left and stop
    fuel, stops = {0: 0.0}, range(1, len(payload))
    for members in (members for size in stops for members in combinations(stops, size)):
        whole = sum(1 << i for i in members)
        arriving[whole] = {
            i: payload[i] + min(ratio[i][j] * mass for j, mass in arriving[whole ^ 1 << i].items())
            for i in members
        }
        leaving = min(ratio[0][i] * mass for i, mass in arriving[whole].items())
        least, part = leaving - dry_kg - sum(payload[i] for i in members), whole
        while part := (part - 1) & whole:
            least = min(least, fuel[part] + fuel[whole ^ part])
        fuel[whole] = least
    return max(fuel[max(fuel)], 0.0)


class Need(NamedTuple):
    """The least loads with which the servicer could visit `target`, and that could serve its plane."""

    target: str
    plane: list[str]
    angle_deg: float
    one_way_m_s: float
    servicer_kg: float
    sub_servicer_kg: float
    shortfall_kg: float


def least_needs(instance: Refueling) -> list[Need]:
    """For each plane, the need at whichever of its targets comes nearest to fitting the tanks."""
    changes, primary, sub = instance.orbits().plane_changes(), instance.servicer, instance.sub_vehicle()
    found = []
    for slots in instance.planes():
        names = [instance.targets[slot - 1].name for slot in slots]
        demand = np.array([instance.targets[slot - 1].demand_kg for slot in slots])
        within = np.exp(SPEED_M_S * changes[np.ix_(slots, slots)] / sub.exhaust_m_s)
        round_trip = within.max(axis=1) ** (1 + instance.sub_servicers_return)
        handed = within @ demand + (sub.dry_mass_kg + demand) * (round_trip - 1)
        out = np.exp(SPEED_M_S * changes[0, slots] / primary.exhaust_m_s)
        load, held = (
            (primary.dry_mass_kg * out + handed) * out - primary.dry_mass_kg,
            handed * (len(slots) > 1),
        )
        shortfall = np.maximum(load - primary.capacity_kg, held - sub.capacity_kg)
        k = int(shortfall.argmin())
        change = changes[0, slots[k]]
        angle = np.degrees(2 * np.arcsin(min(change / 2, 1)))
        found.append(
            Need(names[k], names, *map(float, (angle, SPEED_M_S * change, load[k], held[k], shortfall[k])))
        )
    return found


def check_certificate(instance: Refueling, certificate: Mapping[str, Any]) -> list[Residual]:
    """The named `target` must need more than the tanks hold, and at least the `least_capacity_kg` stated."""
    need = next((need for need in least_needs(instance) if certificate.get("target") in need.plane), None)
    if need is None:
        return [Residual("unknown targets", 1, 0)]
    overstated = certificate.get("least_capacity_kg", 0) - need.servicer_kg
    return [
        Residual("spare capacity", max(MARGIN_KG - need.shortfall_kg, 0), 0, "kg"),
        Residual("overstated need", max(overstated, 0), MARGIN_KG, "kg"),
    ]
