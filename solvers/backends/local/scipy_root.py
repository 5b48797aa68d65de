"""MINPACK's solvers of equations: Powell's hybrid method, and Levenberg-Marquardt."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import root

from orbitbench.modeling.errors import InputError
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.equations import Equations
from orbitbench.solvers.support.options import convert_options, option_error
from orbitbench.solvers.support.oracle import without_warnings
from orbitbench.solvers.support.progress import NOT_FINITE, TIME_LIMIT, OutOfTime

SHARED_TYPES = {
    "method": str,
    "xtol": float,
    "factor": float,
    "eps": float,
    "diag": object,
    "col_deriv": bool,
}
TYPES = {
    "hybr": SHARED_TYPES | {"maxfev": int, "band": object},
    "lm": SHARED_TYPES | {"maxiter": int, "ftol": float, "gtol": float},
}
DEFAULTS = {"hybr": {"xtol": 1e-13}, "lm": {"xtol": 1e-13, "ftol": 1e-13}}
OUT_OF_EVALUATIONS = {"hybr": 2, "lm": 5}  # SciPy's statuses


@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    """Call `scipy.optimize.root` once. Returns the point of least residuals, a success if it is a root."""
    equations = Equations(program, settings)
    lacking = equations.start.size - program.constraint_lower.size
    method = str(settings.options.get("method", "lm" if lacking else "hybr"))
    if method not in TYPES or (lacking and method == "hybr"):
        raise InputError("The method of scipy:root is 'lm', or 'hybr' for as many equations as unknowns.")
    options = settings.defaults(DEFAULTS[method]) | convert_options(
        "scipy:root", settings.options, TYPES[method]
    )
    options.pop("method", None)
    for name, size in {"diag": equations.start.size, "band": 2}.items():
        if name in options and np.shape(options[name]) != (size,):  # MINPACK would read past its end
            raise option_error("scipy:root", {name: options[name]}, f"give a list of {size} numbers.")
    outcome = _find_root(equations, method, options, padding=max(lacking, 0))
    return replace(outcome, options={"method": method, **options})


def _find_root(equations: Equations, method: str, options: dict[str, Any], padding: int) -> Outcome:
    """MINPACK wants at least as many equations as unknowns, so it gets `padding` more that read 0 = 0."""
    if not equations.oracle.is_finite_at(equations.oracle.start):
        return equations.outcome("failed", NOT_FINITE)
    if not equations.start.size:
        return equations.outcome("failed", "every variable is fixed")

    def residuals(y: Vector) -> Vector:
        least, values = equations.least, equations.residuals(y)
        if equations.least < least:
            equations.oracle.record(equations.least)
        return np.pad(values, (0, padding))

    def jacobian(y: Vector) -> Vector:
        matrix = np.pad(equations.jacobian(y), ((0, padding), (0, 0)))
        return matrix.T if options.get("col_deriv") else matrix

    derivative = jacobian if equations.oracle.gives_derivatives else None
    try:
        found = root(residuals, equations.start, jac=derivative, method=method, options=options)
    except OutOfTime:
        return equations.outcome("limit", TIME_LIMIT)
    word = " ".join(found.message.split())
    if found.status == OUT_OF_EVALUATIONS[method]:
        return equations.outcome("limit", word)
    # With its own loose tolerance, the hybrid method's word is its claim. The other finds only least squares.
    is_claimed = found.success and method == "hybr" and equations.oracle.settings.is_raw
    return equations.outcome("success" if is_claimed else "failed", word)
