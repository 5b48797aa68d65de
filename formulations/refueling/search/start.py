"""A first plan: times for every arc, and a route."""

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import Records
from orbitbench.formulations.refueling.legs.ledger import DAY, Rules
from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.problems.mechanics.vectors import Floats


def first_timing(mission: Mission, rules: Rules, table: LegTable) -> tuple[Records, Floats, Floats]:
    """Each arc as is best for a vehicle of middling mass; between planes, its objective and mass ratio."""
    mass = rules.dry + min(rules.capacity, mission.demand.sum()) / 3
    lifted = mass * np.exp(np.minimum(mission.arcs["tilt"][0, :, None] / rules.exhaust, 3))
    per_kg = rules.per_kg + rules.per_time * DAY / rules.capacity  # fuel is never free, for it fills the tank
    per_time = rules.per_time / np.where(mission.in_round, len(mission.planes) - 1, 1)
    objectives = (per_kg * lifted / mission.exhaust)[..., None] * table.cost + per_time[
        ..., None
    ] * table.flight
    best, arcs = objectives.argmin(axis=-1, keepdims=True), mission.arcs.copy()
    arcs["flight"], arcs["split"], objective, cost = (
        np.take_along_axis(values, best, -1)[..., 0]
        for values in (table.flight, table.split, objectives, table.cost)
    )
    ratio = np.exp(np.minimum(mission.between_planes(cost) / rules.exhaust, 30))
    return arcs, mission.between_planes(objective), ratio


def first_route(mission: Mission, apart: Floats, ratios: Floats) -> Route:
    """Always on to the nearest plane, with a restock whenever the tank is too small, and some to spare."""
    rules, payloads = mission.rules, np.bincount(mission.plane_of, mission.demand)
    left, tour, mass = list(range(1, len(payloads))), [0], rules.dry + rules.capacity
    while left:
        plane = left[apart[tour[-1], left].argmin()]
        mass = mass / ratios[tour[-1], plane] - payloads[plane]
        if tour[-1] and mass / ratios[plane, 0] < 1.1 * rules.dry:
            tour.append(0)
            mass = rules.dry + rules.capacity
        else:
            tour.append(plane)
            left.remove(plane)
    return mission.route(tour + [0] * (tour.count(0) + len(payloads) // 10 + 2))
