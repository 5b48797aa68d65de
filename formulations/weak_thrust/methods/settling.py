"""How a method's raw schedule becomes a few clean arcs that meet the goal."""

from itertools import product

import numpy as np

from orbitbench.formulations.weak_thrust.methods.dual import WeakAim
from orbitbench.formulations.weak_thrust.methods.schedule import Effect, Schedule, effect_of
from orbitbench.formulations.weak_thrust.methods.shaping import compact_arcs

REPAIRABLE = 1e-2
# The ends of an arc under a second long are too coarse in floating point to meet the goal. A throttle is not.
EASED = 0.999


def simplify(weak: WeakAim, raw: Schedule, allowance: float) -> Schedule:
    """Full thrust wherever that raises the cost by less than the share `allowance`, and the goal met.

    A schedule that is far from meeting the goal is no answer, and is left for the checker to refuse.
    """
    if not (raw.steering.any() and raw.throttles.any()) or not _left(weak, raw)[0] <= REPAIRABLE:
        return raw
    plain, plain_left = _settle(weak, raw)
    ceiling = plain.burn_s * (1 + allowance) if plain_left <= weak.met else np.inf
    for throttle, faint in product((1.0, EASED), (1e-2, 1e-4, 0.0)):
        compact, left = _settle(weak, compact_arcs(raw, faint, throttle))
        if left <= weak.met and compact.burn_s <= ceiling:
            return compact
    return plain


def _settle(weak: WeakAim, schedule: Schedule) -> tuple[Schedule, float]:
    """The nearest schedule that meets the goal, by Gauss and Newton's method, and what it still leaves."""
    left, effect = _left(weak, schedule)
    for free_times in (True, False):
        for _ in range(20):
            if not left > 1e-13:
                break
            for share in (1, 1 / 4, 1 / 16):
                moved = _step(weak, schedule, effect, share, free_times)
                if (now := _left(weak, moved))[0] < left * (1 - share / 10):
                    schedule, (left, effect) = moved, now
                    break
            else:
                break
    return schedule, left


def _step(weak: WeakAim, schedule: Schedule, effect: Effect, share: float, free_times: bool) -> Schedule:
    """Each switch and each throttle moves in proportion to its room, which keeps it within its limits."""
    widths = np.diff(schedule.times)
    time_room = free_times * np.concatenate([[0], np.minimum(widths[:-1], widths[1:]), [0]])
    throttle_room = schedule.throttles * (1 - schedule.throttles) / np.maximum(widths, 1e-100)
    gram = effect.by_times.T * time_room @ effect.by_times + effect.steps.T * throttle_room @ effect.steps
    unmet = weak.aim.goal / weak.limit - schedule.throttles @ effect.steps
    move = share * np.linalg.lstsq(gram + effect.by_steering, unmet, rcond=1e-15)[0]
    times = (schedule.times + time_room * (effect.by_times @ move)).clip(
        schedule.times[0], schedule.times[-1]
    )
    throttles = (schedule.throttles + throttle_room * (effect.steps @ move)).clip(0, 1)
    return Schedule(np.maximum.accumulate(times), throttles, schedule.rays, schedule.steering + move)


def _left(weak: WeakAim, schedule: Schedule) -> tuple[float, Effect]:
    effect = effect_of(weak.aim.plant.cubics, schedule)
    return float(np.abs(weak.aim.goal - weak.limit * schedule.throttles @ effect.steps).max()), effect
