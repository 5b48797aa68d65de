"""The trips that cost less than the prices of their visits: a dynamic program, backward from the station.

A label is the end of a trip: a stop, the mass on arrival there, and which of the planes near that stop it
goes on to visit. It forgets all others, so a trip may repeat a plane after a long way round (the ng-routes of
Baldacci, Mingozzi and Roberti, 2011). Masses are rounded down to a grid. Both only add trips or make them
cheaper, as a bound may.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitbench.formulations.refueling.legs.ledger import Bools, Ints
from orbitbench.formulations.refueling.legs.network import Network
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.mechanics.kernels import kernel
from orbitbench.problems.mechanics.vectors import Floats

REMEMBERED = 7  # planes near a stop, one bit each
MEMORIES = 1 << REMEMBERED
BARRED = -1  # in place of a memory, for a leg that repeats a plane
NO_CELL = -1
# The grid has about so many masses over all stops, within these numbers a stop.
GRID_SIZE, FEWEST_MASSES, MOST_MASSES = 50_000, 256, 768
NO_GAIN = 1e-12  # a label that is cheaper by less is no better

# The quick pricing leads each stop back to so many others, with so many labels a mass.
QUICK_ORIGINS = 12
QUICK_LABELS = 2


class Prices(NamedTuple):
    """What a visit to each plane earns, and what a radian of a servicer's time costs."""

    visit: Floats
    time: float


class Trip(NamedTuple):
    """The planes in their order, the objective of its fuel, and the time that it takes."""

    planes: tuple[int, ...]
    fuel_cost: float
    time: float


class Priced(NamedTuple):
    """The cheapest trips; and the least reduced cost of a trip, and of a kilogram loaded, or else 0."""

    trips: list[Trip]
    least: float
    least_a_kg: float


class _Grid(NamedTuple):
    """The masses of the labels.

    Attributes:
        step_kg: Between two masses.
        mass_kg: By level.
        handed_kg: By stop.
        lift: By stop, the least mass ratio from the station.
    """

    dry_kg: float
    full_kg: float
    per_kg: float
    service: float
    step_kg: float
    mass_kg: Floats
    handed_kg: Floats
    lift: Floats


class _Labels(NamedTuple):
    """A cell for each memory, stop and level, as one flat index.

    Attributes:
        cost: Reduced, from the arrival on. It is infinite in an empty cell.
        onward: The cell of the next stop.
        way: The way to fly there.
        memories: By stop and level, those whose cells are filled.
        filled: How many those are.
    """

    cost: Floats
    onward: NDArray[np.int32]
    way: NDArray[np.int32]
    memories: NDArray[np.int8]
    filled: Ints


