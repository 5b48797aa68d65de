"""The servicer's legs as the pricing of trips sees them: for every two stops, the few ways that can pay."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import Records, mass_ratio
from orbitbench.formulations.refueling.legs.ledger import DAY, Ints
from orbitbench.formulations.refueling.legs.relaxed import least_ratios
from orbitbench.formulations.refueling.legs.tables import ARCS_AT_ONCE, COARSE, FINE, Sampling, search_legs
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.mechanics.vectors import Floats

# A coarse table doubts its costs by much, so the likeliest legs from and to each stop are searched finely.
FINE_NEIGHBORS = 10


class Network(NamedTuple):
    """The relaxed ways of all arcs, in flat arrays, each arc's lightest first. A stop is a slot.

    Attributes:
        first_way: Where an arc's ways begin, at its destination times the number of stops plus its origin.
        ratio: Of the masses, by way.
        time: By way.
        typical_cost: By origin and destination, for a servicer with a tank a third full.
        lift: By stop, the least mass ratio from the station.
    """

    first_way: Ints
    ratio: Floats
    time: Floats
    typical_cost: Floats
    lift: Floats


class _Ways(NamedTuple):
    """A row a way, with the index of its arc."""

    arc: Ints
    ratio: Floats
    time: Floats

    def take(self, rows: Ints) -> "_Ways":
        return _Ways(self.arc[rows], self.ratio[rows], self.time[rows])


def build_network(mission: Mission, remaining_s: Callable[[], float]) -> Network | None:
    """Search the legs between all planes. There is no network if time runs out."""
    stops = mission.target_count + 1
    arcs = mission.arcs.T.ravel()
    is_flown = ~mission.in_round.ravel()
    is_small = mission.target_count <= FINE.most_targets
    ways = _search_ways(mission, arcs, np.flatnonzero(is_flown), FINE if is_small else COARSE, remaining_s)
    if ways and not is_small:
        cost = _typical_costs(mission, ways, stops)
        ranks = np.minimum(cost.argsort(axis=0).argsort(axis=0), cost.argsort(axis=1).argsort(axis=1))
        ranks[0] = ranks[:, 0] = 0
        is_likely = is_flown & (ranks.T.ravel() < FINE_NEIGHBORS)
        fine = _search_ways(mission, arcs, np.flatnonzero(is_likely), FINE, remaining_s)
        unlikely = ways.take(np.flatnonzero(~is_likely[ways.arc]))
        ways = fine and _join([unlikely, fine])
    if not ways:
        return None
    lightest = np.full(stops * stops, inf)
    np.minimum.at(lightest, ways.arc, ways.ratio)
    first_way = np.searchsorted(ways.arc, np.arange(stops * stops + 1))
    lift = least_ratios(lightest.reshape(stops, stops).T)
    return Network(first_way, ways.ratio, ways.time, _typical_costs(mission, ways, stops), lift)


def _typical_costs(mission: Mission, ways: _Ways, stops: int) -> Floats:
    rules = mission.rules
    per_kg = rules.per_kg + rules.per_time * DAY / rules.capacity_kg  # fuel is never free: it fills the tank
    fuel_kg = (rules.dry_kg + rules.capacity_kg / 3) * (ways.ratio - 1)
    costs = np.full(stops * stops, np.finfo(float).max / 4)  # finite, also when two are added
    np.minimum.at(costs, ways.arc, per_kg * fuel_kg + rules.per_time / mission.servicer_count * ways.time)
    return costs.reshape(stops, stops).T


def _search_ways(
    mission: Mission, arcs: Records, chosen: Ints, sampling: Sampling, remaining_s: Callable[[], float]
) -> _Ways | None:
    """The ways of the chosen arcs, a batch at a time: a large fleet's whole table would fill the memory."""
    rules = mission.rules
    is_hurried = rules.longest_duration < inf or not rules.per_kg
    steepest = inf if is_hurried else rules.per_time / mission.servicer_count / (rules.per_kg * rules.dry_kg)
    found = []
    for batch in np.array_split(chosen, len(chosen) // ARCS_AT_ONCE + 1):
        if remaining_s() <= 0:
            return None
        table = search_legs(arcs[batch], rules.longest_flight, sampling)
        for ways in _corners(mass_ratio(table.least_cost, rules.exhaust), table.soonest, steepest):
            found.append(ways._replace(arc=batch[ways.arc]))
    return _join(found)


def _corners(ratio: Floats, time: Floats, steepest: float) -> list[_Ways]:
    """The lower left convex hull of each row: the lightest ways, then the next of all rows, and so on.

    A hull ends where time costs more mass ratio than `steepest`.
    """
    rows = np.arange(len(ratio))
    corner = np.where(ratio == ratio.min(axis=1, keepdims=True), time, inf).argmin(axis=1)
    found = []
    while len(rows):
        found.append(_Ways(rows, ratio[rows, corner], time[rows, corner]))
        saved = found[-1].time[:, None] - time[rows]
        added = ratio[rows] - found[-1].ratio[:, None]
        slopes = np.divide(added, saved, out=np.full(saved.shape, inf), where=saved > 0)
        goes_on = slopes.min(axis=1) < steepest
        rows, corner = rows[goes_on], slopes.argmin(axis=1)[goes_on]
    return found


def _join(parts: list[_Ways]) -> _Ways:
    """All in the order of their arcs, and within an arc as given."""
    joined = _Ways(*map(np.concatenate, zip(*parts, strict=True)))
    return joined.take(joined.arc.argsort(kind="stable"))
