"""The cheapest tour when every rule that ties its trips together is replaced by a price.

The tour has as many stops as there are planes, and remembers only the planes nearest to where it is, so it
may repeat some (the ng-routes of Baldacci, Mingozzi and Roberti, 2011). A kilogram at a stop has cost the
product of the mass ratios before it: its `lift`. The cost of the rest of the tour is concave in the lift,
so that interpolation between a few lifts errs only downward, as a bound may.
"""

from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.ledger import Ints
from orbitbench.formulations.refueling.legs.relaxed import least_ratios, leg_choices, round_choices, stacked
from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.mechanics.vectors import Floats

LIFTS = np.array([1, 1.04, 1.1, 1.2, 1.4, 1.8, 3, 10])  # over the least lift of a slot
MEMORY = 4  # planes
NEVER, BARRED = 1e30, -1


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


class Reach(NamedTuple):
    """Where arrivals fall among the values: after which entry, how far to the next, how far past the end."""

    entry: Ints
    fraction: Floats
    beyond: Floats
    barred: Floats


class Pricing:
    """`values[k][slot, memory, lift]` is the least cost from arrival at the k-th stop on."""

    def __init__(self, mission: Mission, table: LegTable) -> None:
        self.rules, self.plane_of, self.stops = mission.rules, mission.plane_of, len(mission.planes) - 1
        slots, legs = len(mission.demand), leg_choices(mission, table)
        self.ratio, self.time = stacked(list(legs.values())).reshape(2, slots, slots, -1)
        self.handed, self.round_time = stacked([round_choices(mission, legs, j) for j in range(slots)])
        self.lifts = np.outer(least_ratios(np.where(mission.in_round, np.inf, self.ratio[..., 0])), LIFTS)
        self.memory_after = self._memories(mission.between_planes(self.ratio[..., 0]))
        # Most memories are lost on the way, so few of the moves differ.
        origin, destination, _ = np.indices(self.memory_after.shape)
        moves = np.where(
            self.memory_after == BARRED, BARRED, np.array([origin, destination, self.memory_after])
        )
        (i, j, memory), self.move_of = np.unique(moves.reshape(3, -1), axis=1, return_inverse=True)
        self.move_times = self.time[i, j].T[..., None]
        self.move_reach = self._reach(
            j[:, None], memory[:, None], self.lifts[i] * self.ratio[i, j].T[..., None]
        )

    def _memories(self, apart: Floats) -> Ints:
        """By origin, destination and memory: the memory on arrival, or BARRED if the leg repeats a plane."""
        size = min(self.stops - 1, MEMORY + (self.stops <= 8) * MEMORY)
        apart = apart + apart.T + np.diag(np.full(len(apart), np.inf))
        near = 1 + apart[:, 1:].argsort(kind="stable")[self.plane_of, :size]
        bits, planes = 1 << np.arange(size), np.arange(self.stops + 1)
        remembered = (np.arange(1 << size)[:, None] & bits > 0) @ (near[..., None] == planes)
        remembered[0] = False
        remembered |= (self.plane_of[:, None, None] == planes) | (planes == 0)  # the way home is priced apart
        return np.where(remembered[..., self.plane_of], BARRED, remembered[..., near] @ bits).swapaxes(1, 2)

    def _reach(self, slot: Ints, memory: Ints, lift: Floats) -> Reach:
        place = np.interp(lift / self.lifts[slot, 0], LIFTS, np.arange(len(LIFTS)))
        below = np.minimum(place.astype(int), len(LIFTS) - 2)
        row = slot * self.memory_after.shape[-1] + memory.clip(0)
        beyond = np.where(memory == BARRED, 0, lift - self.lifts[slot, -1]).clip(0)
        return Reach(row * len(LIFTS) + below, place - below, beyond, NEVER * (memory == BARRED))

    def _value(self, k: int, reach: Reach) -> Floats:
        """Past the last lift, the cost grows at least as an empty servicer's does."""
        values = self.values[k].ravel()
        between = values.take(reach.entry) + reach.fraction * np.diff(values).take(reach.entry)
        return between + self.prices.load * self.rules.dry * reach.beyond + reach.barred

    def solve(self, prices: Prices) -> float:
        """The cost of the cheapest tour."""
        self.prices, self.hurry = prices, np.cumsum(prices.delay[::-1])[::-1]
        slots, dry = np.arange(len(self.plane_of)), prices.load * self.rules.dry
        self.values = np.empty((self.stops, len(slots), self.memory_after.shape[-1], len(LIFTS)))
        self.from_station = np.zeros(self.stops + 1)
        onward = np.full(self.values.shape[1:], NEVER)
        for k in reversed(range(self.stops)):
            home = self._home(k, slots[:, None], self.lifts).min(axis=-1)
            stay = self._stay(k, slots[:, None], self.lifts).min(axis=-1)
            self.values[k] = stay[:, None] + np.minimum(home[:, None], onward)
            moves = (self._value(k, self.move_reach) + self.hurry[k] * self.move_times).min(axis=0)
            onward = moves[self.move_of.reshape(self.memory_after.shape)].min(axis=1)
            self.from_station[k] = onward[0, 0, 0] + prices.trip - dry
        return float(self.from_station[0])

    def _stay(self, k: int, slot: Ints | int, lift: Floats) -> Floats:
        """For each way to serve the slot's plane at the k-th stop."""
        prices = self.prices
        fixed = self.hurry[k] * self.rules.service + prices.visit[self.plane_of[slot], None]
        return (
            fixed
            + prices.load * lift[..., None] * self.handed[slot]
            + prices.delay[k] * self.round_time[slot]
        )

    def _home(self, k: int, slot: Ints | int, lift: Floats) -> Floats:
        """For each way home from the k-th stop, with the trips that follow."""
        mass = self.rules.dry * lift[..., None] * self.ratio[slot, 0]
        return self.prices.load * mass + self.hurry[k + 1] * self.time[slot, 0] + self.from_station[k + 1]

    def _onward(self, k: int, slot: int, memory: int, lift: Floats) -> Floats:
        """For each slot as the k-th stop, and each way there."""
        if k == self.stops:
            return np.full(self.ratio.shape[1:], NEVER)
        slots, memories = np.arange(len(self.lifts))[:, None], self.memory_after[slot, :, memory, None]
        reach = self._reach(slots, memories, lift * self.ratio[slot])
        return self._value(k, reach) + self.hurry[k] * self.time[slot]

    def trips(self, count: int) -> list[Trip]:
        """The trips of the cheapest tour, and the first trips of the next best."""
        starts = self._onward(0, 0, 0, np.array(1.0))[1:].min(axis=1).argsort()[1:count] + 1
        tour = [self._follow(0)]
        while (first := tour[-1].first + len(tour[-1].planes)) < self.stops:
            tour.append(self._follow(first))
        return tour + [self._follow(0, start) for start in starts]

    def _follow(self, first: int, start: int | None = None) -> Trip:
        slot, memory, lift, load = 0, 0, np.array(1.0), -self.rules.dry
        planes: list[int] = []
        delays, costs = np.zeros(self.stops + 1), self._onward(first, 0, 0, np.array(1.0))
        for k in range(first, self.stops):
            stop = int(costs.min(axis=1).argmin()) if planes or start is None else start
            way = costs[stop].argmin()
            delays[k:] += self.time[slot, stop, way] + self.rules.service
            slot, memory, lift = (
                stop,
                self.memory_after[slot, stop, memory],
                lift * self.ratio[slot, stop, way],
            )
            way = self._stay(k, slot, lift).argmin()
            load += lift * self.handed[slot, way]
            delays[k] += self.round_time[slot, way]
            planes.append(int(self.plane_of[slot]))
            home, costs = self._home(k, slot, lift), self._onward(k + 1, slot, memory, lift)
            if home.min() <= costs.min():
                break
        delays[first + len(planes) :] += self.time[slot, 0, home.argmin()]
        return Trip(
            first, planes, float(load + self.rules.dry * lift * self.ratio[slot, 0, home.argmin()]), delays
        )
