"""How a rough schedule becomes a few clean arcs that meet the goal."""

from itertools import product
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.weak_thrust.methods.dual import WeakAim
from orbitbench.formulations.weak_thrust.methods.schedule import Effect, Schedule, effect_of
from orbitbench.formulations.weak_thrust.methods.shaping import compact_arcs, keep_open

REPAIRABLE = 1e-2  # a schedule that leaves more of the goal than this is no answer
EASED = 0.999  # the ends of an arc under a second long are too coarse in floating point; a throttle is not
FAINT_SHARES = (1e-2, 1e-4, 0.0)  # of the greatest throttle, under which a step is taken for a coast
NEWTON_STEPS = 20
STEP_SHARES = (1, 1 / 4, 1 / 16)
SUFFICIENT_DECREASE = 0.1  # Armijo's share of the gain that a step promises
ROUNDING = 1e-13  # of the integral of a schedule's effect
SINGULAR = 1e-15
LEAST_WIDTH_S = 1e-100


class _Evaluated(NamedTuple):
    """A schedule, its effect, and the greatest entry of what it leaves of the goal."""

    schedule: Schedule
    effect: Effect
    error: float


def is_repairable(weak: WeakAim, rough: Schedule) -> bool:
    """Whether it has thrust and steering, and is near enough to meeting the goal to count as an answer."""
    return bool(rough.steering.any() and rough.throttles.any() and _evaluate(weak, rough).error <= REPAIRABLE)


def simplify(weak: WeakAim, rough: Schedule, allowance: float) -> Schedule:
    """Nearly the same schedule with the goal met, and with full thrust if that costs little.

    Args:
        weak: What the schedule is for.
        rough: If it is not repairable, it comes back as it is, and the checker refuses it.
        allowance: The share by which full thrust may raise the cost.
    """
    if not is_repairable(weak, rough):
        return rough
    plain = _restore(weak, rough)
    ceiling = plain.schedule.burn_s * (1 + allowance) if plain.error <= weak.tolerance else np.inf
    for throttle, faint in product((1.0, EASED), FAINT_SHARES):
        compact = _restore(weak, compact_arcs(weak.aim.plant.system, rough, faint, throttle))
        if compact.error <= weak.tolerance and compact.schedule.burn_s <= ceiling:
            return compact.schedule
    return plain.schedule


def restore_feasibility(weak: WeakAim, schedule: Schedule) -> Schedule:
    """The nearest schedule that meets the goal, or comes closer to it."""
    return _restore(weak, schedule).schedule


def _restore(weak: WeakAim, schedule: Schedule) -> _Evaluated:
    """Gauss and Newton's method, first with the switching times free and then with them held."""
    best = _evaluate(weak, schedule)
    for free_times in (True, False):
        for _ in range(NEWTON_STEPS):
            better = _search_line(weak, best, free_times) if best.error > ROUNDING else None
            if better is None:
                break
            best = better
    return best


def _search_line(weak: WeakAim, start: _Evaluated, free_times: bool) -> _Evaluated | None:
    """The longest share of Newton's step that gains enough.

    Each switch and each throttle moves in proportion to its room, which keeps it within its limits.
    """
    system, schedule, effect = weak.aim.plant.system, start.schedule, start.effect
    widths = np.diff(schedule.times)
    time_room = free_times * np.concatenate([[0], np.minimum(widths[:-1], widths[1:]), [0]])
    time_room[np.isin(schedule.times, system.open_s)] = 0
    throttle_room = schedule.throttles * (1 - schedule.throttles) / np.maximum(widths, LEAST_WIDTH_S)
    gram = effect.by_times.T * time_room @ effect.by_times + effect.steps.T * throttle_room @ effect.steps
    left = weak.aim.goal / weak.limit - schedule.throttles @ effect.steps
    step = np.linalg.lstsq(gram + effect.by_steering, left, rcond=SINGULAR)[0]
    for share in STEP_SHARES:
        move = share * step
        times = schedule.times + time_room * (effect.by_times @ move)
        times = np.maximum.accumulate(times.clip(schedule.times[0], schedule.times[-1]))
        throttles = (schedule.throttles + throttle_room * (effect.steps @ move)).clip(0, 1)
        trial = Schedule(times, throttles, schedule.rays, schedule.steering + move)
        moved = _evaluate(weak, keep_open(system, trial))
        if moved.error < start.error * (1 - SUFFICIENT_DECREASE * share):
            return moved
    return None


def _evaluate(weak: WeakAim, schedule: Schedule) -> _Evaluated:
    effect = effect_of(weak.aim.plant.cubics, schedule)
    left = weak.aim.goal - weak.limit * schedule.throttles @ effect.steps
    return _Evaluated(schedule, effect, float(np.abs(left).max()))
