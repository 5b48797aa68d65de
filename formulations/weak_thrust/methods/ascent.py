"""The greatest lambda . goal - h(lambda), for a convex h whose gradient is the effect of a schedule."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.correction.simplex import ratio_test
from orbitbench.formulations.weak_thrust.methods.schedule import Schedule
from orbitbench.problems.mechanics.vectors import Floats

MET = 1e-11  # of the goal: a thousandth of the checker's tolerance
ROUNDING = 1e-15
DUAL_NOISE = 1e-14  # of a dual value, per unit of the multipliers' length
NEWTON_STEPS = 80  # and four more for each parameter; a regular problem takes about ten
FIRST_DAMPING = 0.3
DAMPING_FALL, DAMPING_RISE = 3, 4  # its factors after a step that is taken, and one that is refused

GAP = 1e-10  # at which the mixing stops
DRIVEN_OUT = 1e-10  # the weight of the artificial columns at which their price rises no more
USABLE_WEIGHT = 1e-8  # the most that they may have in a mix, whose feasibility is then restored
FIRST_PRICE = 10  # of an artificial column, over the largest multiplier at the start
PRICE_FACTOR, HIGHEST_PRICE = 100, 1e10
BASE_PIVOTS, PIVOTS_PER_ENTRY = 1000, 300  # of the basis matrix; only a cycle takes so many
BOX_MARGIN = 1e-9  # a multiplier this little beyond the price is on the box, by rounding


class Trial(NamedTuple):
    """The schedule that is best for its own steering, lambda. Then h = lambda . effect - cost."""

    schedule: Schedule
    effect: Floats
    cost: float
    curvature: Floats

    def dual(self, goal: Floats) -> float:
        return self.cost + float(self.schedule.steering @ (goal - self.effect))

    def left(self, goal: Floats) -> float:
        """The length of what it leaves of the goal."""
        left = goal - self.effect
        return sqrt(left @ left)


Oracle = Callable[[Floats], Trial]
ShouldStop = Callable[[float], bool]  # gets each dual value
Mix = list[tuple[float, Schedule]]  # weights and schedules


def ascend_by_newton(
    oracle: Oracle, goal: Floats, start: Floats, should_stop: ShouldStop = lambda dual: False
) -> Trial:
    """Newton's method from the multipliers `start`, damped in Levenberg's way. Returns the best trial."""
    best = oracle(start)
    value, left = best.dual(goal), best.left(goal)
    damping, identity = FIRST_DAMPING, np.eye(len(goal))
    for _ in range(NEWTON_STEPS + 4 * len(goal)):
        if left <= MET or should_stop(value):
            break
        multipliers, gradient = best.schedule.steering, goal - best.effect
        length = sqrt(multipliers @ multipliers)
        ridge = damping * left / length + ROUNDING * best.curvature.trace()
        step = np.linalg.solve(best.curvature + ridge * identity, gradient)
        if not step @ step > (ROUNDING * length) ** 2:
            break
        trial = oracle(multipliers + step)
        new_value, new_left = trial.dual(goal), trial.left(goal)
        noise = DUAL_NOISE * length
        if new_value > value + noise or (new_value > value - noise and new_left < left):
            best, value, left = trial, new_value, new_left
            damping /= DAMPING_FALL
        else:
            halving = 2 * length / left * float(gradient @ step) / float(step @ step)  # about halves the step
            damping = max(DAMPING_RISE * damping, halving)
    return best


def ascend_by_mixing(
    oracle: Oracle, goal: Floats, best: Trial, should_stop: ShouldStop = lambda dual: False
) -> tuple[Trial, Mix]:
    """Dantzig and Wolfe's method from the trial `best`, for an h with corners.

    It is a simplex whose columns are schedules, with weights that add up to at most 1. Artificial columns
    along the axes, at a high price, make the start and keep the multipliers in a box.

    Returns:
        The best trial, and a mix that meets the goal. That is empty if the artificial columns stay in.
    """
    size = len(goal)
    wanted = np.append(goal, 1.0)
    price = FIRST_PRICE * (1 + np.abs(best.schedule.steering).max())
    basis = np.diag(np.where(wanted < 0, -1.0, 1.0))
    prices = np.append(np.full(size, price), 0.0)
    members: list[Schedule | None] = [None] * (size + 1)
    is_artificial = prices > 0
    for _ in range(BASE_PIVOTS + PIVOTS_PER_ENTRY * size**2):
        weights = np.linalg.solve(basis.T, wanted)
        duals = np.linalg.solve(basis, prices)
        cost, bound = float(prices @ weights), best.dual(goal)
        widest = np.abs(duals[:-1]).argmax()
        if should_stop(bound):
            break
        if cost - bound <= GAP * cost + ROUNDING * abs(duals[widest]):
            if weights[is_artificial].sum() <= DRIVEN_OUT or price > HIGHEST_PRICE:
                break
            price *= PRICE_FACTOR
            prices[is_artificial] = price
            continue

        if abs(duals[widest]) > price * (1 + BOX_MARGIN):
            schedule, column_cost = None, price
            column = np.zeros(size + 1)
            column[widest] = np.sign(duals[widest])
        else:
            trial = oracle((best.schedule.steering + duals[:-1]) / 2)  # halfway steadies the multipliers
            schedule, column_cost = trial.schedule, trial.cost
            column = np.append(trial.effect, 1.0)
            is_useless = column_cost >= duals @ column
            if trial.dual(goal) > bound or (is_useless and trial.dual(goal) == bound):
                best = trial
            if is_useless:
                continue
        length = np.linalg.norm(column)
        leaving = ratio_test(weights, np.linalg.solve(basis.T, column / length))
        if leaving < 0:
            break
        basis[leaving] = column / length
        prices[leaving] = column_cost / length
        members[leaving] = schedule
        is_artificial[leaving] = schedule is None

    weights = np.linalg.solve(basis.T, wanted)
    if weights[is_artificial].sum() > USABLE_WEIGHT:
        return best, []
    shares = (weights * basis[:, -1]).tolist()
    return best, [(share, each) for share, each in zip(shares, members, strict=True) if each and share > 0]
