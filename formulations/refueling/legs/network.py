"""The servicer's legs as the pricing of trips sees them: for every two stops, the few ways that can pay."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import drifts, mass_ratio
from orbitbench.formulations.refueling.legs.ledger import DAY, Ints
from orbitbench.formulations.refueling.legs.relaxed import least_ratios
from orbitbench.formulations.refueling.legs.sectors import Stops, cut_sectors, search_phasing
from orbitbench.formulations.refueling.legs.tables import (
    ARCS_AT_ONCE,
    COARSE,
    FINE,
    FINEST,
    Sampling,
    search_legs,
)
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.mechanics.vectors import Floats

# A coarse table doubts its costs by much, so the likeliest legs from and to each stop are searched finely.
FINE_NEIGHBORS = 10


class Network(NamedTuple):
    """The relaxed ways of all arcs, in flat arrays, each arc's lightest first.

    Attributes:
        slot: By stop. A target that drifts has a stop for each sector in which it may be met.
        first_way: Where an arc's ways begin, at its destination times the number of stops plus its origin.
        ratio: Of the masses, by way.
        time: By way.
        typical_cost: By origin and destination, for a servicer with a tank a third full.
        lift: By stop, the least mass ratio from the station.
    """

    slot: Ints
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


NO_WAYS = _Ways(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


def build_network(mission: Mission, objective: float, remaining_s: Callable[[], float]) -> Network | None:
    """Search the legs between all planes.

    Args:
        mission: The instance.
        objective: That of a plan that keeps the rules, or infinity. No better plan lasts so long that its
            time alone costs more, which limits how far a target can drift.
        remaining_s: The run's clock. There is no network if time runs out.
    """
    rules = mission.rules
    latest = min(rules.longest_duration, objective / rules.per_time if rules.per_time else inf)
    stops = cut_sectors(mission, latest)
    count = len(stops.slot)
    destination, origin = stops.slot[np.indices((count, count)).reshape(2, -1)]
    is_flown = ~mission.in_round[origin, destination]
    is_drifting = drifts(mission.arcs)[origin, destination]
    frozen = _frozen_ways(mission, stops, np.flatnonzero(is_flown & ~is_drifting), remaining_s)
    if frozen is None or remaining_s() <= 0:
        return None
    ways = _join([frozen, _drifting_ways(mission, stops, np.flatnonzero(is_flown & is_drifting))])
    lightest = np.full(count * count, inf)
    np.minimum.at(lightest, ways.arc, ways.ratio)
    return Network(
        slot=stops.slot,
        first_way=np.searchsorted(ways.arc, np.arange(count * count + 1)),
        ratio=ways.ratio,
        time=ways.time,
        typical_cost=_typical_costs(mission, ways, count),
        lift=least_ratios(lightest.reshape(count, count).T),
    )


def _frozen_ways(
    mission: Mission, stops: Stops, chosen: Ints, remaining_s: Callable[[], float]
) -> _Ways | None:
    """The ways of the chosen arcs, whose ends do not drift."""
    if mission.target_count <= FINE.most_targets:
        return _search_ways(mission, stops, chosen, FINE, remaining_s)
    coarse = _search_ways(mission, stops, chosen, COARSE, remaining_s)
    if coarse is None:
        return None
    cost = _typical_costs(mission, coarse, len(stops.slot))
    ranks = np.minimum(cost.argsort(axis=0).argsort(axis=0), cost.argsort(axis=1).argsort(axis=1))
    ranks[0] = ranks[:, 0] = 0
    is_likely = ranks.T.ravel() < FINE_NEIGHBORS
    fine = _search_ways(mission, stops, chosen[is_likely[chosen]], FINEST, remaining_s)
    if fine is None:
        return None
    return _join([coarse.take(np.flatnonzero(~is_likely[coarse.arc])), fine])


def _drifting_ways(mission: Mission, stops: Stops, chosen: Ints) -> _Ways:
    """The ways of the chosen arcs, which lead to or from a sector: those of its kind, for each arc."""
    if not len(chosen):
        return NO_WAYS
    exhaust = mission.rules.exhaust
    destination, origin = np.divmod(chosen, len(stops.slot))
    phasing = search_phasing(mission, stops, origin, destination)
    kind_count = len(phasing.edges)
    found = []
    for kinds in np.array_split(np.arange(kind_count), kind_count // ARCS_AT_ONCE + 1):
        excess, soonest = phasing.samples(kinds)
        for ways in _corners(mass_ratio(excess, exhaust), soonest, _steepest_haste(mission)):
            found.append(ways._replace(arc=kinds[ways.arc]))
    by_kind = _join(found)
    starts = np.searchsorted(by_kind.arc, np.arange(kind_count + 1))
    counts = np.diff(starts)[phasing.kind]
    leg = np.repeat(np.arange(len(chosen)), counts)
    place = np.arange(len(leg)) - np.searchsorted(leg, leg)
    ways = by_kind.take(starts[phasing.kind[leg]] + place)
    return _Ways(chosen[leg], ways.ratio * mass_ratio(phasing.plane_change[leg], exhaust), ways.time)


def _typical_costs(mission: Mission, ways: _Ways, stops: int) -> Floats:
    rules = mission.rules
    per_kg = rules.per_kg + rules.per_time * DAY / rules.capacity_kg  # fuel is never free: it fills the tank
    fuel_kg = (rules.dry_kg + rules.capacity_kg / 3) * (ways.ratio - 1)
    costs = np.full(stops * stops, np.finfo(float).max / 4)  # finite, also when two are added
    np.minimum.at(costs, ways.arc, per_kg * fuel_kg + rules.per_time / mission.servicer_count * ways.time)
    return costs.reshape(stops, stops).T


def _search_ways(
    mission: Mission, stops: Stops, chosen: Ints, sampling: Sampling, remaining_s: Callable[[], float]
) -> _Ways | None:
    """The ways of the chosen arcs, a batch at a time: a large fleet's whole table would fill the memory."""
    rules = mission.rules
    found = [NO_WAYS]
    for start in range(0, len(chosen), ARCS_AT_ONCE):
        if remaining_s() <= 0:
            return None
        batch = chosen[start : start + ARCS_AT_ONCE]
        destination, origin = np.divmod(batch, len(stops.slot))
        arcs = mission.arcs[stops.slot[origin], stops.slot[destination]]
        table = search_legs(arcs, rules.longest_flight, sampling)
        ratio = mass_ratio(table.least_cost, rules.exhaust)
        for ways in _corners(ratio, table.soonest, _steepest_haste(mission)):
            found.append(ways._replace(arc=batch[ways.arc]))
    return _join(found)


def _steepest_haste(mission: Mission) -> float:
    """The most mass ratio that a radian of time can be worth, which it is to an empty servicer."""
    rules = mission.rules
    if rules.longest_duration < inf or not rules.per_kg:
        return inf
    return rules.per_time / mission.servicer_count / (rules.per_kg * rules.dry_kg)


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
