"""Every route of a small fleet, each with a bound on what any timing of it can reach."""

from collections.abc import Iterator
from functools import cache
from itertools import islice, pairwise, permutations, product
from math import inf

from orbitbench.formulations.refueling.legs.relaxed import (
    Choices,
    corners,
    leg_choices,
    one_choice,
    prepend_leg,
)
from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.formulations.refueling.search.runs import Cooling, Found, Search, rank

MOST_ENUMERATED = 6  # targets; they have 23,040 routes, and seven have 322,560
MOST_TIMED = 600  # routes
FIRST_LOOK = Cooling(0.2, 1e-4)
FIRST_LOOK_STEPS_A_TARGET = 400
FINALISTS = 6

Round = tuple[int, ...]  # a plane's slots, in order of service
Trip = tuple[Round, ...]


def time_every_route(search: Search, seed: int, effort: float, best: Found) -> list[Found]:
    """Time the routes in the order of their bounds, until no other can beat the `best` so far.

    Returns:
        The best of that first look, and then its finalists, each timed with care.
    """
    steps = FIRST_LOOK_STEPS_A_TARGET * search.mission.target_count
    timed = [best]
    for bound, route in islice(rank_routes(search.mission, search.table), int(effort * MOST_TIMED)):
        if search.is_cut_short or (not best.overload_kg and bound >= best.objective):
            break
        timed.append(search.run(route, steps, (seed,), FIRST_LOOK))
        best = min(best, timed[-1], key=rank)
    finalists = sorted(timed, key=rank)[:FINALISTS]
    return [best, *(search.time_route(found.route, (seed,), effort) for found in finalists)]


def rank_routes(mission: Mission, table: LegTable) -> Iterator[tuple[float, Route]]:
    """The routes that may fit the tank, each after its bound, the lowest first."""
    bound_of = _RouteBound(mission, table)
    for bound, trips in sorted((bound_of(trips), trips) for trips in _every_route(mission)):
        if bound == inf:
            return
        yield bound, _as_route(mission, trips)


def _every_route(mission: Mission) -> Iterator[tuple[Trip, ...]]:
    for rounds in product(*map(permutations, mission.planes[1:])):
        for order, restocks in product(permutations(rounds), product((False, True), repeat=len(rounds) - 1)):
            cuts = [k for k, restock in enumerate(restocks, 1) if restock]
            yield tuple(order[start:end] for start, end in pairwise([0, *cuts, len(order)]))


def _as_route(mission: Mission, trips: tuple[Trip, ...]) -> Route:
    tour = []
    rounds: list[Round] = [(0,)] * len(mission.planes)
    for trip in trips:
        for slots in trip:
            plane = mission.plane_of[slots[0]]
            tour.append(plane)
            rounds[plane] = slots
        tour.append(0)
    return Route.of(tour, rounds)


class _RouteBound:
    """The duration is at least the time to any one end: of a round, or of the servicer's last trip.

    `end` counts the stops before the one whose round is timed. Past it, it is negative and time is free.
    """

    def __init__(self, mission: Mission, table: LegTable) -> None:
        self.rules = mission.rules
        self.demand_kg = mission.demand_kg
        self.legs = leg_choices(mission, table)
        self.trip_bound = cache(self._trip_bound)
        self.leaving = cache(self._leaving)

    def __call__(self, trips: tuple[Trip, ...]) -> float:
        stops = [slots for trip in trips for slots in trip]
        ends = [len(stops), *(k for k, slots in enumerate(stops) if len(slots) > 1)]
        return max(self._bound_to_end(trips, end) for end in ends)

    def _bound_to_end(self, trips: tuple[Trip, ...], end: int) -> float:
        total = 0.0
        for trip in trips:
            total += self.trip_bound(trip, min(max(end, -1), len(trip)))
            end -= len(trip)
        return total

    def _trip_bound(self, trip: Trip, end: int) -> float:
        rules = self.rules
        mass_kg, time = self.leaving(0, trip, end)
        if mass_kg[0] > rules.dry_kg + rules.capacity_kg:
            return inf
        delivered_kg = sum(self.demand_kg[slot] for slots in trip for slot in slots)
        fuel_kg = mass_kg - rules.dry_kg - delivered_kg
        return float(min(rules.per_kg * fuel_kg + rules.per_time * time))

    def _leaving(self, here: int, trip: Trip, end: int) -> Choices:
        """The servicer's mass on leaving `here` for the rest of a trip, and the time that counts."""
        if not trip:
            return self._fly(here, 0, one_choice(self.rules.dry_kg), is_timed=end >= 0)
        head = trip[0][0]
        onward = self.leaving(head, trip[1:], max(end - 1, -1))
        arriving = onward + self._round(trip[0], is_timed=end == 0) + one_choice(time=self.rules.service)
        return self._fly(here, head, arriving, is_timed=end >= 0)

    def _round(self, slots: Round, is_timed: bool) -> Choices:
        """The fuel that a round takes from the servicer, and the time that counts."""
        rules = self.rules
        leaving = one_choice(rules.sub_dry_kg + self.demand_kg[slots[0]])
        if rules.sub_servicers_return and len(slots) > 1:
            leaving = self._fly(slots[-1], slots[0], leaving, is_timed)
        for destination, origin in pairwise(reversed(slots)):
            arriving = leaving + one_choice(self.demand_kg[destination], rules.service)
            leaving = self._fly(origin, destination, arriving, is_timed)
        return leaving - one_choice(rules.sub_dry_kg)

    def _fly(self, origin: int, destination: int, arriving: Choices, is_timed: bool) -> Choices:
        leaving = prepend_leg(self.legs[origin, destination], arriving)
        if not is_timed:
            leaving[1] = 0
        return corners(leaving)
