"""Burns in an aim's units: the cheapest ones, and how rough burns become a clean answer."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from orbitbench.formulations.correction.plant import Aim, Plant
from orbitbench.formulations.correction.simplex import exchange_all
from orbitbench.problems.mechanics.vectors import Floats

REPAIRABLE = 1e-3  # burns that leave more of the goal than this are no answer
DUST = 1e-10  # a burn with less of the total cost than this is a solver's rounding
# After a simplification, burns may leave this much of the goal, or this share of the smallest one's size.
MET, MET_OF_SMALLEST = 1e-13, 10 * DUST
ROUNDING = 2e-15  # of the sum of a few effects
SINGULAR = 1e-9  # a least-squares step leaves out directions that are weaker than this share of the strongest
SMALLEST_PIVOT = 1e-14
NEWTON_STEPS = 8  # from a repairable start, three or four suffice
METHODS_ALLOWANCE = 1e-9  # the share of the cost that simplifying an exact optimum may add

# The exchange has shown the goal out of reach if it leaves some, at a bound far beyond the unit of velocity.
UNMET = 1e-9
UNBOUNDED = 1e3


class Impulses(NamedTuple):
    """Burns at `times`. Their `thrusts` are rows of three, in the engine's axes."""

    times: Floats
    thrusts: Floats

    @classmethod
    def join(cls, *groups: "Impulses") -> "Impulses":
        times = np.concatenate([group.times for group in groups])
        return cls(times, np.concatenate([group.thrusts for group in groups]))

    @property
    def sizes(self) -> Floats:
        return np.sqrt(np.vecdot(self.thrusts, self.thrusts))

    @property
    def cost(self) -> float:
        return float(self.sizes.sum())

    @property
    def units(self) -> "Impulses":
        """The same burns, each of size 1."""
        return Impulses(self.times, self.thrusts / self.sizes[:, None])

    def take(self, chosen: Any) -> "Impulses":
        return Impulses(self.times[chosen], self.thrusts[chosen])

    def in_order(self) -> "Impulses":
        return self.take(np.argsort(self.times, kind="stable"))

    def effects(self, plant: Plant) -> Floats:
        """Each burn's change to the plant's parameters, one a row."""
        return (plant.response(self.times) @ self.thrusts[:, :, None])[:, :, 0]


class Optimum(NamedTuple):
    """The cheapest burns, the multipliers of the plant that prove them so, and the number of exchanges."""

    impulses: Impulses
    multipliers: Floats
    exchanges: int


class Restoration(NamedTuple):
    """Burns, and the greatest entry of what they leave of the goal."""

    impulses: Impulses
    error: float


def find_cheapest(aim: Aim, tolerance: float = 1e-12) -> Optimum:
    """The optimum in continuous time, to this relative gap. Ends the run as infeasible if there is none."""
    found = exchange_all(aim.plant, aim.goal, tolerance)
    multipliers = found.multipliers[0]
    if found.unmet[0] > UNMET and multipliers @ aim.goal > UNBOUNDED:
        raise aim.plant.out_of_reach(multipliers @ aim.plant.basis)
    impulses = simplify(aim, Impulses(found.times[0], found.thrusts[0]), METHODS_ALLOWANCE)
    return Optimum(impulses, multipliers, int(found.exchanges[0]))


def remaining_goal(aim: Aim, impulses: Impulses) -> Floats:
    """The part of the goal that the burns leave, summed as the checker sums it."""
    system, times = aim.plant.system, impulses.times
    burns = system.to_instance_axes(times, impulses.thrusts)[:, :, None]
    return aim.goal - aim.plant.basis @ (system.influence(times) @ burns).sum(axis=0)[:, 0]


def is_repairable(aim: Aim, impulses: Impulses) -> bool:
    """Whether the burns are near enough to meeting the goal to count as an answer."""
    return bool(np.abs(remaining_goal(aim, impulses)).max() <= REPAIRABLE)


def simplify(aim: Aim, rough: Impulses, allowance: float = 1e-6) -> Impulses:
    """Nearly the same burns, but no more than parameters, with no dust, and with the goal met to rounding.

    Args:
        aim: What the burns are for.
        rough: If they are far from meeting the goal, they only lose their dust, and the checker refuses them.
        allowance: The share by which each simplification may raise the cost.
    """
    burns = rough.take(rough.sizes > DUST * rough.cost)
    if not is_repairable(aim, burns):
        return burns
    burns = _reduce_to_a_basis(aim, burns).in_order()
    is_restored = False
    while simpler := _with_one_burn_fewer(aim, burns, allowance):
        burns, is_restored = simpler.in_order(), True
    return burns if is_restored else restore_feasibility(aim, burns).impulses


