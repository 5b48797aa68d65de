"""The greatest lambda . goal - h(lambda), for a convex h whose gradient is the effect of a thrust schedule."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.correction.simplex import ratio_test
from orbitbench.formulations.weak_thrust.methods.schedule import Schedule
from orbitbench.problems.mechanics.vectors import Floats

NEWTON_STEPS = 80
MET = 1e-11


class Trial(NamedTuple):
    """The schedule that is best for its own steering, lambda. Then h = lambda . effect - cost."""

    schedule: Schedule
    effect: Floats
    cost: float
    curvature: Floats

    def dual(self, goal: Floats) -> float:
        return self.cost + float(self.schedule.steering @ (goal - self.effect))

    def left(self, goal: Floats) -> float:
        left = goal - self.effect
        return sqrt(left @ left)


Oracle = Callable[[Floats], Trial]
Enough = Callable[[float], bool]


def newton(oracle: Oracle, goal: Floats, start: Floats, enough: Enough) -> Trial:
    """Newton's method, damped in Levenberg's way, until the goal is met or a dual value is `enough`."""
    best, damping, identity = oracle(start), 0.3, np.eye(len(goal))
    value, left = best.dual(goal), best.left(goal)
    for _ in range(NEWTON_STEPS + 4 * len(goal)):
        if left <= MET or enough(value):
            break
        lam, gradient = best.schedule.steering, goal - best.effect
        length = sqrt(lam @ lam)
        floor = 1e-15 * best.curvature.trace()
        step = np.linalg.solve(best.curvature + (damping * left / length + floor) * identity, gradient)
        if not step @ step > (1e-15 * length) ** 2:
            break
        trial = oracle(lam + step)
        new_value, new_left = trial.dual(goal), trial.left(goal)
        noise = 1e-14 * length
        if new_value > value + noise or (new_value > value - noise and new_left < left):
            best, value, left, damping = trial, new_value, new_left, damping / 3
        else:
            damping = max(
                4 * damping,
                2 * length / sqrt(step @ step) * float(gradient @ step) / left / sqrt(step @ step),
            )
    return best


def mixture(
    oracle: Oracle, goal: Floats, best: Trial, tolerance: float, enough: Enough
) -> tuple[Trial, list[tuple[float, Schedule]]]:
    """Dantzig and Wolfe's method, for an h with corners: the best trial, and schedules whose mix meets the goal.

    It is a simplex whose columns are schedules, with weights that add up to at most 1. Columns along the axes, at
    a high price, make the start. The list of schedules is empty if they cannot be driven out.
    """
    size, wanted = len(goal), np.append(goal, 1.0)
    price = 10 * (1 + np.abs(best.schedule.steering).max())
    basis, prices = np.diag(np.where(wanted < 0, -1.0, 1.0)), np.append(np.full(size, price), 0.0)
    members: list[Schedule | None] = [None] * (size + 1)
    artificial = prices > 0
    for _ in range(1000 + 300 * size**2):
        weights, duals = np.linalg.solve(basis.T, wanted), np.linalg.solve(basis, prices)
        cost, bound, widest = float(prices @ weights), best.dual(goal), np.abs(duals[:-1]).argmax()
        if enough(bound):
            break
        if cost - bound <= tolerance * cost + 1e-15 * abs(duals[widest]):
            if weights[artificial].sum() <= 1e-10 or price > 1e10:
                break
            prices[artificial] = price = 100 * price
            continue
        schedule, column, column_cost = None, np.zeros(size + 1), 0.0
        if abs(duals[widest]) > price * (1 + 1e-9):
            column[widest], column_cost = np.sign(duals[widest]), price
        else:
            trial = oracle((best.schedule.steering + duals[:-1]) / 2)  # Halfway steadies the multipliers.
            best = trial if trial.dual(goal) > bound else best
            schedule, column, column_cost = trial.schedule, np.append(trial.effect, 1.0), trial.cost
            if column_cost >= duals @ column:
                best = trial if trial.dual(goal) >= bound else best
                continue
        length = np.linalg.norm(column)
        leaving = ratio_test(weights, np.linalg.solve(basis.T, column / length))
        if leaving < 0:
            break
        basis[leaving], prices[leaving] = column / length, column_cost / length
        members[leaving], artificial[leaving] = schedule, schedule is None
    weights = np.linalg.solve(basis.T, wanted)
    if weights[artificial].sum() > 1e-8:
        return best, []
    shares = (weights * basis[:, -1]).tolist()
    return best, [
        (share, schedule) for share, schedule in zip(shares, members, strict=True) if schedule and share > 0
    ]
