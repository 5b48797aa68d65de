"""What a relative error is relative to. Refinement and the checker share this definition."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np

from orbitbench.modeling.control.problem import ControlProblem, Points
from orbitbench.modeling.declaring.symbols import Shape
from orbitbench.modeling.program import Vector

FLOOR = 1e-3


class Sizes(NamedTuple):
    """Of each state, control and chosen constant. The other magnitudes follow from these."""

    x: Vector
    u: Vector
    chosen: Vector


@dataclass(frozen=True, eq=False)
class Magnitudes:
    """Of each state, control, constant and path constraint, and of the objective and the end constraints."""

    x: Vector
    u: Vector
    k: Vector
    path: Vector
    goals: Vector

    @property
    def objective(self) -> float:
        return float(self.goals[0])


def measure(problem: ControlProblem, points: Points) -> Magnitudes:
    """A quantity's magnitude is the greatest size that it reaches, with a floor for one that stays near zero.

    A constraint's is the sum of its slopes times the magnitudes of what it holds.
    """
    e, (_, x, u, k) = problem.equations, points
    stated = (abs(problem.initial) > 0) | (abs(problem.final) > 0)
    reached = abs(x).max(axis=0)
    floor = FLOOR * (min(1.0, reached.max()) or 1.0)
    states = _floored(e.states, reached, np.where(stated & (reached > 0), 0.0, floor))
    controls = _floored(e.controls, abs(u).max(axis=0), _floor(problem.control_bounds, floor))
    variables = _floored(e.variables, abs(k[e.parts.chosen][1:]), _floor(problem.chosen_bounds[:, 1:], floor))
    return derive(problem, points, Sizes(states, controls, np.append(k[0], variables)), reach=FLOOR)


def derive(problem: ControlProblem, points: Points, sizes: Sizes, *, reach: float) -> Magnitudes:
    """The other magnitudes, from those of the states, the controls and the chosen constants.

    An integral or an objective may vanish with its slopes, as a sum of squares does. So its magnitude is at
    least what a move of `reach` times the others' makes of it.
    """
    e, (t, x, u, k), (states, controls, chosen) = problem.equations, points, sizes
    constants = np.concatenate([chosen, states, controls, states, controls, abs(k[e.parts.q])])
    if e.nq:
        here = problem.values(t, x, u, k)[1]
        moved = problem.values(t, x + reach * states, u + reach * controls, k + reach * constants)[1]
        integrands = finite(abs(here)) + finite(abs(moved - here))
        constants[e.parts.q] = _positive((t[1:] - t[:-1]) @ (integrands[1:] + integrands[:-1]) / 2)
    values, slopes = problem.goals(k)
    goals = np.maximum(
        finite(abs(slopes)) @ constants, np.concatenate([finite(abs(values[:1])), _size(problem.end_bounds)])
    )
    goals = np.maximum(goals, finite(abs(problem.goals(k + FLOOR * constants)[0] - values)))
    path = _size(problem.path_bounds)
    if path.size:
        slopes = finite(abs(problem.slopes(t, x, u, k)[:, e.nx + e.nq :]))
        path = np.maximum(path, (slopes @ np.concatenate([states, controls, constants])).max(axis=0))
    return Magnitudes(states, controls, constants, _positive(path), _positive(goals))


def excess(values: Vector, bounds: Vector) -> Vector:
    """How far each value lies outside its bounds. NaN is infinitely far."""
    return np.fmin(np.maximum(np.maximum(bounds[0] - values, values - bounds[1]), 0.0), np.inf)


def _floored(shapes: Mapping[str, Shape], sizes: Vector, floor: Vector) -> Vector:
    largest, counts = sizes, [prod(shape) for shape in shapes.values()]
    if len(counts) < sizes.size:
        largest = np.maximum.reduceat(sizes, np.cumsum(counts) - counts).repeat(counts)
    return np.maximum(sizes, np.maximum(FLOOR * largest, floor))


def _floor(bounds: Vector, floor: float) -> Vector:
    widest = abs(bounds).max(axis=0)
    return np.where(widest > 0, np.minimum(FLOOR * widest, floor), floor)


def _size(bounds: Vector) -> Vector:
    """The size of the nearer finite bound."""
    return finite(abs(bounds).min(axis=0))


def finite(values: Vector) -> Vector:
    """With zero for whatever is not."""
    return np.where(np.isfinite(values), values, 0.0)


def _positive(values: Any) -> Vector:
    return np.where(values > 0, values, 1.0)
