"""How far a point is from meeting a program's integrality, bounds and constraints."""

import numpy as np

from orbitbench.modeling.errors import Residual
from orbitbench.modeling.kkt.sizes import at_origin, magnitude, variable_sizes
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.program import Program, Vector

TOLERANCE = 1e-6


def feasibility(program: Program, x: Vector) -> tuple[list[Residual], Vector, Slopes | None]:
    """The residuals, the objectives, and the slopes unless it is a black box.

    Constraints are evaluated with the integers rounded, so that a large coefficient hides nothing.
    """
    residuals = []
    if program.has_integers:
        rounded = np.where(program.integer, x.round(), x)
        residuals.append(Residual("integrality", float(np.abs(x - rounded).max()), TOLERANCE))
        x = rounded
    slopes = Slopes(program, x) if program.is_symbolic else None
    f, g = (slopes.f, slopes.g) if slopes else program.evaluate(x.copy())
    residuals.append(Residual("bounds", _outside_bounds(program, x), TOLERANCE))
    if g.size:
        residuals.append(Residual("constraints", _outside_rows(program, g, slopes), TOLERANCE))
    return residuals, f, slopes


def worst_ratio(errors: Vector | float, scales: Vector | float) -> float:
    """It is NaN if an error is."""
    return float((errors / np.maximum(scales, 1e-300)).max())


def _outside_bounds(program: Program, x: Vector) -> float:
    outside = np.maximum(program.lower - x, x - program.upper)
    if outside.max() <= 0:
        return 0.0
    return worst_ratio(outside, np.where(program.integer, 1, variable_sizes(program, x)))


def _outside_rows(program: Program, g: Vector, here: Slopes | None) -> float:
    """Against the largest of a row's right-hand side, 1% of its terms, and its reach up to 1."""
    allowed = np.minimum(np.maximum(g, program.constraint_lower), program.constraint_upper)
    violation = np.abs(g - allowed)
    if not violation.any():
        return 0.0
    if here is None:
        return worst_ratio(violation, np.maximum(1, magnitude(allowed)))
    terms = here.by_row(here.steepness * np.abs(here.x)[here.columns])
    scales = np.maximum(np.maximum(np.abs(allowed), 0.01 * terms), np.minimum(1, here.reach))
    worst = worst_ratio(violation, scales)
    return worst if worst <= TOLERANCE else worst_ratio(violation, np.maximum(scales, _hidden_scales(here)))


def _hidden_scales(here: Slopes) -> Vector:
    """For rows whose terms or slopes vanish at the point, as in x y = 0 or 1e9 x = 1e9 y.

    Only slopes that hold at the neighbors too count as terms, since a root's is huge near zero.
    """
    around, constants = (here, *here.neighbors), at_origin(here.program)[1]
    spans = np.where(here.program.integer, np.abs(here.x), here.sizes)
    terms = here.by_row(np.min([slopes.steepness for slopes in around], axis=0) * spans[here.columns])
    reach = np.where(constants > 0, constants, np.max([slopes.reach for slopes in around], axis=0))
    return np.maximum(0.01 * terms, np.minimum(1, reach))
