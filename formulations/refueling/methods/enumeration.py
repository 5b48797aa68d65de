"""Every route of a small fleet, each with a bound on what any timing of it can reach."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, pairwise, permutations, product
from math import inf

from orbitbench.formulations.refueling.legs.ledger import ON_TIME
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

MOST_ENUMERATED = 6  # targets; for one servicer they have 23,040 routes, and seven have 322,560
MOST_TIMED = 600  # routes
FIRST_LOOK = Cooling(0.2, 1e-4)
FIRST_LOOK_STEPS_A_TARGET = 400
FINALISTS = 6
DATED_CARE = 4  # the timings that meet windows or catch a drifting target take so many times longer to find

Round = tuple[int, ...]  # a plane's slots, in order of service
Trip = tuple[Round, ...]
Tour = tuple[Trip, ...]  # one servicer's
Ranked = list[tuple[float, tuple[Tour, ...]]]  # a bound, and the route that it holds for


def time_routes(search: Search, ranked: Ranked, seed: int, effort: float, best: Found) -> list[Found]:
    """Time the `ranked` routes in the order of their bounds, until no other can beat the `best` so far.

    Returns:
        The best of that first look, and then its finalists, each timed with care.
    """
    care = DATED_CARE if search.mission.is_dated else 1
    steps = care * FIRST_LOOK_STEPS_A_TARGET * search.mission.target_count
    timed = [best]
    for bound, tours in ranked[: int(effort * MOST_TIMED)]:
        if search.is_cut_short or (not best.excess_kg and bound >= best.objective):
            break
        timed.append(search.run(as_route(search.mission, tours), steps, (seed,), FIRST_LOOK))
        best = min(best, timed[-1], key=rank)
    finalists = sorted(timed, key=rank)[:FINALISTS]
    return [best, *(search.time_route(found.route, (seed,), care * effort) for found in finalists)]


def rank_routes(mission: Mission, table: LegTable) -> Ranked:
    """The routes that may fit the tank and the windows, each after its bound, the lowest first."""
    bound_of = _RouteBound(mission, table)
    bounded = ((bound_of(tours), tours) for tours in _every_route(mission))
    return sorted((bound, tours) for bound, tours in bounded if bound < inf)


def _every_route(mission: Mission) -> Iterator[tuple[Tour, ...]]:
    for rounds in product(*(_every_round(mission, slots) for slots in mission.planes[1:])):
        for shares in _partitions(list(filter(None, rounds)), mission.servicer_count):
            yield from product(*map(_every_tour, shares))


def _every_round(mission: Mission, slots: list[int]) -> Iterator[Round]:
    """Each order of the required slots with any of the optional ones. It may be empty."""
    optional = [slot for slot in slots if mission.is_optional[slot]]
    for count in range(len(optional) + 1):
        for skipped in combinations(optional, count):
            yield from permutations(slot for slot in slots if slot not in skipped)


def _partitions(rounds: list[Round], most: int) -> Iterator[list[list[Round]]]:
    """Each way to share the rounds among at most so many servicers, which are all alike."""
    if not rounds:
        yield []
        return
    first, *rest = rounds
    for shares in _partitions(rest, most):
        for k in range(len(shares)):
            yield [*shares[:k], [first, *shares[k]], *shares[k + 1 :]]
        if len(shares) < most:
            yield [[first], *shares]


def _every_tour(rounds: list[Round]) -> Iterator[Tour]:
    for order, restocks in product(permutations(rounds), product((False, True), repeat=len(rounds) - 1)):
        cuts = [k for k, restock in enumerate(restocks, 1) if restock]
        yield tuple(order[start:end] for start, end in pairwise([0, *cuts, len(order)]))


def as_route(mission: Mission, tours: tuple[Tour, ...]) -> Route:
    """The route in which each servicer flies one of these tours."""
    legs = []
    for servicer, trips in enumerate(tours):
        for trip in trips:
            for head, *others in trip:
                legs += [(servicer, 0, head), *((servicer, head, slot) for slot in others)]
            legs.append((servicer, 0, 0))
    return mission.route_of(legs)


class _RouteBound:
    """The duration is at least the time to any one end: of a round, or of a servicer's last trip.

    `end` counts the stops before the one whose round is timed. Past it, it is negative and time is free.
    The duration is also at least the servicers' mean time, and what the visits take within their windows.
    """

    def __init__(self, mission: Mission, table: LegTable) -> None:
        self.rules = mission.rules
        self.demand_kg = mission.demand_kg
        self.windows = mission.slots[["earliest", "latest"]].tolist()
        self.skip_costs = {slot: cost for slot, cost in enumerate(mission.slots["skip_cost"]) if cost < inf}
        self.is_dated = mission.is_dated
        self.legs = leg_choices(mission, table)
        self.tour_bound = cache(self._tour_bound)
        self.bound_to_end = cache(self._bound_to_end)
        self.trip_bound = cache(self._trip_bound)
        self.leaving = cache(self._leaving)

    def __call__(self, tours: tuple[Tour, ...]) -> float:
        served = {slot for trips in tours for trip in trips for slots in trip for slot in slots}
        skip_cost = sum(cost for slot, cost in self.skip_costs.items() if slot not in served)
        if len(tours) < 2:
            return skip_cost + sum(map(self.tour_bound, tours))
        fuel_costs = [self.bound_to_end(trips, -1) for trips in tours]
        if inf in fuel_costs:
            return inf
        hastes = [self.tour_bound(trips) - fuel for trips, fuel in zip(tours, fuel_costs, strict=True)]
        shared = sum(self.bound_to_end(trips, len(served), 1 / len(tours)) for trips in tours)
        return skip_cost + max(sum(fuel_costs) + max(hastes), shared)

    def _tour_bound(self, trips: Tour) -> float:
        stops = [slots for trip in trips for slots in trip]
        ends = [len(stops), *(k for k, slots in enumerate(stops) if len(slots) > 1)]
        bound = max(self._bound_to_end(trips, end) for end in ends)
        if not self.is_dated:
            return bound
        end = self._soonest_end(trips)
        return inf if end == inf else max(bound, self._bound_to_end(trips, -1) + self.rules.per_time * end)

    def _soonest_end(self, trips: Tour) -> float:
        """The end of a tour if legs took no time. It is infinite if even that misses a deadline."""
        ready = end = 0.0
        for slots in (slots for trip in trips for slots in trip):
            finish = ready
            for slot in slots:
                earliest, latest = self.windows[slot]
                if finish > latest + ON_TIME:
                    return inf
                finish = max(finish, earliest) + self.rules.service
                ready = finish if slot == slots[0] else ready
            end = max(end, finish)
        return inf if end > self.rules.longest_duration + ON_TIME else end

    def _bound_to_end(self, trips: Tour, end: int, time_share: float = 1.0) -> float:
        total = 0.0
        for trip in trips:
            total += self.trip_bound(trip, min(max(end, -1), len(trip)), time_share)
            end -= len(trip)
        return total

    def _trip_bound(self, trip: Trip, end: int, time_share: float) -> float:
        rules = self.rules
        mass_kg, time = self.leaving(0, trip, end)
        if mass_kg[0] > rules.dry_kg + rules.capacity_kg:
            return inf
        delivered_kg = sum(self.demand_kg[slot] for slots in trip for slot in slots)
        fuel_kg = mass_kg - rules.dry_kg - delivered_kg
        return float(min(rules.per_kg * fuel_kg + time_share * rules.per_time * time))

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
