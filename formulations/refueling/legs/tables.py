"""For every two slots, the cheapest leg at each of many flight times, whenever it has to depart."""

from math import ceil, pi
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import NEAR_LINE, SHORTEST, Records, transfers
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.orbits import TURN

GOLDEN = (5**0.5 - 1) / 2
MARGIN = 2e-4  # the share of a cost by which the search may have missed its minimum
# Within the first revolution dips hide between samples, and dear arcs skirt the Earth outside the wedge.
DASH_MARGIN, DASH_COST = 0.02, 1.3
ARCS_AT_ONCE = 4000


class Sampling(NamedTuple):
    """Flights end at `offsets` (in half turns) from each of so many whole `revolutions`, where costs dip."""

    offsets: tuple[float, ...]
    revolutions: int
    split_steps: int
    dip_steps: int


FINE = Sampling((-1, -0.75, -0.5, -0.375, -0.25, -0.125, -0.0625, 0, 0.125, 0.25, 0.5, 0.75), 24, 8, 6)
COARSE = Sampling((-0.25, 0), 12, 2, 0)
ROUGH = Sampling((0,), 4, 0, 0)


def sampling_for(targets: int, seconds: float) -> Sampling:
    """The finest that suits the fleet, and that a slow machine would finish in this time."""
    for sampling, most, seconds_an_arc in ((FINE, 40, 4e-3), (COARSE, 250, 2e-4)):
        if targets <= most and targets**2 * seconds_an_arc <= seconds:
            return sampling
    return ROUGH


class LegTable(NamedTuple):
    """Arrays by origin, destination and sample.

    For a bound, a sample stands for all flights from `soonest` up to its own, at `least_cost`.
    """

    flight: Floats
    split: Floats
    cost: Floats
    soonest: Floats
    least_cost: Floats


def leg_table(arcs: Records, longest: float, sampling: Sampling) -> LegTable:
    last = ceil(longest / TURN) + 1
    turns = np.arange(last + 1)
    if last > sampling.revolutions:
        turns = np.unique(
            np.r_[np.geomspace(1, last, sampling.revolutions).round(), last - 2, last - 1, last, 0]
        )
    ends = np.add.outer(TURN * turns, pi * np.array(sampling.offsets)).ravel() - NEAR_LINE
    skipped = TURN * np.repeat(np.diff(turns, prepend=-1) - 1, len(sampling.offsets))
    flat = arcs.ravel()
    flight = (np.r_[0, ends, np.inf] - flat["lead"][:, None] % TURN).clip(SHORTEST, longest)
    flight[:, 0] = SHORTEST
    split, cost = np.empty((2, *flight.shape))
    for start in range(0, len(flat), ARCS_AT_ONCE):
        cut = slice(start, start + ARCS_AT_ONCE)
        split[cut], cost[cut] = _search(flat[cut], flight[cut], sampling)
    soonest = (np.c_[0 * flight[:, 0], flight[:, :-1]] - np.r_[0, skipped, 0]).clip(0)
    doubted = np.where(soonest < TURN, np.minimum(cost * (1 - DASH_MARGIN), DASH_COST), cost * (1 - MARGIN))
    least = np.maximum(doubted, 2 * np.sin(flat["tilt"] / 2)[:, None])
    return LegTable(*(column.reshape(*arcs.shape, -1) for column in (flight, split, cost, soonest, least)))


def _search(arcs: Records, flight: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
    """The best splits and their costs. The sample nearest to each dip is moved down into it, in place."""
    tilt, lead = (np.broadcast_to(arcs[name][:, None], flight.shape) for name in ("tilt", "lead"))
    split, cost = _best_split(tilt, lead, flight, sampling.split_steps)
    around = np.pad(cost, ((0, 0), (1, 1)), constant_values=np.inf)
    dips = np.nonzero((cost < around[:, :-2]) & (cost <= around[:, 2:]))
    times = np.pad(flight, ((0, 0), (1, 1)), mode="edge")
    low, high = times[:, :-2][dips], times[:, 2:][dips]
    for step in range(1, sampling.dip_steps + 1):
        trials = (flight[dips] + np.outer((-1, 1), high - low) * 0.4**step).clip(low, high)
        for trial in trials:
            found = _best_split(tilt[dips], lead[dips], trial, sampling.split_steps)
            better = found[1] < cost[dips]
            for column, values in zip((flight, split, cost), (trial, *found), strict=True):
                column[dips] = np.where(better, values, column[dips])
    return split, cost


def _best_split(tilt: Floats, lead: Floats, flight: Floats, steps: int) -> tuple[Floats, Floats]:
    """Golden sections. An arc flown backward costs the same, so the splits up to a half are enough."""
    offset = (lead + flight + pi / 2) % pi - pi / 2
    split, cost = np.full(flight.shape, 0.5), transfers(tilt, lead, -offset / 2, flight)[0]
    tilted = tilt > 0
    tilt, lead, flight, offset = (values[tilted] for values in (tilt, lead, flight, offset))

    def cost_at(root: Floats) -> Floats:  # a steep plane's best split is small, and the square spreads those
        return transfers(tilt, lead, -offset * root**2 / 2, flight)[0]

    near, far, best = (np.full(tilt.shape, root) for root in (0.0, 1.0, 1 - GOLDEN))
    least = cost_at(best)
    for _ in range(steps):
        trial = near + far - best
        better = (found := cost_at(trial)) < least
        best, worse, least = (
            np.where(better, trial, best),
            np.where(better, best, trial),
            np.fmin(found, least),
        )
        near, far = np.where(worse < best, worse, near), np.where(worse < best, far, worse)
    split[tilted] = np.where(least < cost[tilted], best**2 / 2, 0.5)
    cost[tilted] = np.minimum(least, cost[tilted])
    return split, cost
