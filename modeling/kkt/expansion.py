"""A program to second order around a point, and Newton's step on its first-order conditions.

A multiplier is the derivative of the least objective by the active side of its row: positive at a lower
one. The Lagrangian is f - multipliers @ (g - sides), and its gradient is called the slope.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.expressions.triplets import Triplets, sum_by
from orbitbench.modeling.kkt.sizes import TINY
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.program import Vector

TOLERANCE = 1e-5  # what a step may still gain at a stationary point, relative to the objective
STEEPEST = 1e30  # stands for an infinite slope, as that of a root at zero

# What keeps the linear system regular. Each is relative to the numbers beside it, so none depends on units.
FLAT = 1e-8  # the curvature of a flat variable, in which a slope of 4e-7 of its terms gains the tolerance
SINGULAR = 1e-14  # added to each curvature, as a share of it
REDUNDANT = 1e-9  # how far an equation gives way
IDLE = 1e-6  # the terms of a variable that has none, as a share of the objective over the variable's size


@dataclass(frozen=True, eq=False)
class Expansion:
    """Values and derivatives at `x`, with the limits of the variables and of the rows `g`.

    Attributes:
        hessian: Of the Lagrangian.
        sizes: Of the variables. They decide nothing that their own slopes or curvatures can.
        leeway: For each row, a change of its multiplier that counts as large, if not the multiplier itself.
        has_slopes: False if a derivative that counts is not finite, and has been replaced.
    """

    x: Vector
    f: float
    gradient: Vector
    hessian: Triplets
    g: Vector
    jacobian: Triplets
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    sizes: Vector
    leeway: Vector | None = None
    has_slopes: bool = True

    @classmethod
    def of(cls, here: Slopes, multipliers: Vector) -> Expansion:
        program = here.program
        return cls(
            x=here.x,
            f=float(here.f.sum()),
            gradient=finite_slopes(here.gradient),
            hessian=here.hessian(multipliers),
            g=here.g,
            jacobian=Triplets(
                here.rows, here.columns, finite_slopes(here.entries), (here.g.size, here.x.size)
            ),
            lower=program.lower,
            upper=program.upper,
            row_lower=program.constraint_lower,
            row_upper=program.constraint_upper,
            sizes=here.sizes,
            has_slopes=bool(
                np.isfinite(here.gradient.sum() + here.entries[multipliers[here.rows] != 0].sum())
            ),
        )

    def slope(self, multipliers: Vector) -> Vector:
        return self.gradient - self.jacobian.transposed_times(multipliers)

    def terms(self, multipliers: Vector) -> Vector:
        """For each entry of the slope, the sum of the magnitudes that it is made of."""
        return np.abs(self.gradient) + self.jacobian.absolute().transposed_times(np.abs(multipliers))

    def row_costs(self, multipliers: Vector) -> Vector:
        """What the objective would gain if each row moved to its active side. Negative if it is past it."""
        return side_costs(multipliers, self.g, self.row_lower, self.row_upper)

    def bound_costs(self, slope: Vector) -> Vector:
        """What each variable would gain by following its slope to a bound; infinite if there is none."""
        return side_costs(slope, self.x, self.lower, self.upper)


class NewtonStep(NamedTuple):
    """A step in the variables, with the multipliers after it and the curvature that was added for it."""

    move: Vector
    multipliers: Vector
    bound_multipliers: Vector
    damping: Vector


def admissible(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """The multipliers, with zero for each whose sign names a side that is not there."""
    sides = np.where(multipliers > 0, lower, upper)
    return np.where(np.isfinite(sides) & np.isfinite(multipliers), multipliers, 0.0)


def held_by_bounds(local: Expansion, slope: Vector, allowed: float) -> Vector:
    """The part of a slope that bounds take up: those nearest, for as long as they cost under `allowed`."""
    costs = np.maximum(local.bound_costs(slope), 0)
    order = np.argsort(costs)
    is_held = np.empty(slope.size, bool)
    is_held[order] = np.cumsum(costs[order]) <= allowed
    stops_short = np.abs(local.hessian.diagonal()) * costs > slope**2  # its own curvature ends its descent
    return np.where(is_held & ~stops_short, slope, 0.0)


def newton_step(local: Expansion, multipliers: Vector, held: Vector, allowed: float) -> NewtonStep:
    """Remove the slope that the bounds do not hold, by other multipliers and by a move of all variables.

    The multiplier of an inequality changes in proportion to itself (Dikin, 1967). So it tends to keep its
    sign, a row without one stays out, and no threshold has to say which rows are active.

    Args:
        local: The program around the point.
        multipliers: Of the rows.
        held: Those of the bounds.
        allowed: The gain in the objective that counts as none.
    """
    n, m = local.x.size, local.g.size
    hessian, jacobian = local.hessian, local.jacobian
    objective_size = allowed / TOLERANCE
    terms = local.terms(multipliers)
    terms = np.where(terms > 0, terms, IDLE * objective_size / local.sizes)
    curvature = np.abs(hessian.diagonal())
    slope_curvature = terms**2 / objective_size  # at which a variable's terms would gain the whole objective
    damping = FLAT * slope_curvature + SINGULAR * curvature + TINY
    stiffness = held**2 / allowed
    is_fixed = local.lower == local.upper
    unbalanced = np.where(is_fixed, 0.0, local.slope(multipliers) - held)

    column_units = np.where(is_fixed, 0.0, 1 / np.sqrt(curvature + slope_curvature + stiffness + TINY))
    entries = jacobian.values * column_units[jacobian.columns]
    lengths = np.sqrt(sum_by(jacobian.rows, entries**2, m))
    leeway = np.where(local.row_lower == local.row_upper, np.inf, np.abs(multipliers))
    if local.leeway is not None:
        leeway = np.where(np.isnan(local.leeway), leeway, local.leeway)
    takes_part = (leeway > 0) & (lengths > 0)
    row_units = np.where(takes_part, 1 / lengths, 0.0)
    compliance = np.where(takes_part, np.minimum(allowed / (leeway * lengths) ** 2, 1 / TINY), 1.0)

    entries = -entries * row_units[jacobian.rows]
    bends = hessian.values * column_units[hessian.rows] * column_units[hessian.columns]
    diagonal = (damping + stiffness) * column_units**2 + is_fixed
    every = np.arange(n + m)
    system = Triplets(
        np.concatenate([hessian.rows, n + jacobian.rows, jacobian.columns, every]),
        np.concatenate([hessian.columns, jacobian.columns, n + jacobian.rows, every]),
        np.concatenate([bends, entries, entries, diagonal, -compliance - REDUNDANT]),
        (n + m, n + m),
    )
    solution = system.solve(np.concatenate([-unbalanced * column_units, np.zeros(m)]))

    move = solution[:n] * column_units
    changed = multipliers + solution[n:] * row_units
    is_equation = local.row_lower == local.row_upper
    changed = np.where(is_equation | (changed * multipliers > 0), changed, 0.0)
    still_held = held - stiffness * move
    still_held = np.where(still_held * held > 0, still_held, 0.0)
    if is_fixed.any():
        still_held = np.where(is_fixed, local.slope(changed) + hessian.times(move), still_held)
    return NewtonStep(move, changed, still_held, damping)


def side_costs(multipliers: Vector, values: Vector, lower: Vector, upper: Vector) -> Vector:
    """Each multiplier times the distance from its value to the side that its sign names."""
    sides = np.where(multipliers > 0, lower, upper)
    return np.where(multipliers == 0, 0.0, multipliers * (values - sides))


def finite_slopes(slopes: Vector) -> Vector:
    """The slopes, with zero for NaN and a huge number for an infinity."""
    return slopes if np.isfinite(slopes).all() else np.nan_to_num(slopes, posinf=STEEPEST, neginf=-STEEPEST)
