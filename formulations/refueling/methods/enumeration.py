"""Every route of a small fleet, each with a bound on what any timing of it can reach."""

from collections.abc import Iterator
from functools import cache
from itertools import permutations, product
from math import inf

import numpy as np

from orbitbench.formulations.refueling.legs.relaxed import Choices, corners, flown_before, leg_choices
from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.mission import Mission, Route

Round = tuple[int, ...]  # a plane's slots, in order of service
Trip = tuple[Round, ...]


def ranked_routes(mission: Mission, table: LegTable) -> Iterator[tuple[float, Route]]:
    """The routes that may fit the tank, lowest bound first."""
    bound = _RouteBound(mission, table)
    for least, trips in sorted((bound(trips), trips) for trips in _every_route(mission)):
        if least == inf:
            return
        tour = [plane for trip in trips for plane in (*(mission.plane_of[stop[0]] for stop in trip), 0)]
        rounds = sorted((stop for trip in trips for stop in trip), key=lambda stop: mission.plane_of[stop[0]])
        yield least, mission.route(tour, [(0,), *rounds])


def _every_route(mission: Mission) -> Iterator[tuple[Trip, ...]]:
    for rounds in product(*map(permutations, mission.planes[1:])):
        for order, restocks in product(permutations(rounds), product((False, True), repeat=len(rounds) - 1)):
            cuts = [k for k, restock in enumerate(restocks, 1) if restock]
            yield tuple(order[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True))


class _RouteBound:
    """The duration is at least the time to any one end: of a round, or of the servicer's last trip.

    `end` counts the stops before the one whose round is timed. Past it, it is negative and time is free.
    """

    def __init__(self, mission: Mission, table: LegTable) -> None:
        self.rules, self.demand, self.legs = mission.rules, mission.demand, leg_choices(mission, table)
        self.trip, self.leaving = cache(self._trip), cache(self._leaving)

    def __call__(self, trips: tuple[Trip, ...]) -> float:
        stops, bound = [stop for trip in trips for stop in trip], 0.0
        for end in [len(stops), *(k for k, stop in enumerate(stops) if len(stop) > 1)]:
            total = 0.0
            for trip in trips:
                total += self.trip(trip, min(max(end, -1), len(trip)))
                end -= len(trip)
            bound = max(bound, total)
        return bound

    def _trip(self, trip: Trip, end: int) -> float:
        rules, (mass, time) = self.rules, self.leaving(0, trip, end)
        if mass[0] > rules.dry + rules.capacity:
            return inf
        fuel = mass - rules.dry - sum(self.demand[slot] for stop in trip for slot in stop)
        return float(min(rules.per_kg * fuel + rules.per_time * time))

    def _leaving(self, here: int, trip: Trip, end: int) -> Choices:
        if not trip:
            return self._fly(here, 0, np.array([[self.rules.dry], [0.0]]), end >= 0)
        head = trip[0][0]
        arriving = self.leaving(head, trip[1:], max(end - 1, -1)) + self._round(trip[0], end == 0)
        return self._fly(here, head, arriving + np.array([[0.0], [self.rules.service]]), end >= 0)

    def _round(self, slots: Round, timed: bool) -> Choices:
        rules = self.rules
        state = np.array([[rules.sub_dry + self.demand[slots[0]]], [0.0]])
        if rules.returns and len(slots) > 1:
            state = self._fly(slots[-1], slots[0], state, timed)
        for k in range(len(slots) - 1, 0, -1):
            arriving = state + np.array([[self.demand[slots[k]]], [rules.service]])
            state = self._fly(slots[k - 1], slots[k], arriving, timed)
        return state - np.array([[rules.sub_dry], [0.0]])

    def _fly(self, origin: int, destination: int, arriving: Choices, timed: bool) -> Choices:
        return corners(flown_before(self.legs[origin, destination], arriving) * np.array([[1], [timed]]))
