"""The cheapest tour when every rule that ties its trips together is replaced by a price.

The tour has as many stops as there are planes, and remembers only the planes nearest to where it is, so it
may repeat some (the ng-routes of Baldacci, Mingozzi and Roberti, 2011). A kilogram at a stop has cost the
product of the mass ratios before it: its `lift`. The cost of the rest of the tour is concave in the lift,
so that interpolation between a few lifts errs only downward, as a bound may.
"""

from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.ledger import Ints
from orbitbench.formulations.refueling.legs.relaxed import Choices, least_ratios, leg_choices, round_choices
from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.mechanics.vectors import Floats

LIFTS = np.array([1, 1.04, 1.1, 1.2, 1.4, 1.8, 3, 10])  # over the least lift of a slot
REMEMBERED = 4  # planes; each one more doubles the states
FULLY_REMEMBERED = 8  # a tour of so few stops remembers them all
NEVER = 1e30  # a cost that is finite, so that interpolation gives no NaN
BARRED = -1  # in place of a memory, for a leg that repeats a plane


class Prices(NamedTuple):
    """Of each kilogram loaded, of a trip, of a visit to each plane, and of a delay to each end.

    End k is that of the round which begins at the k-th stop. The last end is the servicer's own.
    """

    load: float
    trip: float
    visit: Floats
    delay: Floats


class Trip(NamedTuple):
    """`first` counts the stops before it. `delays` says how much later it makes each end."""

    first: int
    planes: list[int]
    load_kg: float
    delays: Floats


class _Lookup(NamedTuple):
    """Where arrivals fall among the values: after which entry, how far to the next, how far past the end."""

    entry: Ints
    fraction: Floats
    beyond: Floats
    barred_cost: Floats


