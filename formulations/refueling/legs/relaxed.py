"""Legs and rounds as the bounds see them: with no waits, and a little cheaper and faster than they can be.

Masses are linear in a leg's ratio, and so is every cost that a bound puts on a choice. Of all the ways to fly
a leg or a round, only the corners of their convex hull can then be the best.
"""

from itertools import combinations

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import mass_ratio
from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.mechanics.vectors import Floats

Arc = tuple[int, int]  # the slots of the origin and the destination
Choices = Floats  # a column for each way: a mass or a mass ratio, over a time


def one_choice(mass_kg: float = 0.0, time: float = 0.0) -> Choices:
    """A single way. Added to others, it makes each that much heavier and longer."""
    return np.array([[mass_kg], [time]])


def corners(choices: Choices) -> Choices:
    """The lower left convex hull, lightest first. Any rows under the mass and the time come along."""
    hull = choices[:, np.lexsort((choices[1], choices[0]))]
    is_faster = hull[1, 1:] < np.minimum.accumulate(hull[1])[:-1]
    hull = hull[:, np.r_[True, is_faster]]
    while True:
        mass_step, time_step = np.diff(hull[:2])
        is_convex = mass_step[:-1] * time_step[1:] > mass_step[1:] * time_step[:-1]
        if is_convex.all():
            return hull
        hull = hull[:, np.r_[True, is_convex, True]]


def leg_choices(mission: Mission, table: LegTable) -> dict[Arc, Choices]:
    """The ways to fly each arc, without those too fast to pay even for an empty vehicle and with no deadline.

    A third row holds each way's sample in the table.
    """
    rules = mission.rules
    ratios = mass_ratio(table.least_cost, mission.exhaust[..., None])
    samples = np.arange(ratios.shape[-1])
    empty_kg = min(rules.dry_kg, rules.sub_dry_kg)
    has_deadlines = mission.has_deadlines
    choices = {}
    for i, j in np.ndindex(mission.arcs.shape):
        hull = corners(np.array([ratios[i, j], table.soonest[i, j], samples]))
        costs = rules.per_kg * empty_kg * hull[0] + rules.per_time * hull[1]
        choices[i, j] = hull if has_deadlines else hull[:, : costs.argmin() + 1]
    return choices


def round_choices(mission: Mission, legs: dict[Arc, Choices], head: int) -> Choices:
    """The fuel that `head` must receive, and how long its round then takes. Backward, over subsets."""
    rules, demand_kg = mission.rules, mission.demand_kg
    others = frozenset(mission.planes[mission.plane_of[head]]) - {head}
    at_end = one_choice(rules.sub_dry_kg + demand_kg[head])
    arriving: dict[tuple[int, frozenset[int]], Choices] = {}  # by the slot, and those left after it

    def leaving(slot: int, left: frozenset[int]) -> Choices:
        if left:
            ways = [prepend_leg(legs[slot, stop], arriving[stop, left - {stop}]) for stop in left]
            return corners(np.hstack(ways))
        if rules.sub_servicers_return and others:
            return corners(prepend_leg(legs[slot, head], at_end))
        return at_end

    for size in range(len(others)):
        for left in map(frozenset, combinations(others, size)):
            for slot in others - left:
                arriving[slot, left] = leaving(slot, left) + one_choice(demand_kg[slot], rules.service)
    return leaving(head, others) - one_choice(rules.sub_dry_kg)


def prepend_leg(leg: Choices, after: Choices) -> Choices:
    """Every way to fly a leg, and then go on with one of these masses and times."""
    masses = np.multiply.outer(leg[0], after[0])
    times = np.add.outer(leg[1], after[1])
    return np.array([masses.ravel(), times.ravel()])


def least_ratios(ratios: Floats) -> Floats:
    """The least mass ratio from the station to each slot by any path, from those of the single arcs."""
    least = np.r_[1.0, ratios[0, 1:]]
    while True:
        one_arc_more = np.minimum(least, (least[:, None] * ratios).min(axis=0))
        if not (one_arc_more < least).any():
            return least
        least = one_arc_more
