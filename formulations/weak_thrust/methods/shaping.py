"""Schedules from throttles on a grid and from mixes, and their compact form."""

import numpy as np

from orbitbench.formulations.weak_thrust.methods.ascent import Mix
from orbitbench.formulations.weak_thrust.methods.schedule import Schedule
from orbitbench.formulations.weak_thrust.methods.switching import OFF
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats

DUST = 1e-7  # a throttle under this share of the mean is a solver's rounding
FULL = 1 - 1e-9  # and one above this is 1


def from_cells(times: Floats, throttles: Floats, steering: Floats) -> Schedule:
    """The schedule for `throttles` (cell, ray). Rays that share a cell take turns, the fading one first."""
    widths = np.diff(times)[:, None]
    mean = (throttles * widths).sum() / widths.sum()
    throttles = np.where(throttles > DUST * mean, throttles, 0)
    totals = throttles.sum(axis=1, keepdims=True)

    padded = np.pad(throttles, ((1, 1), (0, 0)), "edge")
    rays = np.argsort(padded[2:] - padded[:-2], axis=1, kind="stable")
    shares = np.take_along_axis(throttles, rays, axis=1) / np.where(totals > 0, totals, 1)
    shares[totals[:, 0] == 0, 0] = 1  # a coast fills its cell
    is_used = shares > 0

    starts = times[:-1, None] + widths * (shares.cumsum(axis=1) - shares)
    edges = np.maximum.accumulate(np.append(starts[is_used], times[-1])).clip(max=times[-1])
    totals = np.broadcast_to(np.where(totals > FULL, 1, totals), is_used.shape)
    return _join_equal_steps(Schedule(edges, totals[is_used], rays[is_used], steering))


def merge_schedules(mix: Mix) -> Schedule:
    """One schedule that does what a weighted sum of nearly equal ones does."""
    times = np.unique(np.concatenate([schedule.times for _, schedule in mix]))
    cells = np.arange(len(times) - 1)
    throttles = np.zeros((len(cells), 1 + max(schedule.rays.max(initial=0) for _, schedule in mix).clip(0)))
    for weight, schedule in mix:
        steps = schedule.times.searchsorted(times[:-1], "right") - 1
        throttles[cells, schedule.rays[steps]] += weight * schedule.throttles[steps]
    costs = [weight * schedule.burn_s for weight, schedule in mix]
    steering = np.average([schedule.steering for _, schedule in mix], axis=0, weights=costs)
    return from_cells(times, throttles, steering)


def compact_arcs(system: System, schedule: Schedule, faint: float, throttle: float) -> Schedule:
    """Each run of steps on one ray as a single arc at this throttle, about the same mean time.

    A throttle under the share `faint` of the greatest parts two runs. An arc touches what its run did.
    """
    start, end = schedule.times[0], schedule.times[-1]
    burn_s = schedule.throttles * np.diff(schedule.times)
    middles = (schedule.times[:-1] + schedule.times[1:]) / 2
    rays = np.where(schedule.throttles > faint * schedule.throttles.max(), schedule.rays, OFF)
    firsts = np.flatnonzero(np.diff(rays, prepend=OFF - 1))
    times, throttles, chosen = [start], [0.0], [0]
    for first, last in zip(firsts, [*firsts[1:], len(rays)], strict=True):
        if rays[first] == OFF:
            continue
        length = burn_s[first:last].sum() / throttle
        opens, closes = map(float, system.span_around(middles[first]))
        reaches_start, reaches_end = schedule.times[first] <= opens, schedule.times[last] >= closes
        if reaches_start:
            begins = opens
        elif rays[first - 1] != OFF:
            begins = times[-1]
        elif reaches_end:
            begins = closes - length
        else:
            begins = np.average(middles[first:last], weights=burn_s[first:last]) - length / 2
        begins = min(max(begins, times[-1], opens), closes)
        times += [begins, closes if reaches_end and not reaches_start else min(begins + length, closes)]
        throttles += [throttle, 0.0]
        chosen += [rays[first], 0]
    compact = Schedule(np.array([*times, end]), np.array(throttles), np.array(chosen), schedule.steering)
    return _join_equal_steps(compact)


def keep_open(system: System, schedule: Schedule) -> Schedule:
    """The schedule with each running step cut back to the open span of the window that it is nearest to."""
    if not system.has_gaps:
        return schedule
    starts, ends = schedule.times[:-1], schedule.times[1:]
    spans = system.span_around((starts + ends) / 2)
    is_running = schedule.throttles > 0
    edges = np.column_stack([starts.clip(*spans), ends.clip(*spans)])[is_running].ravel()
    throttles, rays = np.zeros(len(edges) + 1), np.zeros(len(edges) + 1, np.int64)
    throttles[1::2], rays[1::2] = schedule.throttles[is_running], schedule.rays[is_running]
    times = np.concatenate([schedule.times[:1], edges, schedule.times[-1:]])
    return _join_equal_steps(Schedule(times, throttles, rays, schedule.steering))


def _join_equal_steps(schedule: Schedule) -> Schedule:
    """The same schedule with no empty steps, and equal neighbors as one."""
    kept = np.flatnonzero(np.diff(schedule.times) > 0)
    throttles = schedule.throttles[kept]
    rays = np.where(throttles > 0, schedule.rays[kept], 0)
    is_new = np.append(True, (np.diff(throttles) != 0) | (np.diff(rays) != 0))
    times = np.append(schedule.times[kept][is_new], schedule.times[-1])
    return Schedule(times, throttles[is_new], rays[is_new], schedule.steering)