class Labeling:
    """The pricing of one mission's trips. The rounds of sub-servicers are free in it."""

    def __init__(self, mission: Mission, network: Network) -> None:
        rules = mission.rules
        self._network = network
        self._plane_of = mission.plane_of[network.slot]
        stops = len(network.lift)
        handed_kg = mission.least_handed_kg[network.slot]
        levels = int(np.clip(GRID_SIZE // stops, FEWEST_MASSES, MOST_MASSES))
        step_kg = rules.capacity_kg / levels
        # Every stop must raise the level. One that hands over too little gets a level that weighs nothing.
        weightless = len(set(self._plane_of[1:][handed_kg[1:] < step_kg]))
        mass_kg = rules.dry_kg + step_kg * np.arange(-weightless, levels + 1).clip(0)
        full_kg = rules.dry_kg + rules.capacity_kg
        self._grid = _Grid(
            rules.dry_kg, full_kg, rules.per_kg, rules.service, step_kg, mass_kg, handed_kg, network.lift
        )
        cells = MEMORIES * stops * len(mass_kg)
        self._labels = _Labels(
            cost=np.full(cells, inf),
            onward=np.empty(cells, np.int32),
            way=np.empty(cells, np.int32),
            memories=np.empty((stops, len(mass_kg), MEMORIES), np.int8),
            filled=np.zeros((stops, len(mass_kg)), np.int64),
        )
        self._memory_before = _memories_before(self._plane_of, network.typical_cost)
        self._forgets = np.count_nonzero(self._memory_before, axis=-1) == 0

    def price(self, prices: Prices, trip_count: int, is_quick: bool, is_open: Bools | None = None) -> Priced:
        """Find the cheapest trip from each first stop.

        Args:
            prices: The duals.
            trip_count: The most trips to return.
            is_quick: Whether to search only the likeliest. The least costs are then no bounds.
            is_open: By plane, whether it may be visited. Default: all.
        """
        network = self._network
        earning = prices.visit[self._plane_of]
        earning[0] = -inf
        if is_open is not None:
            earning[~is_open[self._plane_of]] = -inf
        # A visit's price pays for the legs on both sides of it, so half of it counts toward one.
        origins = (network.typical_cost.T - earning / 2).argsort(kind="stable")
        costs, cells, ways, least_a_kg = _extend_labels(
            self._grid,
            self._labels,
            network.first_way,
            network.ratio,
            network.time,
            self._memory_before,
            self._forgets,
            np.ascontiguousarray(origins),
            QUICK_ORIGINS if is_quick else len(origins),
            earning,
            prices.time,
            QUICK_LABELS if is_quick else MEMORIES,
        )
        cheapest = [stop for stop in costs.argsort(kind="stable")[:trip_count] if costs[stop] < 0]
        trips = [self._trace(cells[stop], ways[stop], costs[stop], prices) for stop in cheapest]
        return Priced(trips, costs.min(initial=0), least_a_kg)

    def _trace(self, cell: int, way: int, reduced_cost: float, prices: Prices) -> Trip:
        stops, levels = self._labels.filled.shape
        planes = []
        time = self._network.time[way]
        while cell != NO_CELL:
            planes.append(int(self._plane_of[cell // levels % stops]))
            time += self._grid.service + self._network.time[self._labels.way[cell]]
            cell = int(self._labels.onward[cell])
        return Trip(tuple(planes), reduced_cost + prices.visit[planes].sum() - prices.time * time, time)


def _memories_before(plane_of: Ints, typical_cost: Floats) -> NDArray[np.int8]:
    """By stop, the stop before it and memory: the memory there, or BARRED if the leg repeats a plane."""
    stops, planes = len(plane_of), np.arange(plane_of.max() + 1)
    distance = np.full((len(planes), stops), inf)
    np.minimum.at(distance, plane_of, typical_cost + typical_cost.T)
    distance[0] = distance[plane_of, np.arange(stops)] = inf
    near = distance.T.argsort(kind="stable")[:, :REMEMBERED]
    bits = 1 << np.arange(near.shape[1])
    has_bit = np.arange(MEMORIES)[:, None] & bits > 0
    before = np.empty((stops, stops, MEMORIES), np.int8)
    for stop in range(stops):
        is_visited = np.zeros((MEMORIES, len(planes)), bool)
        is_visited[:, near[stop]] = has_bit
        is_visited[:, plane_of[stop]] = True
        is_visited[:, 0] = False
        before[stop] = np.where(is_visited[:, plane_of], BARRED, is_visited[:, near] @ bits).T
    return before


@kernel
def _extend_labels(
    grid: _Grid,
    labels: _Labels,
    first_way: Ints,
    ratio: Floats,
    time: Floats,
    memory_before: NDArray[np.int8],
    forgets: Bools,
    origins: Ints,
    origin_count: int,
    earning: Floats,
    time_price: float,
    most_labels: int,
) -> tuple[Floats, Ints, Ints, float]:
    """Fill the labels, lightest first.

    Returns:
        By first stop, the least reduced cost of a trip, its first cell and its way from the station; and the
        least reduced cost for a kilogram loaded.
    """
    stops, levels = labels.filled.shape
    for stop in range(stops):
        for level in range(levels):
            for k in range(labels.filled[stop, level]):
                labels.cost[(labels.memories[stop, level, k] * stops + stop) * levels + level] = inf
            labels.filled[stop, level] = 0
    # By stop and memory: the least cost of a label that is no heavier and remembers no more.
    to_beat = np.full((stops, MEMORIES), inf)
    trip_cost = np.full(stops, inf)
    trip_cell = np.zeros(stops, np.int64)
    trip_way = np.zeros(stops, np.int64)
    least_a_kg = 0.0

    for level in range(levels):
        mass = grid.mass_kg[level]
        for stop in range(stops):
            is_end = stop == 0  # the station has one label: the empty tank
            for _ in range(int(level == 0) if is_end else most_labels):
                memory, cell, cost = 0, NO_CELL, 0.0 if is_end else inf
                for k in range(labels.filled[stop, level]):
                    other = int(labels.memories[stop, level, k])
                    other_cell = (other * stops + stop) * levels + level
                    if labels.cost[other_cell] < min(cost, to_beat[stop, other] - NO_GAIN):
                        memory, cell, cost = other, other_cell, labels.cost[other_cell]
                if cost == inf:
                    break
                is_cheapest = cost < to_beat[stop, MEMORIES - 1]
                larger = memory
                while larger < MEMORIES:  # each memory that holds this one
                    to_beat[stop, larger] = min(to_beat[stop, larger], cost)
                    larger = (larger + 1) | memory

                for way in range(first_way[stop * stops], first_way[stop * stops + 1] * is_cheapest):
                    if mass * ratio[way] <= grid.full_kg:
                        whole = cost + grid.per_kg * mass * (ratio[way] - 1) + time_price * time[way]
                        least_a_kg = min(least_a_kg, whole / (mass * ratio[way] - grid.dry_kg + NO_GAIN))
                        if whole < trip_cost[stop]:
                            trip_cost[stop], trip_cell[stop], trip_way[stop] = whole, cell, way

                for origin in origins[stop, : stops if is_end else origin_count]:
                    if earning[origin] == -inf or (forgets[stop, origin] and not is_cheapest):
                        continue
                    remembered = 0 if is_end or forgets[stop, origin] else memory_before[stop, origin, memory]
                    if remembered == BARRED:
                        continue
                    handed = grid.handed_kg[origin]
                    served = cost + time_price * grid.service - earning[origin]
                    slower = inf
                    for way in range(first_way[stop * stops + origin], first_way[stop * stops + origin + 1]):
                        fuel = mass * (ratio[way] - 1)
                        reached = served + grid.per_kg * fuel + time_price * time[way]
                        if reached >= slower or (mass + fuel + handed) * grid.lift[origin] > grid.full_kg:
                            break
                        slower = reached
                        if reached >= to_beat[origin, remembered]:
                            continue
                        higher = level + max(int((fuel + handed) / grid.step_kg), 1)
                        if higher >= levels:
                            break
                        new = (remembered * stops + origin) * levels + higher
                        if labels.cost[new] == inf:
                            labels.memories[origin, higher, labels.filled[origin, higher]] = remembered
                            labels.filled[origin, higher] += 1
                        if reached < labels.cost[new]:
                            labels.cost[new], labels.onward[new], labels.way[new] = reached, cell, way
    return trip_cost, trip_cell, trip_way, least_a_kg
