"""A first plan: times for every arc, and a route."""

from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import Records, mass_ratio
from orbitbench.formulations.refueling.legs.ledger import DAY, Rules
from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.problems.mechanics.vectors import Floats

STEEPEST_LIFT = 3  # the logarithm of the most by which a far plane's fuel counts dearer
HOME_RESERVE = 1.1  # the first route keeps this share of the dry mass on coming home
STOPS_A_SPARE_RESTOCK = 10  # the annealer moves restocks but adds none, so the first route has spares
LEAST_SPARE_RESTOCKS = 2


class FirstTiming(NamedTuple):
    """The timed `arcs` by slot, and by plane the least `objective` and mass `ratio` of those."""

    arcs: Records
    objective: Floats
    ratio: Floats


def first_timing(mission: Mission, rules: Rules, table: LegTable) -> FirstTiming:
    """Time each arc as is best for a vehicle of middling mass."""
    mass_kg = rules.dry_kg + min(rules.capacity_kg, mission.demand_kg.sum()) / 3
    tilt_from_station = mission.arcs["tilt"][0, :, None]
    lifted_kg = mass_kg * np.exp(np.minimum(tilt_from_station / rules.exhaust, STEEPEST_LIFT))
    per_kg = rules.per_kg + rules.per_time * DAY / rules.capacity_kg  # fuel is never free: it fills the tank
    per_cost = per_kg * lifted_kg / mission.exhaust
    per_time = rules.per_time / np.where(mission.in_round, mission.stop_count, 1)  # rounds go side by side
    objectives = per_cost[..., None] * table.cost + per_time[..., None] * table.flight
    best = objectives.argmin(axis=-1, keepdims=True)

    def at_best(by_sample: Floats) -> Floats:
        return np.take_along_axis(by_sample, best, axis=-1)[..., 0]

    arcs = mission.arcs.copy()
    arcs["flight"] = at_best(table.flight)
    arcs["split"] = at_best(table.split)
    ratio = mass_ratio(mission.between_planes(at_best(table.cost)), rules.exhaust)
    return FirstTiming(arcs, mission.between_planes(at_best(objectives)), ratio)


def first_route(mission: Mission, timing: FirstTiming) -> Route:
    """Always on to the nearest plane, with a restock whenever the tank is too small."""
    rules, payload_kg = mission.rules, mission.plane_demand_kg
    mass_kg = full_kg = rules.dry_kg + rules.capacity_kg
    unvisited = list(range(1, len(mission.planes)))
    tour = [0]
    while unvisited:
        here = tour[-1]
        plane = unvisited[timing.objective[here, unvisited].argmin()]
        mass_kg = mass_kg / timing.ratio[here, plane] - payload_kg[plane]
        if here and mass_kg / timing.ratio[plane, 0] < HOME_RESERVE * rules.dry_kg:
            tour.append(0)
            mass_kg = full_kg
        else:
            tour.append(plane)
            unvisited.remove(plane)
    spares = tour.count(0) + len(mission.planes) // STOPS_A_SPARE_RESTOCK + LEAST_SPARE_RESTOCKS
    return Route.of(tour + [0] * spares, mission.planes)
