"""The bound on the optimum of a convex program that multipliers prove.

A convex Lagrangian lies above its tangent at any point, so the least value of that tangent over the
variables' bounds is a bound. Where a variable has no bound, its slope must vanish. A solver's multipliers
leave a small slope there, which Newton's steps remove until only the rounding of its own terms is left.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from orbitbench.modeling.kkt.expansion import Expansion, admissible, held_by_bounds, newton_step
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.program import Vector

ROUNDING = 1e-13  # of a sum, relative to the magnitudes of its terms: some hundreds of operations
BOUND_ERROR = 4 * np.finfo(float).eps  # what a bound's own rounding may come to, relative to its terms
NOISE = 1e-14  # a multiplier, relative to the largest
MOST_STEPS = 10  # of Newton's method, which converges in a few or not at all
PATIENCE = 2  # steps that change each multiplier only in proportion to itself
FAINT = 1e-7  # a slope, relative to its terms
CANCELED = 1e-6  # a number that one step shrinks by this factor is on its way to zero
SHARP = 0.01  # of the allowed gap: what the slopes may cost a bound that is not worth another step

BLUNT = 1e3  # a norm whose curvature outweighs its slope by more is too near its apex for a tangent

Validity = Callable[[Expansion, Vector], bool]


class Convex(Protocol):
    """A convex program, as the search for a bound sees it."""

    def expand(self, x: Vector, multipliers: Vector, allowed: float) -> tuple[Expansion, Vector]:
        """The program around x, and the multipliers of the rows of that expansion."""

    def updated(self, multipliers: Vector, stepped: Vector) -> Vector:
        """The multipliers after a step has changed those of the expansion's rows to `stepped`."""


class Smooth:
    """A convex program, from its own derivatives. `expand` gives no rows but its own."""

    def __init__(self, here: Slopes) -> None:
        self._here = here

    def expand(self, x: Vector, multipliers: Vector, allowed: float) -> tuple[Expansion, Vector]:
        here, program = self._here, self._here.program
        multipliers = admissible(multipliers, program.constraint_lower, program.constraint_upper)
        there = here if np.array_equal(x, here.x) else Slopes(program, x, here.sizes)
        return Expansion.of(there, multipliers), multipliers

    def updated(self, multipliers: Vector, stepped: Vector) -> Vector:
        return stepped


def dual_bound(
    program: Convex, x: Vector, multipliers: Vector, allowed: float, is_valid: Validity | None = None
) -> float:
    """The best bound that these multipliers lead to, or -inf.

    Args:
        program: A convex program.
        x: A point near its optimum.
        multipliers: An estimate of those at the optimum. Bad ones give a weak bound, never a false one.
        allowed: The gap that counts as closed.
        is_valid: Says whether a tangent lies under the Lagrangian, where that is not always so.
    """
    best = -np.inf
    for count in range(MOST_STEPS):
        local, weights = program.expand(x, multipliers, allowed)
        slope = local.slope(weights)
        bound, lost = _tangent_bound(local, weights, slope)
        if not local.has_slopes or (is_valid is not None and not is_valid(local, weights)):
            break
        if bound == -np.inf and is_valid is None:
            # Solvers and steps leave noise in place of zeros, which gives a free variable a slope.
            quiet = _without_noise(weights)
            bound, lost = _tangent_bound(local, quiet, local.slope(quiet))
        best = max(best, bound)
        if lost <= SHARP * allowed:
            break
        held = held_by_bounds(local, slope, allowed / 2 if best == -np.inf else SHARP * allowed)
        if count >= PATIENCE:
            terms = local.terms(weights) + local.hessian.absolute().times(np.abs(local.x))
            is_faint = np.abs(slope - held) <= FAINT * terms
            if is_faint.all():  # so small a correction may fall on any row that has a multiplier
                own = np.full(weights.size, np.nan) if local.leeway is None else local.leeway
                local = replace(local, leeway=np.where(np.isnan(own) & (weights != 0), np.inf, own))
        step = newton_step(local, weights, held, allowed)
        if not np.isfinite(step.move).all():
            break
        if not step.multipliers.any() and not weights.any() and not local.hessian.values.any():
            break  # nothing can change
        is_curved = local.hessian.diagonal() != 0
        x = _without_remnants(local.x + is_curved * step.move, local.x)
        multipliers = program.updated(multipliers, _without_remnants(step.multipliers, weights))
    return best


def is_off_apex(local: Expansion, multipliers: Vector) -> bool:
    """Whether the slopes of a program's norms are good to nearly all digits."""
    return bool((local.hessian.absolute().times(np.abs(local.x)) <= BLUNT * local.terms(multipliers)).all())


def bends_upward(local: Expansion, multipliers: Vector) -> bool:
    """Whether the Hessian of a small program's Lagrangian has no negative eigenvalue, to rounding."""
    matrix = local.hessian.dense()
    diagonal = matrix.diagonal()
    if matrix[diagonal <= 0].any():
        return False
    units = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    return bool(np.linalg.eigvalsh(matrix / units / units[:, None])[0] >= -ROUNDING)


def _tangent_bound(local: Expansion, multipliers: Vector, slope: Vector) -> tuple[float, float]:
    """The bound less its own rounding error, and how much of its distance from f is due to the slopes."""
    extent = np.abs(local.x)
    terms = local.terms(multipliers) + local.hessian.absolute().times(extent)
    costs = local.bound_costs(slope)
    is_rounding = np.abs(slope) <= ROUNDING * terms
    costs = np.where(is_rounding, np.minimum(costs, np.abs(slope) * extent), costs)
    row_costs = local.row_costs(multipliers)
    magnitudes = abs(local.f) + terms @ extent + np.abs(multipliers) @ np.abs(local.g) + np.abs(costs).sum()
    bound = local.f - row_costs.sum() - costs.sum() - BOUND_ERROR * magnitudes
    return float(bound), float(np.maximum(costs, 0).sum())


def _without_noise(multipliers: Vector) -> Vector:
    sizes = np.abs(multipliers)
    return np.where(sizes > NOISE * sizes.max(initial=0), multipliers, 0.0)


def _without_remnants(new: Vector, old: Vector) -> Vector:
    return np.where(np.abs(new) <= CANCELED * np.abs(old), 0.0, new)
