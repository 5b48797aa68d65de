"""What a relative error is relative to. Refinement and the checker share this definition."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np

from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.program import Vector
from orbitbench.modeling.symbols import Shape, join

FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Magnitudes:
    """Of each state, control, constant and path constraint, and of the objective and the end constraints."""

    x: Vector
    u: Vector
    k: Vector
    path: Vector
    goals: Vector


def measure(problem: ControlProblem, t: Vector, x: Vector, u: Vector, k: Vector) -> Magnitudes:
    """A quantity's magnitude is the greatest size that it reaches, with a floor for one that stays near zero.

    A constraint's is the sum of its slopes times the magnitudes of what it holds.
    """
    e = problem.equations
    stated = np.nan_to_num(problem.initial) != 0
    stated |= np.nan_to_num(problem.final) != 0
    reached = abs(x).max(axis=0)
    floor = FLOOR * (min(1.0, reached.max()) or 1.0)
    states = _floored(e.states, reached, np.where(stated & (reached > 0), 0.0, floor))
    controls = _floored(e.controls, abs(u).max(axis=0), _floor(problem.control_bounds, floor))
    variables = _floored(
        e.variables, abs(k[e.parts["chosen"]][1:]), _floor(problem.chosen_bounds[:, 1:], floor)
    )
    return derive(problem, t, x, u, k, states, controls, np.append(k[0], variables), reach=FLOOR**2)


def derive(
    problem: ControlProblem,
    t: Vector,
    x: Vector,
    u: Vector,
    k: Vector,
    states: Vector,
    controls: Vector,
    chosen: Vector,
    *,
    reach: float,
) -> Magnitudes:
    """The other magnitudes, from these three. An integral's is at least `reach` times what its slopes allow."""
    e = problem.equations
    constants = np.concatenate([chosen, states, controls, states, controls, abs(k[e.parts["q"]])])
    slopes = _finite(abs(problem.slopes(t, x, u, k)[:, e.nx :]))
    swings = slopes @ np.concatenate([states, controls, constants])
    integrands = _finite(abs(problem.values(t, x, u, k)[1])) + reach * swings[:, : e.nq]
    constants[e.parts["q"]] = _positive(np.trapezoid(integrands, t, axis=0))
    values, slopes = problem.goals(k)
    goals = np.maximum(
        _finite(abs(slopes)) @ constants, np.append(_finite(abs(values[0])), _size(problem.end_bounds))
    )
    path = np.maximum(swings[:, e.nq :].max(axis=0), _size(problem.path_bounds))
    return Magnitudes(states, controls, constants, _positive(path), _positive(goals))


def excess(values: Vector, bounds: Vector) -> Vector:
    """How far each value lies outside its bounds. NaN is infinitely far."""
    return np.nan_to_num(
        np.maximum(np.maximum(bounds[0] - values, values - bounds[1]), 0.0), nan=np.inf, posinf=np.inf
    )


def _floored(shapes: Mapping[str, Shape], sizes: Vector, floor: Vector) -> Vector:
    edges = np.cumsum([0, *map(prod, shapes.values())])
    largest = join(np.full(b - a, sizes[a:b].max()) for a, b in zip(edges, edges[1:], strict=False))
    return np.maximum(sizes, np.maximum(FLOOR * largest, floor))


def _floor(bounds: Vector, floor: float) -> Vector:
    widest = abs(bounds).max(axis=0)
    return np.where(widest > 0, np.minimum(FLOOR * widest, floor), floor)


def _size(bounds: Vector) -> Vector:
    """The size of the nearer finite bound."""
    return _finite(abs(bounds).min(axis=0))


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, 0.0)


def _positive(values: Vector) -> Vector:
    return np.where(values > 0, values, 1.0)
