"""Laws from throttles on a grid and from mixtures, and their compact form."""

import numpy as np

from orbitbench.formulations.weak_thrust.methods.schedule import Schedule
from orbitbench.problems.mechanics.vectors import Floats

DUST = 1e-7


def from_cells(times: Floats, throttles: Floats, steering: Floats) -> Schedule:
    """The schedule for `throttles` (cell, ray). Rays that share a cell take turns, the fading one first."""
    widths = np.diff(times)[:, None]
    throttles = np.where(throttles > DUST * (throttles * widths).sum() / widths.sum(), throttles, 0)
    totals = throttles.sum(axis=1, keepdims=True)
    around = np.pad(throttles, ((1, 1), (0, 0)), "edge")
    rays = np.argsort(around[2:] - around[:-2], axis=1, kind="stable")
    shares = np.take_along_axis(throttles, rays, axis=1) / np.where(totals > 0, totals, 1)
    shares[totals[:, 0] == 0, 0] = 1
    used = shares > 0
    starts = (times[:-1, None] + widths * (shares.cumsum(axis=1) - shares))[used]
    steps = np.maximum.accumulate(np.append(starts, times[-1])).clip(max=times[-1])
    totals = np.broadcast_to(np.where(totals > 1 - 1e-9, 1, totals), used.shape)
    return _joined(Schedule(steps, totals[used], rays[used], steering))


def blend(schedules: list[tuple[float, Schedule]]) -> Schedule:
    """One schedule that does what a weighted sum of nearly equal ones does."""
    times = np.unique(np.concatenate([schedule.times for _, schedule in schedules]))
    cells, throttles = np.arange(len(times) - 1), np.zeros((len(times) - 1, 3))
    for weight, schedule in schedules:
        steps = schedule.times.searchsorted(times[:-1], "right") - 1
        throttles[cells, schedule.rays[steps]] += weight * schedule.throttles[steps]
    shares = [weight * schedule.burn_s for weight, schedule in schedules]
    return from_cells(
        times, throttles, np.average([schedule.steering for _, schedule in schedules], axis=0, weights=shares)
    )


def compact_arcs(schedule: Schedule, faint: float, throttle: float) -> Schedule:
    """Each run of steps on one ray as a single arc at this throttle, about the same mean time.

    A throttle under the share `faint` of the greatest parts two runs. An arc touches what its run did.
    """
    start, end = schedule.times[0], schedule.times[-1]
    burns, middles = (
        schedule.throttles * np.diff(schedule.times),
        (schedule.times[:-1] + schedule.times[1:]) / 2,
    )
    rays = np.where(schedule.throttles > faint * schedule.throttles.max(), schedule.rays, -1)
    firsts = np.flatnonzero(np.diff(rays, prepend=-2))
    times, steps = [start], []
    for first, last in zip(firsts, [*firsts[1:], len(rays)], strict=True):
        if rays[first] < 0:
            continue
        length = burns[first:last].sum() / throttle
        begins = np.average(middles[first:last], weights=burns[first:last]) - length / 2
        if first == 0 or rays[first - 1] >= 0:
            begins = times[-1]
        elif last == len(rays):
            begins = end - length
        begins = min(max(begins, times[-1]), end)
        times += [begins, end if first and last == len(rays) else min(begins + length, end)]
        steps += [(0.0, 0), (throttle, rays[first])]
    throttles, chosen = zip(*steps, (0.0, 0), strict=True)
    return _joined(
        Schedule(np.array([*times, end]), np.array(throttles), np.array(chosen), schedule.steering)
    )


def _joined(schedule: Schedule) -> Schedule:
    """The same schedule with no empty steps, and equal neighbors as one."""
    kept = np.flatnonzero(np.diff(schedule.times) > 0)
    throttles, rays = schedule.throttles[kept], np.where(schedule.throttles > 0, schedule.rays, 0)[kept]
    new = np.append(True, (np.diff(throttles) != 0) | (np.diff(rays) != 0))
    return Schedule(
        np.append(schedule.times[kept][new], schedule.times[-1]), throttles[new], rays[new], schedule.steering
    )
