"""Burns in a aim's own units: the cheapest ones, and how a method's raw burns become a clean answer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.correction.plant import Aim
from orbitbench.formulations.correction.simplex import exchange_all
from orbitbench.problems.mechanics.vectors import Floats

REPAIRABLE = 1e-3
DUST = 1e-10


class Impulses(NamedTuple):
    """`thrusts` are rows in the engine's axes."""

    times: Floats
    thrusts: Floats

    @property
    def sizes(self) -> Floats:
        return np.sqrt(np.vecdot(self.thrusts, self.thrusts))

    def take(self, chosen: object) -> "Impulses":
        return Impulses(self.times[chosen], self.thrusts[chosen])  # type: ignore[call-overload]


class Optimum(NamedTuple):
    impulses: Impulses
    multipliers: Floats
    exchanges: int


def find_cheapest(aim: Aim, tolerance: float = 1e-12) -> Optimum:
    """The optimum in continuous time, with any number of burns. Ends the run if there is none."""
    times, thrusts, multipliers, unmet, exchanges = (
        array[0] for array in exchange_all(aim.plant, aim.goal, tolerance)
    )
    if unmet > 1e-9 and multipliers @ aim.goal > 1e3:
        raise aim.plant.out_of_reach(multipliers @ aim.plant.basis)
    return Optimum(simplify(aim, Impulses(times, thrusts), allowance=1e-9), multipliers, int(exchanges))


def unmet(aim: Aim, impulses: Impulses) -> Floats:
    """The part of the goal that the burns leave."""
    system, times = aim.plant.system, impulses.times
    burns = system.axes(times) @ impulses.thrusts[:, :, None]
    return aim.goal - aim.plant.basis @ (system.influence(times) @ burns).sum(axis=0)[:, 0]


def simplify(aim: Aim, raw: Impulses, allowance: float = 1e-6) -> Impulses:
    """No more burns than parameters, no dust, and the goal met to rounding.

    Each simplification may raise the cost by the share `allowance`. Burns that are far from meeting the goal
    are no answer, and are left for the checker to refuse.
    """
    sizes = raw.sizes
    burns = raw.take(np.flatnonzero(sizes > DUST * sizes.sum()))
    if not np.abs(unmet(aim, burns)).max() <= REPAIRABLE:
        return burns
    burns = _fewest(aim, burns)
    burns, error = burns.take(np.argsort(burns.times, kind="stable")), None
    while True:
        ceiling = burns.sizes.sum() * (1 + allowance)
        for simpler in _simpler(aim, burns):
            simpler, left = settle(aim, simpler)
            if left <= max(1e-4 * DUST, DUST * simpler.sizes.min()) * 10 and simpler.sizes.sum() <= ceiling:
                burns, error = simpler.take(np.argsort(simpler.times, kind="stable")), left
                break
        else:
            return burns if error is not None else settle(aim, burns)[0]


def settle(aim: Aim, burns: Impulses) -> tuple[Impulses, float]:
    """The nearest burns that meet the goal, by Gauss and Newton's method, and what they still leave."""
    plant, system = aim.plant, aim.plant.system
    left = unmet(aim, burns)
    for _ in range(8):
        if np.abs(left).max() <= 2e-15 * burns.sizes.sum():
            break
        times, thrusts = burns
        weights = np.sqrt(burns.sizes)[:, None]
        by_thrust = weights * (thrusts > 0 if system.rays else 1.0)
        by_time = (
            ((system.start < times) & (times < system.end))[:, None] * (system.end - system.start) / weights
        )
        drift = (plant.response(times, 1) @ thrusts[:, :, None])[:, :, 0] * by_time
        slopes = np.concatenate([plant.response(times) * by_thrust[:, None, :], drift[:, :, None]], axis=2)
        step = np.linalg.lstsq(np.hstack(list(slopes)), left, rcond=1e-9)[0].reshape(-1, 4)
        moved = Impulses(
            (times + step[:, 3] * by_time[:, 0]).clip(system.start, system.end),
            thrusts + step[:, :3] * by_thrust,
        )
        now = unmet(aim, moved)
        if not now @ now < left @ left or (system.rays and moved.thrusts.min() < 0):
            break
        burns, left = moved, now
    return burns, float(np.abs(left).max())


def _fewest(aim: Aim, burns: Impulses) -> Impulses:
    """Caratheodory's reduction: trade burns along a dependence among their effects until one vanishes."""
    count = len(aim.goal)
    if len(burns.times) <= count:
        return burns
    sizes = burns.sizes
    units = burns.thrusts / sizes[:, None]
    effects = (aim.plant.response(burns.times) @ units[:, :, None])[:, :, 0]
    kept: list[int] = []
    for index in np.argsort(-sizes):
        kept.append(index)
        if len(kept) > count:
            trade = np.linalg.svd(effects[kept].T)[2][-1]
            trade *= 1 if trade.sum() >= 0 else -1
            room = np.where(trade > 1e-14, sizes[kept] / np.maximum(trade, 1e-14), np.inf)
            sizes[kept] = np.maximum(sizes[kept] - room.min() * trade, 0)
            kept.pop(room.argmin())
    kept = [index for index in kept if sizes[index] > DUST * sizes[kept].sum()]
    return Impulses(burns.times[kept], units[kept] * sizes[kept, None])


def _simpler(aim: Aim, burns: Impulses) -> Iterator[Impulses]:
    """Burns that do nearly the same with one fewer: two merged at their mean time, or a tiny one dropped."""
    (times, thrusts), sizes, system = burns, burns.sizes, aim.plant.system
    if len(times) < 2:
        return
    order = np.lexsort((times, thrusts.argmax(axis=1))) if system.rays else np.arange(len(times))
    first, second = order[:-1], order[1:]
    mean = times[first] + (times[second] - times[first]) * sizes[second] / (sizes[first] + sizes[second])
    both = thrusts[first] + thrusts[second]
    effects = (aim.plant.response(np.concatenate([times, mean])) @ np.vstack([thrusts, both])[:, :, None])[
        ..., 0
    ]
    change = np.abs(effects[len(times) :] - effects[first] - effects[second]).max(axis=1)
    if system.rays:
        change[np.count_nonzero(both, axis=1) > 1] = np.inf
    for pair in np.argsort(change):
        if change[pair] <= REPAIRABLE and both[pair].any():
            merged = Impulses(times.copy(), thrusts.copy())
            merged.times[first[pair]], merged.thrusts[first[pair]] = mean[pair], both[pair]
            yield merged.take(np.arange(len(times)) != second[pair])
    if sizes.min() <= REPAIRABLE * sizes.sum():
        yield burns.take(np.arange(len(times)) != sizes.argmin())
