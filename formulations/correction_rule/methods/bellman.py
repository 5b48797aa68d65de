"""The method `bellman`: Ryasin's backward recursion, on the estimated miss m.

V_k(m) is the least expected cost once measurement k is known, and W_k(m) = E V_(k+1)(m + jump) that of
leaving m as it is. A burn goes down to the target that minimizes W_k(m) - c_k m. It pays from the trigger
on, where that function has risen by the ignition charge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.optimize import brentq, minimize_scalar

from orbitbench.formulations.correction_rule.normal import chance_beyond, excess_over
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.correction_rule.schema import CorrectionRule, Rule
from orbitbench.problems.mechanics.vectors import Floats

FIRST_POINTS = 33
MOST_HALVINGS = 40  # these bring a cell down to the rounding of its ends
TAIL = 9.0  # sigmas, beyond which a normal distribution holds 1e-19
NEGLIGIBLE = 1e-3  # of the cost of one jump; a smaller W needs no more digits than this one
ROOT_TOLERANCE = 1e-9  # of a cell


@dataclass(frozen=True)
class _Waiting:
    """W, for a V that is piecewise linear in |m|. The mean of each of its kinks has a closed form.

    Attributes:
        knots: Where V bends, from 0 to its trigger.
        values: V there.
        price: V's slope beyond the trigger.
        step: How far V rises at once at the trigger.
        jump: The sigma of the measurement's change of m.
    """

    knots: Floats
    values: Floats
    price: float
    step: float
    jump: float

    def __call__(self, miss: Any) -> Any:
        kinks = excess_over(np.asarray(miss)[..., None], self.jump, self.knots) @ self._bends()
        return self.values[0] + kinks + self.step * chance_beyond(miss, self.jump, self.knots[-1])

    def _bends(self) -> Floats:
        return np.diff([0, *(np.diff(self.values) / np.diff(self.knots)), self.price])


def bellman(
    instance: CorrectionRule, solve: Solve, *, tolerance: Annotated[float, Field(ge=1e-7, le=0.1)] = 2e-5
) -> Rule:
    """Work back from the last time, whose trigger and target are the tolerance of the flight.

    Args:
        instance: The flight.
        solve: The run, of which no solver is called.
        tolerance: The relative error of W between the points of its grid. The rule's cost errs by far less.
    """
    prices, jumps, ignition = instance.prices, instance.jumps_km, instance.engine.ignition_m_s
    allowed = instance.flight.tolerance_km
    reach = TAIL * np.sqrt(np.cumsum(jumps**2))  # m gets no farther
    triggers, targets = [allowed], [allowed]
    knots = np.unique([0, allowed])
    waiting = _Waiting(knots, np.zeros_like(knots), prices[-1], ignition, jumps[-1])
    for k in reversed(range(prices.size - 1)):
        # Beyond the next trigger and its blur, waiting only postpones a burn, at a higher price.
        farthest = waiting.knots[-1] + TAIL * waiting.jump + ignition / (waiting.price - prices[k])
        floor = NEGLIGIBLE * (prices[k] * waiting.jump + ignition)
        grid, values = _tabulate(waiting, min(farthest, reach[k]), tolerance, floor)
        trigger, target = _thresholds(waiting, grid, values, prices[k], ignition)
        triggers.insert(0, trigger)
        targets.insert(0, target)
        knots = np.append(grid[grid < trigger * (1 - ROOT_TOLERANCE)], trigger)
        values = np.append(values[: knots.size - 1], waiting(trigger))
        waiting = _Waiting(knots, values, prices[k], 0.0, jumps[k])
    return Rule(trigger_km=triggers, target_km=targets)


def _tabulate(function: _Waiting, end: float, tolerance: float, floor: float) -> tuple[Floats, Floats]:
    """A grid from 0 to the end, halved wherever a chord misses the function, and the values on it."""
    grid = np.linspace(0, end, FIRST_POINTS)
    values = function(grid)
    cells = np.arange(grid.size - 1)
    for _ in range(MOST_HALVINGS):
        middles = (grid[cells] + grid[cells + 1]) / 2
        exact = function(middles)
        is_coarse = abs((values[cells] + values[cells + 1]) / 2 - exact) > tolerance * (exact + floor)
        cells = cells[is_coarse]
        if not cells.size:
            break
        grid = np.insert(grid, cells + 1, middles[is_coarse])
        values = np.insert(values, cells + 1, exact[is_coarse])
        left_halves = cells + np.arange(cells.size)
        cells = np.union1d(left_halves, left_halves + 1)
    return grid, values


def _thresholds(
    waiting: _Waiting, grid: Floats, values: Floats, price: float, ignition: float
) -> tuple[float, float]:
    """The trigger and the target, found on the grid and then between its points."""

    def net_cost(miss: float) -> float:
        return float(waiting(miss) - price * miss)

    net_costs = values - price * grid
    best = int(net_costs.argmin())
    target = _least_between(net_cost, grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)])
    if not ignition:
        return target, target
    level = net_cost(target) + ignition
    (dearer,) = np.nonzero((grid > target) & (net_costs > level))
    if not dearer.size:  # no burn pays within the reach of m
        return float(grid[-1]), target
    return brentq(lambda miss: net_cost(miss) - level, target, grid[dearer[0]]), target


def _least_between(function: Callable[[float], float], low: float, high: float) -> float:
    options = {"xatol": ROOT_TOLERANCE * (high - low)}
    return float(minimize_scalar(function, bounds=(low, high), options=options).x)
