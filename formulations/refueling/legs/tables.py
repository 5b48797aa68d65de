"""For every two slots, the cheapest leg at each of many flight times, whenever it has to depart."""

from math import ceil, inf, pi
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import (
    NEAR_LINE,
    OFF_TURN,
    SHORTEST_FLIGHT,
    Records,
    drifts,
    transfers,
)
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.orbits import TURN

GOLDEN = (5**0.5 - 1) / 2
EVEN_SPLIT = 0.5
DIP_SHRINK = 0.4  # each step into a dip is this share of the one before
# Within the first revolution dips hide between samples, and dear arcs skirt the Earth outside the wedge.
DASH_MARGIN = 0.02
DASH_COST = 1.3
ARCS_AT_ONCE = 4000  # bounds the memory of a large fleet


class Sampling(NamedTuple):
    """How finely the legs are searched.

    Attributes:
        offsets: Where flights end, in half turns from each whole revolution, at which the costs dip.
        revolutions: How many numbers of revolutions are tried.
        split_steps: Of the search for a flight's best split.
        dip_steps: Of the search for the bottom of a dip.
        margin: The share of a cost by which the search may have missed its minimum.
        most_targets: The largest fleet that it suits.
        seconds_an_arc: What it takes on a slow machine.
    """

    offsets: tuple[float, ...]
    revolutions: int
    split_steps: int
    dip_steps: int
    margin: float
    most_targets: float
    seconds_an_arc: float


FINE = Sampling(
    offsets=(-1, -0.75, -0.5, -0.375, -0.25, -0.125, -0.0625, 0, 0.125, 0.25, 0.5, 0.75),
    revolutions=24,
    split_steps=8,
    dip_steps=6,
    margin=2e-4,
    most_targets=40,
    seconds_an_arc=4e-3,
)
# A bound takes each sample to be as fast as the one before it. Near the dips these lie 23 minutes apart.
FINEST = FINE._replace(
    offsets=(-1, -0.75, -0.625, -0.5, *(step / 32 for step in range(-13, 5)), 0.1875, 0.25, 0.375, 0.5, 0.75),
    seconds_an_arc=9e-3,
)
COARSE = Sampling(
    (-0.25, 0), revolutions=12, split_steps=2, dip_steps=0, margin=0.05, most_targets=250, seconds_an_arc=2e-4
)
ROUGH = Sampling(
    (0,), revolutions=4, split_steps=0, dip_steps=0, margin=0.5, most_targets=inf, seconds_an_arc=0
)


def choose_sampling(target_count: int, seconds: float) -> Sampling:
    """The finest that suits the fleet, and that a slow machine would finish in this time."""
    for sampling in (FINE, COARSE):
        if target_count <= sampling.most_targets and target_count**2 * sampling.seconds_an_arc <= seconds:
            return sampling
    return ROUGH


class LegTable(NamedTuple):
    """Arrays by origin, destination and sample.

    A sample can be flown with its `flight` and `split`, at its `cost`. For a bound it stands for all flights
    from `soonest` up to its own, at `least_cost`.

    An arc that drifts is searched as if its ends were frozen at time 0. Since on some day they may be side by
    side, for a bound its cheapest sample is the plane change alone, in no time.
    """

    flight: Floats
    split: Floats
    cost: Floats
    soonest: Floats
    least_cost: Floats


def search_legs(arcs: Records, longest_flight: float, sampling: Sampling) -> LegTable:
    """The table of these arcs, with flights from the shortest to the longest."""
    turns = _revolutions(longest_flight, sampling.revolutions)
    ends = np.add.outer(TURN * turns, pi * np.array(sampling.offsets)).ravel() - NEAR_LINE
    flat = arcs.ravel()
    flight = np.r_[0, ends, inf] - flat["lead"][:, None] % TURN
    flight = flight.clip(SHORTEST_FLIGHT, longest_flight)
    split, cost = np.empty((2, *flight.shape))
    for start in range(0, len(flat), ARCS_AT_ONCE):
        cut = slice(start, start + ARCS_AT_ONCE)
        split[cut], cost[cut] = _search_samples(flat[cut], flight[cut], sampling)

    # A sample also stands for the revolutions before it that were not tried.
    skipped = TURN * np.repeat(np.diff(turns, prepend=-1) - 1, len(sampling.offsets))
    previous_flight = np.c_[np.zeros(len(flat)), flight[:, :-1]]
    soonest = (previous_flight - np.r_[0, skipped, 0]).clip(0)
    dash_cost = np.minimum(cost * (1 - max(DASH_MARGIN, sampling.margin)), DASH_COST)
    doubted_cost = np.where(soonest < TURN, dash_cost, cost * (1 - sampling.margin))
    plane_change = 2 * np.sin(flat["tilt"] / 2)
    least_cost = np.maximum(doubted_cost, plane_change[:, None])
    drifting = np.flatnonzero(drifts(flat))
    cheapest = cost[drifting].argmin(axis=1)
    least_cost[drifting] = inf
    least_cost[drifting, cheapest] = least_plane_change(flat[drifting])
    soonest[drifting] = 0
    flight[drifting] = (flight[drifting] - OFF_TURN).clip(SHORTEST_FLIGHT)
    columns = (flight, split, cost, soonest, least_cost)
    return LegTable(*(column.reshape(*arcs.shape, -1) for column in columns))


