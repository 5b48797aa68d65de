"""Replays the events, and measures reach and margin at both ends of each stance."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.free_gait.schema import UP, FreeGait, Steps
from orbitbench.problems.mechanics.hexapod import LEGS, support_margins

TOLERANCE_M = 1e-9
FEWEST_FEET = 3  # that leave any margin


class Stance(NamedTuple):
    """Each leg's foothold, or UP, while the body moves from `start_m` to `end_m`."""

    footholds: tuple[int, ...]
    start_m: float
    end_m: float


class Posture(NamedTuple):
    """The margins are NaN if a side has no foot down. `stretch_m` is the farthest foot's, from neutral."""

    body_m: float
    front_m: float
    rear_m: float
    stretch_m: float


def check(instance: FreeGait, steps: Steps) -> Check:
    """The number of landings, with a bound from how long a foot can last."""
    robot, walk = instance.robot, instance.walk
    residuals = [Residual("unknown legs or footholds", count_unknown(instance, steps), 0)]
    if not Check(residuals).passed:
        return Check(residuals)

    stances = list(replay(instance, steps))
    idle_events = sum(
        before.footholds.count(UP) == after.footholds.count(UP) for before, after in pairwise(stances)
    )
    # Against the farthest point so far, so that small slips cannot add up.
    body_m = np.array([0, *(stance.end_m for stance in stances)])
    backward_m = (np.maximum.accumulate(body_m) - body_m).max()
    # A stretch is convex in the body's place and a margin is linear, so the ends of a stance are its worst.
    _, front_m, rear_m, stretch_m = np.transpose(measure_postures(instance, stances))
    margin_m = np.minimum(front_m, rear_m)
    supported = ~np.isnan(margin_m)
    missing_m = (walk.margin_m - margin_m[supported]).max(initial=0)
    overstretch_m = max(float(stretch_m.max()) - robot.reach_m, 0)
    residuals += [
        Residual("lifts of a lifted leg, or landings of a standing one", idle_events, 0),
        Residual("backward motion", float(backward_m), TOLERANCE_M, "m"),
        Residual("stretch beyond the reach", overstretch_m, TOLERANCE_M, "m"),
        Residual("moments with no foot down on a side", int((~supported).sum()), 0),
        Residual("missing margin", float(missing_m), TOLERANCE_M, "m"),
    ]
    # The feet must cover the distance three times. A first one lasts a reach, and a later one two at most.
    bound = max((FEWEST_FEET * walk.distance_m / robot.reach_m - LEGS) / 2, 0)
    return Check(residuals, sum(event.foothold != UP for event in steps.events), bound, "proven")


def count_unknown(instance: FreeGait, steps: Steps) -> int:
    """The number of events that name a leg or a foothold which does not exist."""
    footholds = len(instance.footholds_m)
    return sum(not (0 <= event.leg < LEGS and UP <= event.foothold < footholds) for event in steps.events)


def replay(instance: FreeGait, steps: Steps) -> Iterator[Stance]:
    """The stance before each event, and the last one, which must last to the end of the walk."""
    footholds, body_m = list(range(LEGS)), 0.0
    for event in steps.events:
        yield Stance(tuple(footholds), body_m, event.body_m)
        footholds[event.leg], body_m = event.foothold, event.body_m
    yield Stance(tuple(footholds), body_m, instance.walk.distance_m)


def measure_postures(instance: FreeGait, stances: list[Stance]) -> list[Posture]:
    """The posture at the start and at the end of each stance."""
    ground, neutral = instance.footholds_m, instance.robot.neutral_feet_m
    postures = []
    for stance in stances:
        footholds = np.array(stance.footholds)
        stands = footholds != UP
        for body_m in stance.start_m, stance.end_m:
            feet = ground[footholds[stands]] - (body_m, 0)
            stretch_m = np.hypot(*(feet - neutral[stands]).T).max(initial=0)
            postures.append(Posture(body_m, *support_margins(feet), stretch_m))
    return postures
