"""The bound on the optimum that multipliers prove for a convex program."""

import numpy as np

from orbitbench.modeling.kkt.optimality import Optimality
from orbitbench.modeling.program import Program

ROUNDING = 1e-8  # of a reduced cost, relative to its terms


def is_convex(program: Program) -> bool:
    return program.kind in ("linear", "conic")


def dual_bound(optimality: Optimality) -> float | None:
    """The least value over the box of the Lagrangian's tangent.

    None where the tangent falls without end by more than rounding, or the program is not known to be convex.
    """
    here, program, multipliers = optimality.here, optimality.here.program, optimality.multipliers
    if _is_swept_quadratic(program) or not is_convex(program):
        return None
    sides = np.where(multipliers > 0, program.constraint_lower, program.constraint_upper)
    if np.isinf(sides[multipliers != 0]).any():  # wrong signs, if only by rounding, are left out
        kept = np.where(np.isinf(sides), 0, multipliers)
        return dual_bound(Optimality(here, kept, optimality.bound_multipliers))
    slopes = np.abs(optimality.reduced)
    room = np.abs(here.x - np.where(optimality.reduced > 0, program.lower, program.upper))
    negligible = slopes <= ROUNDING * optimality.gradient_scales
    fall = slopes @ np.where(negligible, np.minimum(room, here.sizes), room) + optimality.kink_gap
    if program.kind != "linear":
        fall += optimality.descents().sum(where=negligible & (room > here.sizes))
    value = here.f.sum() - multipliers @ np.where(multipliers == 0, 0, here.g - sides) - fall
    return float(value) if np.isfinite(value) else None


def _is_swept_quadratic(program: Program) -> bool:
    """Its convexity would have to be tested anew at each value, which takes as long as a solve."""
    if not program.parameters.size:
        return False
    lifted = program.lifted
    return lifted is not None and not lifted.is_linear and lifted.norms.is_empty()
