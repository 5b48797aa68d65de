"""What a relative error is relative to. Refinement and the checker share this definition."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.problem import ControlProblem, Equations, Index, Points, per_equations
from orbitbench.modeling.declaring.symbols import Shape
from orbitbench.modeling.program import Vector

FLOOR = 1e-3  # of its peers' magnitude: the least for a quantity that stays near zero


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
    """The scale of each state, control, variable and constraint along a trajectory.

    A quantity's magnitude is the largest absolute value that it takes, with a floor for one that stays near
    zero. A constraint's magnitude is how far it would move, to first order, if each quantity in it moved by
    its own magnitude: the sum of |dg/dz| times the magnitude of z.
    """
    equations = problem.equations
    has_stated_size = (abs(problem.initial) > 0) | (abs(problem.final) > 0)
    reached = abs(points.x).max(axis=0)
    floor = FLOOR * (min(1.0, reached.max()) or 1.0)
    state_floors = np.where(has_stated_size & (reached > 0), 0.0, floor)
    control_floors = _floor_within(problem.control_bounds, floor)
    variable_floors = _floor_within(problem.chosen_bounds[:, 1:], floor)
    chosen = points.k[equations.parts.chosen]
    states = _raise_to_floor(equations.states, reached, state_floors)
    controls = _raise_to_floor(equations.controls, abs(points.u).max(axis=0), control_floors)
    variables = _raise_to_floor(equations.variables, abs(chosen[1:]), variable_floors)
    return derive(problem, points, Sizes(states, controls, np.append(chosen[0], variables)), reach=FLOOR)


def derive(problem: ControlProblem, points: Points, sizes: Sizes, *, reach: float) -> Magnitudes:
    """The other magnitudes, from those of the states, the controls and the chosen constants.

    An integral or an objective may vanish with its slopes, as a sum of squares does. So its magnitude is at
    least what a move of `reach` times the others' makes of it.
    """
    equations = problem.equations
    t, x, u, k = points
    integrals = abs(k[equations.parts.q])
    constants = np.concatenate([sizes.chosen, sizes.x, sizes.u, sizes.x, sizes.u, integrals])
    if equations.nq:
        here = problem.values(t, x, u, k).integrands
        moved = problem.values(t, x + reach * sizes.x, u + reach * sizes.u, k + reach * constants).integrands
        integrands = finite(abs(here)) + finite(abs(moved - here))
        constants[equations.parts.q] = _or_one((t[1:] - t[:-1]) @ (integrands[1:] + integrands[:-1]) / 2)

    values, slopes = problem.goals(k)
    stated = np.concatenate([finite(abs(values[:1])), _nearer_bound(problem.end_bounds)])
    changes = finite(abs(problem.goals(k + FLOOR * constants).values - values))
    goals = np.maximum.reduce([finite(abs(slopes)) @ constants, stated, changes])

    path = _nearer_bound(problem.path_bounds)
    if path.size:
        evaluate, rows, columns, starts = _path_nonzeros(equations)
        terms = finite(abs(evaluate(t[:, None], x, u, k, problem.parameters)[..., 0]))
        terms *= np.concatenate([sizes.x, sizes.u, constants])[columns]
        path[rows] = np.maximum(path[rows], np.add.reduceat(terms, starts, axis=1).max(axis=0))
    return Magnitudes(sizes.x, sizes.u, constants, _or_one(path), _or_one(goals))


@per_equations
def _path_nonzeros(equations: Equations) -> tuple[Batch, Index, Index, Index]:
    """The path constraints' nonzero slopes, the rows that have any, their columns, and each row's first."""
    transposed = equations.point_slopes[equations.path_rows, :].T
    columns, rows = np.array(transposed.sparsity().get_triplet(), np.intp)
    filled, starts = np.unique(rows, return_index=True)
    symbols = [equations.t, equations.x, equations.u, equations.k, equations.p]
    return Batch(symbols, ca.vec(transposed.nz[:])), filled, columns, starts


def excess(values: Vector, bounds: Vector) -> Vector:
    """How far each value lies outside its bounds. NaN is infinitely far."""
    return np.fmin(np.maximum(np.maximum(bounds[0] - values, values - bounds[1]), 0.0), np.inf)


def _raise_to_floor(shapes: Mapping[str, Shape], sizes: Vector, floor: Vector) -> Vector:
    """Each size, but at least its floor, and at least `FLOOR` times the largest entry of its vector."""
    largest = sizes
    counts = [prod(shape) for shape in shapes.values()]
    if len(counts) < sizes.size:
        largest = np.maximum.reduceat(sizes, np.cumsum(counts) - counts).repeat(counts)
    return np.maximum(sizes, np.maximum(FLOOR * largest, floor))


def _floor_within(bounds: Vector, floor: float) -> Vector:
    """The floor, lowered for a quantity whose bounds show that it is small."""
    widest = abs(bounds).max(axis=0)
    return np.where(widest > 0, np.minimum(FLOOR * widest, floor), floor)


def _nearer_bound(bounds: Vector) -> Vector:
    """The size of the nearer finite bound."""
    return finite(abs(bounds).min(axis=0))


def finite(values: Vector) -> Vector:
    """The values, with zero in place of NaN and infinities."""
    return np.where(np.isfinite(values), values, 0.0)


def _or_one(values: Vector) -> Vector:
    return np.where(values > 0, values, 1.0)
