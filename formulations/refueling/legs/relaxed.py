"""Legs and rounds as the bounds see them: with no waits, and a little cheaper and faster than they can be.

Masses are linear in a leg's ratio, and so is every cost that a bound puts on a choice. Of all the ways to fly
a leg or a round, only the corners of their convex hull can then be the best.
"""

from itertools import combinations

import numpy as np

from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.mechanics.vectors import Floats

Choices = Floats  # a row of masses or mass ratios, and a row of times
STEEPEST = 30.0  # the logarithm of a mass ratio beyond any tank


def corners(choices: Choices) -> Choices:
    """The lower left convex hull, lightest first."""
    hull = choices[:, np.lexsort(choices[::-1])]
    hull = hull[:, np.r_[True, hull[1, 1:] < np.minimum.accumulate(hull[1])[:-1]]]
    while True:
        mass, time = np.diff(hull)
        convex = mass[:-1] * time[1:] > mass[1:] * time[:-1]
        if convex.all():
            return hull
        hull = hull[:, np.r_[True, convex, True]]


def leg_choices(mission: Mission, table: LegTable) -> dict[tuple[int, int], Choices]:
    """By origin and destination, without those too fast to pay even for an empty vehicle."""
    rules, choices = mission.rules, {}
    ratios = np.exp(np.minimum(table.least_cost / mission.exhaust[..., None], STEEPEST))
    for i, j in np.ndindex(mission.arcs.shape):
        hull = corners(np.array([ratios[i, j], table.soonest[i, j]]))
        costs = rules.per_kg * min(rules.dry, rules.sub_dry) * hull[0] + rules.per_time * hull[1]
        choices[i, j] = hull[:, : costs.argmin() + 1]
    return choices


def round_choices(mission: Mission, legs: dict[tuple[int, int], Choices], head: int) -> Choices:
    """The mass that `head` must receive, and how long its round then takes. Backward, over subsets."""
    rules, demand = mission.rules, mission.demand
    others = [slot for slot in mission.planes[mission.plane_of[head]] if slot != head]
    home = np.array([[rules.sub_dry + demand[head]], [0.0]])

    def leaving(slot: int, left: frozenset[int]) -> Choices:
        ways = [flown_before(legs[slot, stop], arriving[stop, left - {stop}]) for stop in left]
        if not left:
            ways = [flown_before(legs[slot, head], home) if rules.returns and others else home]
        return corners(np.hstack(ways))

    arriving: dict[tuple[int, frozenset[int]], Choices] = {}
    for left in (frozenset(c) for size in range(len(others)) for c in combinations(others, size)):
        for slot in set(others) - left:
            arriving[slot, left] = leaving(slot, left) + np.array([[demand[slot]], [rules.service]])
    return leaving(head, frozenset(others)) - np.array([[rules.sub_dry], [0.0]])


def flown_before(leg: Choices, after: Choices) -> Choices:
    """Every way to fly a leg, and then go on with one of these masses and times."""
    return np.array([np.multiply.outer(leg[0], after[0]).ravel(), np.add.outer(leg[1], after[1]).ravel()])


def stacked(choices: list[Choices]) -> Floats:
    """One array (2, len(choices), most), in which a short list repeats its last choice."""
    columns = np.arange(max(each.shape[1] for each in choices))
    return np.stack([each.take(columns, axis=1, mode="clip") for each in choices], axis=1)


def least_ratios(ratios: Floats) -> Floats:
    """The least mass ratio from the station to each slot, by any way."""
    reach = np.r_[1.0, ratios[0, 1:]]
    while ((closer := np.minimum(reach, (reach[:, None] * ratios).min(axis=0))) < reach).any():
        reach = closer
    return reach
