"""A first plan: times for every arc, and a route."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import Records, drifts, mass_ratio
from orbitbench.formulations.refueling.legs.ledger import DAY, NEXT_SERVICER, Rules
from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.problems.mechanics.vectors import Floats

STEEPEST_LIFT = 3  # the logarithm of the most by which a far plane's fuel counts dearer
USUAL_LEAD = np.pi / 2  # the mean angle between two places on the ring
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
    side_by_side = np.where(mission.in_round, mission.stop_count, mission.servicer_count)
    per_time = rules.per_time / side_by_side
    objectives = per_cost[..., None] * table.cost + per_time[..., None] * table.flight
    # The table has the ends of a drifting arc where they are at time 0. On most days they are farther apart.
    drifting = drifts(mission.arcs)
    objectives[drifting] += per_cost[drifting, None] * 2 * USUAL_LEAD / (3 * table.flight[drifting])
    best = objectives.argmin(axis=-1, keepdims=True)

    def at_best(by_sample: Floats) -> Floats:
        return np.take_along_axis(by_sample, best, axis=-1)[..., 0]

    arcs = mission.arcs.copy()
    arcs["flight"] = at_best(table.flight)
    arcs["split"] = at_best(table.split)
    ratio = mass_ratio(mission.between_planes(at_best(table.cost)), rules.exhaust)
    return FirstTiming(arcs, mission.between_planes(at_best(objectives)), ratio)


def first_route(mission: Mission, timing: FirstTiming) -> Route:
    """All targets, shared among the servicers: in turn by urgency, or else as stretches of one tour."""
    windows = mission.slots[["latest", "earliest"]].tolist()
    rounds = [sorted(slots, key=windows.__getitem__) for slots in mission.planes]
    urgency = [windows[slots[0]] for slots in rounds]
    order = [plane for plane in _nearest_first(mission, timing, range(1, len(rounds)), urgency) if plane]
    count = mission.servicer_count
    shares = [order[k::count] for k in range(count)] if mission.has_windows else np.array_split(order, count)
    tour: list[int] = []
    for planes in shares:
        tour += [NEXT_SERVICER, *_nearest_first(mission, timing, planes, urgency)]
    return Route.of(tour[1:], rounds)


def _nearest_first(
    mission: Mission, timing: FirstTiming, planes: Iterable[int], urgency: list[tuple[float, float]]
) -> list[int]:
    """Always on to the nearest of the most urgent planes, with a restock whenever the tank is too small."""
    rules, payload_kg = mission.rules, mission.plane_demand_kg
    mass_kg = full_kg = rules.dry_kg + rules.capacity_kg
    unvisited = sorted(planes)
    least_spares = (len(unvisited) + 1) // STOPS_A_SPARE_RESTOCK + LEAST_SPARE_RESTOCKS
    tour = [0]
    while unvisited:
        here = tour[-1]
        plane = min(unvisited, key=lambda plane: (urgency[plane], timing.objective[here, plane]))
        mass_kg = mass_kg / timing.ratio[here, plane] - payload_kg[plane]
        if here and mass_kg / timing.ratio[plane, 0] < HOME_RESERVE * rules.dry_kg:
            tour.append(0)
            mass_kg = full_kg
        else:
            tour.append(plane)
            unvisited.remove(plane)
    return tour + [0] * (tour.count(0) + least_spares)
