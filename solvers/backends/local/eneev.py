"""Eneev's parabolic descent (1957) for systems of equations, as Platonov describes it.

The sum of squared residuals has ravines over the variables, but over the residuals it is a paraboloid.
Its meridian maps back to the curve J dx/dt = -r, and Newton's step is one Euler step along that curve.
The step is then divided, with no new matrix, to find the least residuals in its direction.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from orbitbench.modeling.errors import InputError
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.equations import Equations
from orbitbench.solvers.support.options import convert_options, types_of
from orbitbench.solvers.support.oracle import without_warnings
from orbitbench.solvers.support.progress import TIME_LIMIT, OutOfTime

# `step` is the longest step, as a part of Newton's: a small one follows the meridian closely.
DEFAULTS = {"step": 1.0, "division": 0.5, "tol": 1e-12, "xtol": 1e-14, "max_iter": 200}


@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    """Descend once. Returns the point of least residuals, a success if it is a root."""
    options: dict[str, Any] = DEFAULTS | convert_options("eneev", settings.options, types_of(DEFAULTS))
    if not (0 < options["step"] <= 1 and 0 < options["division"] < 1 and options["xtol"] > 0):
        raise InputError("eneev needs 0 < step <= 1, 0 < division < 1 and xtol > 0.")
    equations = Equations(program, settings)
    try:
        claim, word = _descend(equations, **options)
    except OutOfTime:
        claim, word = "limit", TIME_LIMIT
    return replace(equations.outcome(claim, word, options["tol"]), options=options)


def _descend(
    equations: Equations, step: float, division: float, tol: float, xtol: float, max_iter: int
) -> tuple[Claim, str]:
    """How the descent ended, should its last point not be a root."""
    x, residuals = equations.start, equations.residuals(equations.start)
    for _ in range(max_iter):
        if np.abs(residuals).max() <= tol:
            return "failed", "small residuals"
        matrix = equations.jacobian(x)
        if not np.isfinite(residuals).all() or not np.isfinite(matrix).all():
            return "failed", "a residual or its derivative is not a finite number"
        move = step * _newton(matrix, residuals, x <= equations.lower, x >= equations.upper)
        origin, height = x, np.linalg.norm(residuals)
        while (np.abs(move) > xtol * np.maximum(1, np.abs(origin))).any():
            trial = (origin + move).clip(equations.lower, equations.upper)
            found = equations.residuals(trial)
            if np.linalg.norm(found) < np.linalg.norm(residuals):
                x, residuals = trial, found
            elif x is not origin:
                break
            move *= division
            if np.linalg.norm(residuals) < (1 - division) * height:
                break  # lower than a shorter step is expected to reach
        if x is origin:
            return "failed", "small step"
        equations.oracle.record(float(np.linalg.norm(residuals)))
    return "limit", "iteration limit"


def _newton(matrix: Vector, residuals: Vector, at_lower: Any, at_upper: Any) -> Vector:
    """The least-squares step, in scaled variables, without those that it would push through a bound."""
    rows, columns = matrix.shape
    # With freedom left, scaling would choose the step that leans most on the weakest variable.
    lengths = np.linalg.norm(matrix, axis=0) if rows >= columns else np.ones(columns)
    scales = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    while True:
        move = -scales * np.linalg.lstsq(matrix * scales, residuals)[0]
        blocked = np.where(move < 0, at_lower, at_upper) & (move != 0)
        if not blocked.any():
            return np.nan_to_num(move, posinf=0, neginf=0)
        scales[blocked] = 0
