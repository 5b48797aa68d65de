"""The cheapest correction with fewer burns than the optimum has. That is not convex, so this is a search.

Choices of times from a grid are scored (all of them for one or two burns), and the best local minima are
refined with their times free.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, islice

import numpy as np
from scipy.optimize import minimize

from orbitbench.formulations.correction.impulses import Impulses, settle, simplify
from orbitbench.formulations.correction.plant import Aim
from orbitbench.modeling.errors import Stopped
from orbitbench.problems.impulsive.one_burn import undecided_share
from orbitbench.problems.impulsive.schema import Impulsive
from orbitbench.problems.mechanics.vectors import Floats

POINTS = 64
CHOICES = 4000
STARTS = 8
Clock = Callable[[], float]


def find_fewer_burns(instance: Impulsive, aim: Aim, optimum: Impulses, remaining_s: Clock) -> Impulses:
    """The best burns found within `max_burns`. Ends the run, with the number needed, if there are none."""
    most = instance.engine.max_burns or len(optimum.times)
    found = [burns for count in range(1, most + 1) for burns in search(aim, optimum, count, remaining_s)]
    if found:
        return simplify(aim, min(found, key=lambda burns: burns.sizes.sum()), allowance=1e-9)
    if remaining_s() <= 0:
        raise Stopped("limit", f"The time ran out in the search for {most} burns: allow more time or burns.")
    raise too_few(instance, aim, optimum, remaining_s)


def too_few(instance: Impulsive, aim: Aim, optimum: Impulses, remaining_s: Clock) -> Stopped:
    """The ending where `max_burns` leave no solution: infeasible only if that can be proven."""
    most = instance.engine.max_burns or 1
    counts = range(most + 1, len(optimum.times))
    needed = next((n for n in counts if any(search(aim, optimum, n, remaining_s))), len(optimum.times))
    cure = f"{needed} burns are needed, so raise engine.max_burns to {needed}"
    limit = "one burn" if most == 1 else f"{most} burns"
    if most == 1 and undecided_share(instance.system, instance.shift) == 0:
        message = f"The miss cannot be cancelled with {limit}: {cure}."
        return Stopped("infeasible", message, certificate={"more_burns_than": 1})
    return Stopped("failed", f"The search cannot cancel the miss with {limit}: by its count {cure}.")


def search(aim: Aim, optimum: Impulses, count: int, remaining_s: Clock) -> Iterator[Impulses]:
    """Locally cheapest sets of `count` burns that meet the goal."""
    for start in starts(aim, optimum, count):
        if remaining_s() <= 0:
            return
        near = settle(aim, start)
        for burns, left in (near, settle(aim, _descend(aim, near[0]))):
            if left <= 1e-10:
                yield burns


def starts(aim: Aim, optimum: Impulses, count: int) -> Iterator[Impulses]:
    """The optimum's largest burns, then the grid's local minima under a mild and a harsh price on a miss."""
    for chosen in islice(combinations(np.argsort(-optimum.sizes), count), STARTS):
        yield optimum.take(list(chosen))
    system = aim.plant.system
    kinds = len(system.rays) or 1
    times = system.knots if count == 1 else aim.plant.grid(POINTS)
    axes = np.eye(3)[:kinds, :, None] if system.rays else np.eye(3)[None]
    columns = (aim.plant.response(times)[:, None] @ axes).reshape(-1, len(aim.goal), axes.shape[2])
    if count <= 2:
        choices = np.array(list(combinations(range(len(columns)), count)), int).reshape(-1, count)
    else:
        choices = np.sort(np.random.default_rng(0).integers(len(columns), size=(CHOICES, count)))
    tried = set()
    for price in (10 * optimum.sizes.sum(), 1e7):
        merits, amounts = _score(columns[choices], aim.goal, price, bool(system.rays))
        for best in islice(_local_minima(choices, merits, kinds), STARTS):
            if best not in tried and amounts[best].any(axis=1).all():
                tried.add(best)
                time, kind = np.divmod(choices[best], kinds)
                yield Impulses(times[time], (axes[kind] @ amounts[best][:, :, None])[:, :, 0])


def _score(columns: Floats, goal: Floats, price: float, one_way: bool) -> tuple[Floats, Floats]:
    """For each choice, the least of cost + price |miss left|, by reweighted least squares, and its burns."""
    weights, softness = np.ones(columns.shape[:2]), np.full(len(columns), 1 / price**2)
    grams = columns @ columns.swapaxes(2, 3)
    for _ in range(8 if columns.shape[1] > 1 else 2):
        gram = np.einsum("cb,cbij->cij", weights, grams)
        softness = softness + 1e-13 * np.trace(gram, axis1=1, axis2=2)
        multipliers = np.linalg.solve(gram + softness[:, None, None] * np.eye(len(goal)), goal)
        amounts = weights[:, :, None] * np.einsum("cbik,ci->cbk", columns, multipliers)
        amounts = np.maximum(amounts, 1e-9) if one_way else amounts
        weights = np.linalg.norm(amounts, axis=2)
        left = np.linalg.norm(np.einsum("cbik,cbk->ci", columns, amounts) - goal, axis=1)
        softness = (left + 1e-12) / price
    return weights.sum(axis=1) + price * left, amounts


def _local_minima(choices: Floats, merits: Floats, stride: int) -> Iterator[int]:
    better: set[tuple[int, ...]] = set()
    listed = choices.tolist()
    for index in np.argsort(merits).tolist():
        choice = listed[index]
        beside = (
            (*choice[:i], at + step, *choice[i + 1 :])
            for i, at in enumerate(choice)
            for step in (-stride, stride)
        )
        if better.isdisjoint(beside):
            yield index
        better.add(tuple(choice))


def _descend(aim: Aim, start: Impulses) -> Impulses:
    """Sequential quadratic programming over the burns' times and thrusts."""
    plant, system, count = aim.plant, aim.plant.system, len(start.times)
    span, unit = system.end - system.start, start.sizes.sum()
    free = np.ones((count, 4), bool)
    free[:, :3] = start.thrusts > 0 if system.rays else np.arange(3) < system.width
    if free.sum() <= len(aim.goal):
        return start

    def burns(x: Floats) -> Impulses:
        values = np.zeros((count, 4))
        values[free] = x
        return Impulses(
            (system.start + span * values[:, 3]).clip(system.start, system.end), unit * values[:, :3]
        )

    def cost(x: Floats) -> tuple[float, Floats]:
        now = burns(x)
        slopes = np.column_stack([now.thrusts / np.maximum(now.sizes, 1e-300)[:, None], np.zeros(count)])
        return now.sizes.sum() / unit, slopes[free]

    def miss(x: Floats) -> Floats:
        times, thrusts = burns(x)
        return np.einsum("bik,bk->i", plant.response(times), thrusts) - aim.goal

    def miss_slopes(x: Floats) -> Floats:
        times, thrusts = burns(x)
        drift = span * plant.response(times, 1) @ thrusts[:, :, None]
        return np.concatenate([unit * plant.response(times), drift], axis=2).swapaxes(0, 1)[:, free]

    guess = np.column_stack([start.thrusts / unit, (start.times - system.start) / (span or 1)])[free]
    limits = np.tile([(1e-12 if system.rays else -1e9, 1e9)] * 3 + [(0, 1)], (count, 1, 1))[free]
    constraint = {"type": "eq", "fun": miss, "jac": miss_slopes}
    options = {"ftol": 1e-13, "maxiter": 60}
    x = minimize(
        cost, guess, jac=True, method="SLSQP", bounds=limits, constraints=constraint, options=options
    ).x
    return burns(x) if np.isfinite(x).all() and burns(x).sizes.all() else start