def restore_feasibility(aim: Aim, burns: Impulses) -> Restoration:
    """Move the burns' times and thrusts as little as meets the goal, by Gauss and Newton's method."""
    left = remaining_goal(aim, burns)
    for _ in range(NEWTON_STEPS):
        if np.abs(left).max() <= ROUNDING * burns.cost:
            break
        moved = _newton_step(aim.plant, burns, left)
        now_left = remaining_goal(aim, moved)
        is_reversed = aim.plant.system.rays and np.vecdot(moved.thrusts, burns.thrusts).min() < 0
        if is_reversed or not now_left @ now_left < left @ left:
            break
        burns, left = moved, now_left
    return Restoration(burns, float(np.abs(left).max()))


def _newton_step(plant: Plant, burns: Impulses, left: Floats) -> Impulses:
    """Large burns change their thrust most, and small ones their time. A burn at an end stays there."""
    system, times, thrusts = plant.system, burns.times, burns.thrusts
    weights = np.sqrt(burns.sizes)[:, None]
    low, high = system.span_around(times)
    time_room = ((low < times) & (times < high))[:, None] * system.span_s / weights
    thrust_room = weights[:, :, None] * np.eye(3)
    if system.rays:  # a burn keeps its ray
        rays = system.heading(thrusts)
        thrust_room = weights[:, :, None] * rays[:, :, None] * rays[:, None, :]

    by_thrust = plant.response(times) @ thrust_room
    by_time = (plant.response(times, 1) @ thrusts[:, :, None]) * time_room[:, None, :]
    slopes = np.hstack(list(np.concatenate([by_thrust, by_time], axis=2)))
    step = np.linalg.lstsq(slopes, left, rcond=SINGULAR)[0].reshape(-1, 4)
    new_times = times + step[:, 3] * time_room[:, 0]
    return Impulses(new_times.clip(low, high), thrusts + (thrust_room @ step[:, :3, None])[:, :, 0])


def _reduce_to_a_basis(aim: Aim, burns: Impulses) -> Impulses:
    """Caratheodory's reduction: trade burns along a dependence among their effects until one vanishes."""
    count = len(aim.goal)
    if len(burns.times) <= count:
        return burns
    sizes, units = burns.sizes, burns.units
    effects = units.effects(aim.plant)
    kept: list[int] = []
    for index in np.argsort(-sizes):
        kept.append(index)
        if len(kept) > count:
            trade = np.linalg.svd(effects[kept].T).Vh[-1]
            trade *= 1 if trade.sum() >= 0 else -1  # the way that costs no more
            room = np.where(trade > SMALLEST_PIVOT, sizes[kept] / np.maximum(trade, SMALLEST_PIVOT), np.inf)
            sizes[kept] = np.maximum(sizes[kept] - room.min() * trade, 0)
            kept.pop(room.argmin())
    kept = [index for index in kept if sizes[index] > DUST * sizes[kept].sum()]
    return Impulses(burns.times[kept], units.thrusts[kept] * sizes[kept, None])


def _with_one_burn_fewer(aim: Aim, burns: Impulses, allowance: float) -> Impulses | None:
    """The first candidate that meets the goal within the allowance, once its feasibility is restored."""
    ceiling = burns.cost * (1 + allowance)
    for candidate in _merges_and_drops(aim.plant, burns):
        simpler, error = restore_feasibility(aim, candidate)
        if error <= max(MET, MET_OF_SMALLEST * simpler.sizes.min()) and simpler.cost <= ceiling:
            return simpler
    return None


def _merges_and_drops(plant: Plant, burns: Impulses) -> Iterator[Impulses]:
    """Burns that do nearly the same with one fewer: two merged at their mean time, or a tiny one dropped."""
    times, thrusts, sizes = burns.times, burns.thrusts, burns.sizes
    if len(times) < 2:
        return
    indices = np.arange(len(times))
    rays = plant.system.nearest_ray(thrusts) if plant.system.rays else 0 * indices
    order = np.lexsort((times, rays))
    first, second = order[:-1], order[1:]
    pair_sizes = sizes[first] + sizes[second]
    mean_times = times[first] + (times[second] - times[first]) * sizes[second] / pair_sizes
    pairs = Impulses(plant.system.nearest_open(mean_times), thrusts[first] + thrusts[second])
    effects = Impulses.join(burns, pairs).effects(plant)
    change = np.abs(effects[len(times) :] - effects[first] - effects[second]).max(axis=1)
    change[rays[first] != rays[second]] = np.inf
    for pair in np.argsort(change):
        if change[pair] <= REPAIRABLE and pairs.thrusts[pair].any():
            merged = Impulses(times.copy(), thrusts.copy())
            merged.times[first[pair]] = pairs.times[pair]
            merged.thrusts[first[pair]] = pairs.thrusts[pair]
            yield merged.take(indices != second[pair])
    if sizes.min() <= REPAIRABLE * sizes.sum():
        yield burns.take(indices != sizes.argmin())
