"""How throttles on a grid, or a mixture of laws, become a few clean arcs that meet the goal."""

import numpy as np

from orbitbench.formulations.correction.plant import Floats
from orbitbench.formulations.weak_thrust.dual import WeakTask
from orbitbench.formulations.weak_thrust.law import Effect, Law, effect_of

REPAIRABLE = 1e-2
MET = 1e-9
DUST = 1e-7


def from_cells(times: Floats, throttles: Floats, steering: Floats) -> Law:
    """The law for `throttles` (cell, ray). Rays that share a cell take turns in it."""
    throttles = np.where(
        throttles * np.diff(times)[:, None] > DUST * (np.diff(times) @ throttles).sum() / len(times),
        throttles,
        0,
    )
    totals, count = throttles.sum(axis=1), throttles.shape[1]
    # The ray that the cell before ended on goes first.
    order = np.argsort(np.roll(throttles, -1, axis=0) - np.roll(throttles, 1, axis=0), axis=1, kind="stable")
    shares = np.take_along_axis(throttles, order, axis=1) / np.where(totals > 0, totals, 1)[:, None]
    shares[totals == 0, 0] = 1
    starts = times[:-1, None] + np.diff(times)[:, None] * (shares.cumsum(axis=1) - shares)
    kept = shares.ravel() > 0
    steps = np.append(starts.ravel()[kept], times[-1])
    totals = np.where(totals > 1 - 1e-9, 1, totals).repeat(count)[kept]
    return _joined(
        Law(np.maximum.accumulate(steps).clip(max=times[-1]), totals, order.ravel()[kept], steering)
    )


def blend(laws: list[tuple[float, Law]]) -> Law:
    """One law that does what a weighted sum of nearly equal ones does."""
    times = np.unique(np.concatenate([law.times for _, law in laws]))
    cells, throttles = np.arange(len(times) - 1), np.zeros((len(times) - 1, 3))
    for weight, law in laws:
        steps = law.times.searchsorted(times[:-1], "right") - 1
        throttles[cells, law.rays[steps]] += weight * law.throttles[steps]
    shares = [weight * law.burn_s for weight, law in laws]
    return from_cells(times, throttles, np.average([law.steering for _, law in laws], axis=0, weights=shares))


def tidy(weak: WeakTask, raw: Law, allowance: float) -> Law:
    """Full thrust wherever that raises the cost by less than the share `allowance`, and the goal met.

    A law that is far from meeting the goal is no answer, and is left for the checker to refuse.
    """
    if not (raw.steering.any() and raw.throttles.any()) or not _left(weak, raw)[0] <= REPAIRABLE:
        return raw
    plain, plain_left = settle(weak, raw)
    for faint in (1e-2, 1e-4, 0.0):
        compact, left = settle(weak, _compacted(raw, faint))
        if left <= MET and (plain_left > MET or compact.burn_s <= plain.burn_s * (1 + allowance)):
            return compact
    return plain


def settle(weak: WeakTask, law: Law) -> tuple[Law, float]:
    """The nearest law that meets the goal, by Gauss and Newton's method, and what it still leaves."""
    left, effect = _left(weak, law)
    for _ in range(20):
        if not left > 1e-13:
            break
        widths = np.diff(law.times)
        # Each unknown may move in proportion to its room, which keeps it within its limits.
        time_room = np.concatenate([[0], np.minimum(widths[:-1], widths[1:]), [0]])
        throttle_room = law.throttles * (1 - law.throttles) / np.maximum(widths, 1e-100)
        gram = effect.by_steering + (effect.by_times.T * time_room) @ effect.by_times
        gram += (effect.steps.T * throttle_room) @ effect.steps
        unmet = weak.task.goal / weak.limit - law.throttles @ effect.steps
        move = np.linalg.lstsq(gram, unmet, rcond=1e-15)[0]
        for share in (1, 1 / 4, 1 / 16):
            times = (law.times + share * time_room * (effect.by_times @ move)).clip(
                law.times[0], law.times[-1]
            )
            throttles = (law.throttles + share * throttle_room * (effect.steps @ move)).clip(0, 1)
            moved = Law(np.maximum.accumulate(times), throttles, law.rays, law.steering + share * move)
            if (now := _left(weak, moved))[0] < left:
                law, (left, effect) = moved, now
                break
        else:
            break
    return law, left


def _left(weak: WeakTask, law: Law) -> tuple[float, Effect]:
    effect = effect_of(weak.task.plant.cubics, law)
    return float(np.abs(weak.task.goal - weak.limit * law.throttles @ effect.steps).max()), effect


def _joined(law: Law) -> Law:
    """The same law with no empty steps, and equal neighbors as one."""
    kept = np.flatnonzero(np.diff(law.times) > 0)
    throttles, rays = law.throttles[kept], np.where(law.throttles > 0, law.rays, 0)[kept]
    new = np.append(True, (np.diff(throttles) != 0) | (np.diff(rays) != 0))
    return Law(np.append(law.times[kept][new], law.times[-1]), throttles[new], rays[new], law.steering)


def _compacted(law: Law, faint: float) -> Law:
    """Each run of steps on one ray as a single arc at full thrust, about the same mean time.

    A throttle under the share `faint` of the greatest parts two runs.
    """
    start, end = law.times[0], law.times[-1]
    burns, middles = law.throttles * np.diff(law.times), (law.times[:-1] + law.times[1:]) / 2
    rays = np.where(law.throttles > faint * law.throttles.max(), law.rays, -1)
    firsts = np.flatnonzero(np.diff(rays, prepend=-2))
    times, throttles, chosen = [start], [], []
    for first, last in zip(firsts, [*firsts[1:], len(rays)], strict=True):
        if rays[first] >= 0 and (length := burns[first:last].sum()) > 0:
            begins = np.clip(burns[first:last] @ middles[first:last] / length - length / 2, times[-1], end)
            begins = times[-1] if first == 0 or rays[first - 1] >= 0 else begins
            begins = max(end - length, times[-1]) if last == len(rays) and first else begins
            times += [begins, end if last == len(rays) and first else min(begins + length, end)]
            throttles += [0.0, 1.0]
            chosen += [0, rays[first]]
    return _joined(
        Law(np.array([*times, end]), np.array([*throttles, 0.0]), np.array([*chosen, 0]), law.steering)
    )
