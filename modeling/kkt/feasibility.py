"""How far a point is from meeting a program's integrality, bounds and constraints."""

import numpy as np

from orbitbench.modeling.errors import Residual
from orbitbench.modeling.expressions.choices import held_bounds
from orbitbench.modeling.kkt.sizes import TINY, at_origin, magnitude, variable_sizes
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.kkt.units import natural_units, small_sizes
from orbitbench.modeling.program import Program, Vector

TOLERANCE = 1e-6  # the relative violation that a feasible point may have
TERMS = 0.01  # the share of a row's terms that counts as its size, where they cancel
UNIT_MARGIN = 10.0  # a natural unit is an estimate, and a variable's size may be this many of them
FAR = 1e6  # a point with a larger entry may be one at which a solver diverged
FARTHEST = 1e4  # natural units: the largest size that its terms can give a row of a convex program
ROUNDING = 1e-15  # a violation so small beside the sizes of the variables needs no look at natural units


def feasibility(program: Program, x: Vector) -> tuple[list[Residual], Vector, Slopes | None]:
    """Measure a point's violations, with the integers rounded so that a large coefficient hides nothing.

    Returns:
        The residuals, the objectives, and the slopes at the rounded point unless it is a black box.
    """
    residuals = []
    if program.has_integers:
        rounded = np.where(program.integer, x.round(), x)
        residuals.append(Residual("integrality", float(np.abs(x - rounded).max()), TOLERANCE))
        x = rounded
    if program.choices:
        infinite = np.full(x.size, np.inf)
        chosen = x.clip(*held_bounds(program.choices, x, -infinite, infinite))
        miss = worst_ratio(np.abs(x - chosen), np.maximum(1, abs(chosen)))
        residuals.append(Residual("choices", miss, TOLERANCE))
        x = chosen
    slopes = Slopes(program, x) if program.is_symbolic else None
    f, g = (slopes.f, slopes.g) if slopes else program.evaluate(x.copy())
    residuals.append(Residual("bounds", _outside_bounds(program, x), TOLERANCE))
    if g.size:
        residuals.append(Residual("constraints", float(row_errors(program, g, slopes).max()), TOLERANCE))
    return residuals, f, slopes


def worst_ratio(errors: Vector | float, scales: Vector | float) -> float:
    """The largest error over its scale. It is NaN if an error is."""
    return float((errors / np.maximum(scales, TINY)).max())


def row_errors(program: Program, g: Vector, here: Slopes | None) -> Vector:
    """Each row's violation, over the largest of its right-hand side, its terms, and its reach up to 1."""
    allowed = np.minimum(np.maximum(g, program.constraint_lower), program.constraint_upper)
    violation = np.abs(g - allowed)
    if here is not None and np.abs(here.x).max() > FAR and program.kind in ("linear", "conic"):
        return np.maximum(_relative(violation, allowed, program, here), _errors_far_out(violation, here))
    return _relative(violation, allowed, program, here)


def _errors_far_out(violation: Vector, here: Slopes) -> Vector:
    """Where a solver has diverged, the terms are so large that they would excuse any violation."""
    program = here.program
    terms = here.by_row(here.steepness * np.abs(here.x)[here.columns])
    slack = np.minimum(here.g - program.constraint_lower, program.constraint_upper - here.g).clip(0)
    possible = violation + (np.finfo(float).eps * terms - slack).clip(0)
    sides = np.maximum(magnitude(program.constraint_lower), magnitude(program.constraint_upper))
    return possible / np.maximum(FARTHEST * natural_units(program).g, sides)


def _relative(violation: Vector, allowed: Vector, program: Program, here: Slopes | None) -> Vector:
    """Each violation over its row's size. The dearer estimates of that are made only if a row fails."""
    if not violation.any():
        return violation
    if here is None:
        return violation / np.maximum(1, magnitude(allowed))

    terms = here.by_row(here.steepness * np.abs(here.x)[here.columns])
    scales = np.maximum(np.maximum(np.abs(allowed), TERMS * terms), TINY)
    scales = np.maximum(scales, ROUNDING / TOLERANCE * np.minimum(1, here.reach))
    if (violation <= TOLERANCE * scales).all():
        return violation / scales

    sizes = small_sizes(program, here.x, here.sizes, UNIT_MARGIN)
    here = Slopes(program, here.x, np.where(program.integer, 1.0, sizes))
    scales = np.maximum(scales, np.minimum(1, here.reach))
    if (violation <= TOLERANCE * scales).all():
        return violation / scales
    return violation / np.maximum(scales, _hidden_scales(here))


def _outside_bounds(program: Program, x: Vector) -> float:
    """The worst violation of a bound, relative to its variable's size."""
    outside = np.maximum(np.maximum(program.lower - x, x - program.upper), 0)
    if outside.max() <= 0:
        return 0.0
    sizes = variable_sizes(program, x)
    if program.is_symbolic and (outside > TOLERANCE * np.abs(x) + ROUNDING * sizes).any():
        sizes = small_sizes(program, x, sizes, UNIT_MARGIN)
    return worst_ratio(outside, np.where(program.integer, 1, sizes))


def _hidden_scales(here: Slopes) -> Vector:
    """For rows whose terms or slopes vanish at the point, as in x y = 0 or 1e9 x = 1e9 y.

    Only slopes that hold at the neighbors too count as terms, since a root's is huge near zero.
    """
    around = (here, *here.neighbors)
    _, constants = at_origin(here.program)
    spans = np.where(here.program.integer, np.abs(here.x), here.sizes)
    least_slopes = np.min([slopes.steepness for slopes in around], axis=0)
    terms = here.by_row(least_slopes * spans[here.columns])
    reach = np.where(constants > 0, constants, np.max([slopes.reach for slopes in around], axis=0))
    return np.maximum(TERMS * terms, np.minimum(1, reach))
