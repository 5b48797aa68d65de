"""MINPACK's solvers of equations: Powell's hybrid method, and Levenberg-Marquardt."""

import numpy as np
from scipy.optimize import root

from orbitbench.modeling.errors import InputError
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.equations import Equations
from orbitbench.solvers.support.options import typed
from orbitbench.solvers.support.oracle import without_warnings
from orbitbench.solvers.support.progress import NOT_FINITE, OutOfTime

TYPES = {
    "hybr": {"method": str, "xtol": float, "factor": float, "maxfev": int},
    "lm": {"method": str, "xtol": float, "factor": float, "maxiter": int, "ftol": float, "gtol": float},
}
DEFAULTS = {"hybr": {"xtol": 1e-13}, "lm": {"xtol": 1e-13, "ftol": 1e-13}}
OUT_OF_EVALUATIONS = {"hybr": 2, "lm": 5}


@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    equations = Equations(program, settings)
    lacking = equations.start.size - program.constraint_lower.size
    method = str(settings.options.get("method", "lm" if lacking else "hybr"))
    if method not in TYPES or (lacking and method == "hybr"):
        raise InputError("The method of scipy:root is 'lm', or 'hybr' for as many equations as unknowns.")
    options = DEFAULTS[method] | typed("scipy:root", settings.options, TYPES[method])
    options.pop("method", None)
    if not equations.oracle.starts_finite():
        return equations.outcome("failed", NOT_FINITE)
    if not equations.start.size:
        return equations.outcome("failed", "every variable is fixed")
    padding = max(lacking, 0)  # MINPACK wants at least as many equations as unknowns

    def residuals(y: Vector) -> Vector:
        least, values = equations.least, equations.residuals(y)
        if equations.least < least:
            equations.oracle.record(equations.least)
        return np.pad(values, (0, padding))

    def jacobian(y: Vector) -> Vector:
        return np.pad(equations.jacobian(y), ((0, padding), (0, 0)))

    try:
        found = root(residuals, equations.start, jac=jacobian, method=method, options=options)
    except OutOfTime:
        return equations.outcome("limit", "time limit")
    exhausted = found.status == OUT_OF_EVALUATIONS[method]
    return equations.outcome("limit" if exhausted else "failed", " ".join(found.message.split()))