class Pricing:
    """The dynamic program over a mission's stops. A memory has one bit for each plane near the slot.

    Attributes:
        ratio: By origin, destination and way, as is `time`.
        handed_kg: By head and way to serve its plane, as is `round_time`.
        lifts: By slot, those at which the values are known.
        values: After `solve`, the least cost from arrival at a stop on, by stop, slot, memory and lift.
        from_station: After `solve`, the least cost of the trips that remain, by the stops already made.
    """

    def __init__(self, mission: Mission, table: LegTable) -> None:
        self.rules = mission.rules
        self.plane_of = mission.plane_of
        self.stop_count = mission.stop_count
        slots = len(mission.plane_of)
        legs = leg_choices(mission, table)
        self.ratio, self.time = _stack(list(legs.values())).reshape(2, slots, slots, -1)
        self.handed_kg, self.round_time = _stack(
            [round_choices(mission, legs, head) for head in range(slots)]
        )
        lightest = self.ratio[..., 0]
        self.lifts = np.outer(least_ratios(np.where(mission.in_round, np.inf, lightest)), LIFTS)
        self._memory_after = self._memories_after(mission.between_planes(lightest))

        # Most memories are lost on the way, so few of the moves differ.
        origins, destinations, _ = np.indices(self._memory_after.shape)
        moves = np.array([origins, destinations, self._memory_after])
        moves[:, self._memory_after == BARRED] = BARRED
        distinct, self._move_of = np.unique(moves.reshape(3, -1), axis=1, return_inverse=True)
        origin, destination, memory = distinct
        lifts_after = self.lifts[origin] * self.ratio[origin, destination].T[..., None]
        self._move_times = self.time[origin, destination].T[..., None]
        self._move_lookup = self._look_up(destination[:, None], memory[:, None], lifts_after)

    def _memories_after(self, plane_ratios: Floats) -> Ints:
        """By origin, destination and memory: the memory on arrival, or BARRED if the leg repeats a plane."""
        size = min(
            self.stop_count - 1, FULLY_REMEMBERED if self.stop_count <= FULLY_REMEMBERED else REMEMBERED
        )
        there_and_back = plane_ratios + plane_ratios.T
        np.fill_diagonal(there_and_back, np.inf)
        near = 1 + there_and_back[:, 1:].argsort(kind="stable")[self.plane_of, :size]
        bits = 1 << np.arange(size)
        has_bit = np.arange(1 << size)[:, None] & bits > 0
        planes = np.arange(self.stop_count + 1)
        is_remembered = has_bit @ (near[..., None] == planes)  # by slot, memory and plane
        is_remembered[0] = False
        is_remembered |= self.plane_of[:, None, None] == planes
        is_remembered[..., 0] = True  # the way home is priced apart
        memories = np.where(is_remembered[..., self.plane_of], BARRED, is_remembered[..., near] @ bits)
        return memories.swapaxes(1, 2)

    def _look_up(self, slot: Ints, memory: Ints, lift: Floats) -> _Lookup:
        place = np.interp(lift / self.lifts[slot, 0], LIFTS, np.arange(len(LIFTS)))
        below = np.minimum(place.astype(int), len(LIFTS) - 2)
        row = slot * self._memory_after.shape[-1] + memory.clip(0)
        is_barred = memory == BARRED
        beyond = np.where(is_barred, 0, lift - self.lifts[slot, -1]).clip(0)
        return _Lookup(row * len(LIFTS) + below, place - below, beyond, NEVER * is_barred)

    def _interpolate(self, stop: int, lookup: _Lookup) -> Floats:
        """The values of these arrivals. Past the last lift, they grow at least as an empty servicer's do."""
        values = self.values[stop].ravel()
        between = values.take(lookup.entry) + lookup.fraction * np.diff(values).take(lookup.entry)
        return between + self.prices.load * self.rules.dry_kg * lookup.beyond + lookup.barred_cost

    def solve(self, prices: Prices) -> float:
        """The cost of the cheapest tour at these prices."""
        self.prices = prices
        self._time_price = np.cumsum(prices.delay[::-1])[::-1]  # before a stop, time delays every later end
        slots = np.arange(len(self.plane_of))[:, None]
        self.values = np.empty((self.stop_count, len(slots), self._memory_after.shape[-1], len(LIFTS)))
        self.from_station = np.zeros(self.stop_count + 1)
        onward = np.full(self.values.shape[1:], NEVER)
        for stop in reversed(range(self.stop_count)):
            home = self._home_costs(stop, slots, self.lifts).min(axis=-1)
            service = self._service_costs(stop, slots, self.lifts).min(axis=-1)
            self.values[stop] = service[:, None] + np.minimum(home[:, None], onward)
            by_way = self._interpolate(stop, self._move_lookup) + self._time_price[stop] * self._move_times
            by_move = by_way.min(axis=0)
            onward = by_move[self._move_of.reshape(self._memory_after.shape)].min(axis=1)
            self.from_station[stop] = onward[0, 0, 0] + prices.trip - prices.load * self.rules.dry_kg
        return float(self.from_station[0])

    def _service_costs(self, stop: int, slot: Ints | int, lift: Floats) -> Floats:
        """For each way to serve the slot's plane at this stop."""
        prices = self.prices
        visit = self._time_price[stop] * self.rules.service + prices.visit[self.plane_of[slot], None]
        fuel = prices.load * lift[..., None] * self.handed_kg[slot]
        return visit + fuel + prices.delay[stop] * self.round_time[slot]

    def _home_costs(self, stop: int, slot: Ints | int, lift: Floats) -> Floats:
        """For each way home from this stop, with the trips that follow."""
        mass_kg = self.rules.dry_kg * lift[..., None] * self.ratio[slot, 0]
        flight = self._time_price[stop + 1] * self.time[slot, 0]
        return self.prices.load * mass_kg + flight + self.from_station[stop + 1]

    def _onward_costs(self, stop: int, slot: int, memory: int, lift: Floats) -> Floats:
        """For each slot as this stop, and each way there from `slot`."""
        if stop == self.stop_count:
            return np.full(self.ratio.shape[1:], NEVER)
        destinations = np.arange(len(self.lifts))[:, None]
        lookup = self._look_up(
            destinations, self._memory_after[slot, :, memory, None], lift * self.ratio[slot]
        )
        return self._interpolate(stop, lookup) + self._time_price[stop] * self.time[slot]

    def cheapest_trips(self, count: int) -> list[Trip]:
        """After `solve`: the trips of the cheapest tour, and the first trips of the next best, of `count`."""
        trips = []
        stops_made = 0
        while stops_made < self.stop_count:
            trips.append(self._trace_trip(stops_made))
            stops_made += len(trips[-1].planes)
        by_first_slot = self._onward_costs(0, 0, 0, np.array(1.0))[1:].min(axis=1)
        next_best = 1 + by_first_slot.argsort()[1:count]
        return trips + [self._trace_trip(0, slot) for slot in next_best]

    def _trace_trip(self, first: int, first_slot: int | None = None) -> Trip:
        """The cheapest trip after `first` stops, or the cheapest of those that begin at `first_slot`."""
        here = memory = 0
        lift = np.array(1.0)
        load_kg = -self.rules.dry_kg
        planes: list[int] = []
        delays = np.zeros(self.stop_count + 1)
        onward = self._onward_costs(first, here, memory, lift)
        for stop in range(first, self.stop_count):
            slot = int(onward.min(axis=1).argmin()) if planes or first_slot is None else first_slot
            way = onward[slot].argmin()
            delays[stop:] += self.time[here, slot, way] + self.rules.service
            memory = self._memory_after[here, slot, memory]
            lift = lift * self.ratio[here, slot, way]
            here = slot

            round_way = self._service_costs(stop, here, lift).argmin()
            load_kg += lift * self.handed_kg[here, round_way]
            delays[stop] += self.round_time[here, round_way]
            planes.append(int(self.plane_of[here]))
            home = self._home_costs(stop, here, lift)
            onward = self._onward_costs(stop + 1, here, memory, lift)
            if home.min() <= onward.min():
                break
        way_home = home.argmin()
        delays[first + len(planes) :] += self.time[here, 0, way_home]
        load_kg += self.rules.dry_kg * lift * self.ratio[here, 0, way_home]
        return Trip(first, planes, float(load_kg), delays)


def _stack(choices: list[Choices]) -> Floats:
    """One array by mass or time, list and way, in which a short list repeats its last way."""
    ways = np.arange(max(each.shape[1] for each in choices))
    return np.stack([each[:2].take(ways, axis=1, mode="clip") for each in choices], axis=1)
