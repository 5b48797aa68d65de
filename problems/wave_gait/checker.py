"""Walks through one cycle, and measures the support polygon at both ends of each interval between events."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.mechanics.hexapod import LEGS, support_margins
from orbitbench.problems.wave_gait.schema import LEAST_DUTY_FACTOR, Phases, WaveGait

SHORTEST_INTERVAL = 1e-9  # of a cycle; events that are closer are simultaneous
ROUNDING = 1e-9  # of the stroke; margins that differ by less are equal
BOUND_SHARE = 1e-5  # of the robot's length, by which a solver's tolerances may leave its bound too low


class Moment(NamedTuple):
    """The margins to the front and the rear edge at a time in the cycle; NaN if a side has no foot down."""

    time: float
    front_m: float
    rear_m: float


def check(instance: WaveGait, gait: Phases) -> Check:
    """The least margin over the cycle, with the solver's bound if the gait has one."""
    phases, robot = gait.phases, instance.robot
    residuals = [
        Residual("missing or spare phases", abs(len(phases) - LEGS), 0),
        Residual("phases outside [0, 1)", sum(not 0 <= phase < 1 for phase in phases), 0),
        Residual("first phase", sum(map(abs, phases[:1])), 0),
        Residual("duty factor short of 1/2", max(LEAST_DUTY_FACTOR - instance.gait.duty_factor, 0), 0),
    ]
    if not Check(residuals).passed:
        return Check(residuals)
    intervals = list(walk_cycle(instance, phases))
    unsupported = sum(end.time - start.time for start, end in intervals if np.isnan(start.front_m))
    residuals.append(Residual("time with no foot down on a side", unsupported, 0, "cycles"))
    if unsupported:
        return Check(residuals)

    margin = min(min(moment.front_m, moment.rear_m) for interval in intervals for moment in interval)
    rounding_m = ROUNDING * robot.stroke_m
    note = (
        "The gait is unstable: the center of mass leaves the support polygon." if margin < -rounding_m else ""
    )
    if gait.claimed_bound_m is None:
        return Check(residuals, margin, note=note)
    excess = margin - gait.claimed_bound_m
    length_m = robot.hips_m[0] - robot.hips_m[-1]
    residuals.append(Residual("margin over its bound", max(excess, 0), BOUND_SHARE * length_m, "m"))
    bound = margin if excess > -rounding_m else gait.claimed_bound_m
    return Check(residuals, margin, bound, "claimed", note=note)


def check_certificate(instance: WaveGait, certificate: Mapping[str, Any]) -> list[Residual]:
    """Fewer than three feet stand on average. The instance alone shows that."""
    return [Residual("duty factor of 1/2 or more", int(instance.gait.duty_factor >= LEAST_DUTY_FACTOR), 0)]


def walk_cycle(instance: WaveGait, phases: Sequence[float]) -> Iterator[tuple[Moment, Moment]]:
    """Both ends of each interval in which no leg lands or lifts. The margins are linear in between."""
    robot, duty = instance.robot, instance.gait.duty_factor
    landings = np.array(phases) % 1
    events = np.unique([0, 1, *landings, *(landings + duty) % 1]).tolist()

    def measure(time: float, middle: float) -> Moment:
        age = (middle - landings) % 1
        feet = robot.neutral_feet_m - robot.center_m
        feet[:, 0] += robot.stroke_m * (0.5 - (age + time - middle) / duty)
        return Moment(time, *support_margins(feet[age < duty]))

    for start, end in pairwise(events):
        if end - start >= SHORTEST_INTERVAL:
            yield measure(start, (start + end) / 2), measure(end, (start + end) / 2)