def least_plane_change(arcs: Records) -> Floats:
    """The least cost of each arc: the change of angular momentum, over the longer lever."""
    before, after = arcs["rate"] ** (-1 / 3), arcs["goal_rate"] ** (-1 / 3)
    change = np.hypot(after - before, 2 * np.sqrt(before * after) * np.sin(arcs["tilt"] / 2))
    return change / np.maximum(before, after) ** 2


def _revolutions(longest_flight: float, most: int) -> Floats:
    """Every number of revolutions, or if those are too many, a geometric choice and the last three."""
    last = ceil(longest_flight / TURN) + 1
    if last <= most:
        return np.arange(last + 1.0)
    return np.unique(np.r_[0, np.geomspace(1, last, most).round(), last - 2, last - 1, last])


def _search_samples(arcs: Records, flight: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
    """The best splits and their costs. The sample nearest to each dip is moved down into it, in place."""
    tilt = np.broadcast_to(arcs["tilt"][:, None], flight.shape)
    lead = np.broadcast_to(arcs["lead"][:, None], flight.shape)
    split, cost = _best_split(tilt, lead, flight, sampling.split_steps)

    padded_cost = np.pad(cost, ((0, 0), (1, 1)), constant_values=inf)
    dips = np.nonzero((cost < padded_cost[:, :-2]) & (cost <= padded_cost[:, 2:]))
    padded_flight = np.pad(flight, ((0, 0), (1, 1)), mode="edge")
    low = padded_flight[:, :-2][dips]
    high = padded_flight[:, 2:][dips]
    for step in range(1, sampling.dip_steps + 1):
        shifts = np.outer((-1, 1), high - low) * DIP_SHRINK**step
        for trial in (flight[dips] + shifts).clip(low, high):
            trial_split, trial_cost = _best_split(tilt[dips], lead[dips], trial, sampling.split_steps)
            is_better = trial_cost < cost[dips]
            flight[dips] = np.where(is_better, trial, flight[dips])
            split[dips] = np.where(is_better, trial_split, split[dips])
            cost[dips] = np.where(is_better, trial_cost, cost[dips])
    return split, cost


def _best_split(tilt: Floats, lead: Floats, flight: Floats, steps: int) -> tuple[Floats, Floats]:
    """The split of least cost, and that cost, by golden sections."""
    offset = (lead + flight + pi / 2) % pi - pi / 2
    split = np.full(flight.shape, EVEN_SPLIT)
    cost, _ = transfers(tilt, lead, -offset * EVEN_SPLIT, flight)
    is_tilted = tilt > 0
    tilt, lead, flight, offset = (values[is_tilted] for values in (tilt, lead, flight, offset))

    # An arc flown backward costs the same, so the splits up to the even one are enough. A steep plane's best
    # split is small, so the search is in the split's root.
    def cost_at(root: Floats) -> Floats:
        return transfers(tilt, lead, -offset * root**2 * EVEN_SPLIT, flight)[0]

    low = np.zeros(tilt.shape)
    high = np.ones(tilt.shape)
    best = np.full(tilt.shape, 1 - GOLDEN)
    least = cost_at(best)
    for _ in range(steps):
        trial = low + high - best
        trial_cost = cost_at(trial)
        is_better = trial_cost < least
        worse = np.where(is_better, best, trial)
        best = np.where(is_better, trial, best)
        least = np.fmin(trial_cost, least)
        low = np.where(worse < best, worse, low)
        high = np.where(worse < best, high, worse)
    split[is_tilted] = np.where(least < cost[is_tilted], best**2 * EVEN_SPLIT, EVEN_SPLIT)
    cost[is_tilted] = np.minimum(least, cost[is_tilted])
    return split, cost
