"""Corrections as cone programs on a time grid, in CVXPY with Clarabel.

`influence` is N at the grid's times, side by side (parameter, 3 x time), with its rows scaled to one.
"""

from typing import Any

import cvxpy as cp
import numpy as np


def _cheapest(influence: np.ndarray, shift: Any, limit: float | None = None) -> cp.Problem:
    burns = cp.Variable((influence.shape[1] // 3, 3))
    sizes = cp.Variable(burns.shape[0])
    constraints = [influence @ cp.vec(burns, order="C") == shift, cp.SOC(sizes, burns, axis=1)]
    return cp.Problem(cp.Minimize(cp.sum(sizes)), constraints + ([] if limit is None else [sizes <= limit]))


def each_anew(influence: np.ndarray, shifts: np.ndarray, limit: float | None) -> list[float]:
    """`limit` is the most that weak thrust can give in one step of the grid."""
    return [_cheapest(influence, shift, limit).solve(cp.CLARABEL) for shift in shifts]


def compiled_once(influence: np.ndarray, shifts: np.ndarray, limit: float | None) -> list[float]:
    shift = cp.Parameter(shifts.shape[1])
    problem, costs = _cheapest(influence, shift, limit), []
    for value in shifts:
        shift.value = value
        costs.append(problem.solve(cp.CLARABEL))
    return costs
