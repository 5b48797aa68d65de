"""The cheapest correction with fewer burns than the optimum has. That is not convex, so this is a search.

Choices of times from a grid are scored (all of them for one or two burns), and the best local minima are
refined with their times free.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, islice
from operator import attrgetter

import numpy as np
from scipy.optimize import minimize

from orbitbench.formulations.correction.impulses import (
    METHODS_ALLOWANCE,
    Impulses,
    restore_feasibility,
    simplify,
)
from orbitbench.formulations.correction.plant import Aim
from orbitbench.modeling.errors import Stopped
from orbitbench.problems.correction.system import TINY
from orbitbench.problems.impulsive.one_burn import undecided_share
from orbitbench.problems.impulsive.schema import Impulsive
from orbitbench.problems.mechanics.vectors import Floats

GRID_POINTS = 64
RANDOM_CHOICES = 4000  # of three or more times, about twice the number of all pairs
MOST_PAIRED = 400  # times and rays whose pairs are all scored
STARTS = 8  # of each kind
MET = 1e-10  # of the goal, well within the checker's tolerance

# Prices of a miss: the mild one, times the optimum's cost, finds cheap basins; the harsh one, narrow ones.
MILD_PRICE = 10
HARSH_PRICE = 1e7
REWEIGHTINGS = 8
RIDGE = 1e-13  # keeps a Gram matrix regular where its burns do not span the parameters
LEAST_AMOUNT = 1e-9  # keeps a ray's burn alive through the reweighting
LEAST_THRUST = 1e-12  # the same through the descent
LEAST_MISS = 1e-12
FAR = 1e9  # stands for no bound
SLSQP_OPTIONS = {"ftol": 1e-13, "maxiter": 60}

Clock = Callable[[], float]


def keep_within_max_burns(instance: Impulsive, aim: Aim, optimum: Impulses, remaining_s: Clock) -> Impulses:
    """The optimum if `max_burns` allows it, or else the best burns found within that limit.

    Raises:
        Stopped: With the number of burns needed, if none are found.
    """
    most = instance.engine.max_burns
    if not most or len(optimum.times) <= most:
        return optimum
    found = [burns for count in range(1, most + 1) for burns in _search(aim, optimum, count, remaining_s)]
    if found:
        return simplify(aim, min(found, key=attrgetter("cost")), METHODS_ALLOWANCE)
    if remaining_s() <= 0:
        raise Stopped("limit", f"The time ran out in the search for {most} burns: allow more time or burns.")
    raise too_few_burns(instance, aim, optimum, remaining_s)


def too_few_burns(instance: Impulsive, aim: Aim, optimum: Impulses, remaining_s: Clock) -> Stopped:
    """The ending where `max_burns` leave no solution: infeasible only if that can be proven."""
    most = instance.engine.max_burns or 1
    counts = range(most + 1, len(optimum.times))
    enough = (count for count in counts if any(_search(aim, optimum, count, remaining_s)))
    needed = next(enough, len(optimum.times))
    cure = f"{needed} burns are needed, so raise engine.max_burns to {needed}"
    limit = "one burn" if most == 1 else f"{most} burns"
    if most == 1 and undecided_share(instance.system, instance.shift) == 0:
        message = f"The miss cannot be cancelled with {limit}: {cure}."
        return Stopped("infeasible", message, certificate={"more_burns_than": 1})
    return Stopped("failed", f"The search cannot cancel the miss with {limit}: by its count {cure}.")


def _search(aim: Aim, optimum: Impulses, count: int, remaining_s: Clock) -> Iterator[Impulses]:
    """Locally cheapest sets of `count` burns that meet the goal."""
    for start in _starts(aim, optimum, count):
        if remaining_s() <= 0:
            return
        nearest = restore_feasibility(aim, start)
        cheapest = restore_feasibility(aim, _descend(aim, nearest.impulses))
        yield from (each.impulses for each in (nearest, cheapest) if each.error <= MET)


def _starts(aim: Aim, optimum: Impulses, count: int) -> Iterator[Impulses]:
    """The optimum's largest burns, then the grid's local minima under a mild and a harsh price on a miss."""
    for chosen in islice(combinations(np.argsort(-optimum.sizes), count), STARTS):
        yield optimum.take(list(chosen))
    system = aim.plant.system
    kinds = len(system.rays) or 1
    times = system.knots if count == 1 else system.grid(GRID_POINTS)
    axes = system.directions[:, :, None] if system.rays else np.eye(3)[None]
    columns = (aim.plant.response(times)[:, None] @ axes).reshape(-1, len(aim.goal), axes.shape[2])
    if count == 1 or (count == 2 and len(columns) <= MOST_PAIRED):
        choices = np.array(list(combinations(range(len(columns)), count)), int).reshape(-1, count)
    else:
        choices = np.sort(np.random.default_rng(0).integers(len(columns), size=(RANDOM_CHOICES, count)))
    tried = set()
    for price in (MILD_PRICE * optimum.cost, HARSH_PRICE):
        merits, amounts = _score(columns[choices], aim.goal, price, one_way=bool(system.rays))
        for best in islice(_local_minima(choices, merits, kinds), STARTS):
            if best not in tried and amounts[best].any(axis=1).all():
                tried.add(best)
                time, kind = np.divmod(choices[best], kinds)
                yield Impulses(times[time], (axes[kind] @ amounts[best][:, :, None])[:, :, 0])


def _score(columns: Floats, goal: Floats, price: float, *, one_way: bool) -> tuple[Floats, Floats]:
    """For each choice, the least of cost + price |miss left|, by reweighted least squares, and its burns."""
    weights = np.ones(columns.shape[:2])
    softness = np.full(len(columns), 1 / price**2)
    grams = columns @ columns.swapaxes(2, 3)
    for _ in range(REWEIGHTINGS if columns.shape[1] > 1 else 2):
        gram = np.einsum("cb,cbij->cij", weights, grams)
        softness = softness + RIDGE * np.trace(gram, axis1=1, axis2=2)
        multipliers = np.linalg.solve(gram + softness[:, None, None] * np.eye(len(goal)), goal)
        amounts = weights[:, :, None] * np.einsum("cbik,ci->cbk", columns, multipliers)
        if one_way:
            amounts = np.maximum(amounts, LEAST_AMOUNT)
        weights = np.linalg.norm(amounts, axis=2)
        left = np.linalg.norm(np.einsum("cbik,cbk->ci", columns, amounts) - goal, axis=1)
        softness = (left + LEAST_MISS) / price
    return weights.sum(axis=1) + price * left, amounts


def _local_minima(choices: Floats, merits: Floats, stride: int) -> Iterator[int]:
    """The choices, best first, that no step of one burn to a neighboring time improves."""
    better: set[tuple[int, ...]] = set()
    listed = choices.tolist()
    for index in np.argsort(merits).tolist():
        choice = listed[index]
        neighbors = (
            (*choice[:i], at + step, *choice[i + 1 :])
            for i, at in enumerate(choice)
            for step in (-stride, stride)
        )
        if better.isdisjoint(neighbors):
            yield index
        better.add(tuple(choice))


def _descend(aim: Aim, start: Impulses) -> Impulses:
    """Sequential quadratic programming. Each burn is a row of three thrusts and a share of the window."""
    plant, system, count = aim.plant, aim.plant.system, len(start.times)
    span, unit = system.span_s, start.cost
    is_free = np.ones((count, 4), bool)
    is_free[:, :3] = np.arange(3) < (1 if system.rays else system.width)
    frames = np.tile(np.eye(3), (count, 1, 1))  # the thrust that each entry of a row gives
    if system.rays:
        frames[:, :, 0] = system.heading(start.thrusts)
    low, high = system.span_around(start.times)
    if is_free.sum() <= len(aim.goal):
        return start

    def burns_of(x: Floats) -> Impulses:
        rows = np.zeros((count, 4))
        rows[is_free] = x
        times = system.start + span * rows[:, 3]
        return Impulses(times.clip(low, high), unit * (frames @ rows[:, :3, None])[:, :, 0])

    def cost_and_slopes(x: Floats) -> tuple[float, Floats]:
        burns = burns_of(x)
        headings = np.einsum("bi,bij->bj", burns.thrusts, frames) / np.maximum(burns.sizes, TINY)[:, None]
        return burns.cost / unit, np.column_stack([headings, np.zeros(count)])[is_free]

    def miss(x: Floats) -> Floats:
        return burns_of(x).effects(plant).sum(axis=0) - aim.goal

    def miss_slopes(x: Floats) -> Floats:
        times, thrusts = burns_of(x)
        by_time = span * plant.response(times, 1) @ thrusts[:, :, None]
        by_thrust = unit * plant.response(times) @ frames
        return np.concatenate([by_thrust, by_time], axis=2).swapaxes(0, 1)[:, is_free]

    amounts = np.einsum("bi,bij->bj", start.thrusts, frames)
    guess = np.column_stack([amounts / unit, (start.times - system.start) / (span or 1)])
    thrust_bounds = (LEAST_THRUST if system.rays else -FAR, FAR)
    bounds = np.tile([*[thrust_bounds] * 3, (0, 1)], (count, 1, 1))
    bounds[:, 3] = (np.column_stack([low, high]) - system.start) / (span or 1)
    x = minimize(
        cost_and_slopes,
        guess[is_free],
        jac=True,
        method="SLSQP",
        bounds=bounds[is_free],
        constraints={"type": "eq", "fun": miss, "jac": miss_slopes},
        options=SLSQP_OPTIONS,
    ).x
    return burns_of(x) if np.isfinite(x).all() and burns_of(x).sizes.all() else start
