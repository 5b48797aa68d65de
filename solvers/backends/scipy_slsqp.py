"""SciPy's SLSQP: a dense quasi-Newton SQP."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.reductions.lift_norms import smoothing_cones
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import merged
from orbitbench.solvers.support.oracle import OPTIMAL, Oracle, without_warnings
from orbitbench.solvers.support.progress import NOT_FINITE, OutOfTime

DEFAULTS = {"ftol": 1e-12, "maxiter": 1000, "disp": False, "iprint": 1}
OUT_OF_ITERATIONS = 9
STARTS = 3
DIVERGED = 1e20


@smoothing_cones
@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    options = merged("scipy:slsqp", settings.options, DEFAULTS)
    oracle = Oracle(program, settings)
    if not oracle.starts_finite():
        return oracle.outcome("failed", oracle.start, NOT_FINITE)
    x = oracle.start
    try:
        # SLSQP stops when f stops changing, also far from an optimum. A fresh start then often goes on.
        for _ in range(STARTS):
            before = oracle.objective(x)
            found, multipliers = _minimize(oracle, x, options)
            x = found.x.clip(program.lower, program.upper)
            bound_multipliers = oracle.bound_multipliers(x, multipliers)
            optimal = oracle.optimality_error(x, multipliers, bound_multipliers) <= OPTIMAL
            if optimal or found.status == OUT_OF_ITERATIONS or oracle.objective(x) == before:
                break
            if found.success and "ftol" in settings.options:
                break
    except OutOfTime:
        return oracle.outcome("limit", oracle.latest, "time limit")
    if np.abs(x).max() > DIVERGED:
        return oracle.outcome("failed", x, "the iterates diverge")
    claim: Claim = "limit" if found.status == OUT_OF_ITERATIONS else "failed"
    return oracle.outcome(
        "success" if optimal or found.success else claim,
        x,
        found.message,
        multipliers=multipliers,
        bound_multipliers=bound_multipliers,
    )


def _minimize(oracle: Oracle, start: Vector, options: Mapping[str, Any]) -> tuple[Any, Vector]:
    program = oracle.program
    lower, upper = program.constraint_lower, program.constraint_upper
    equal = np.flatnonzero(lower == upper)
    below, above = (np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (lower, upper))
    unequal, signs = np.r_[below, above], np.r_[np.ones(below.size), -np.ones(above.size)]
    # The first Hessian is the identity, so a steep objective would throw the first step far away.
    scale = max(1.0, np.nan_to_num(np.abs(oracle.gradient(start)).max(), posinf=1.0) / 10)

    def rows(kind: str, chosen: Any, sign: Vector, limit: Vector) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda x: sign * (oracle.constraints(x)[chosen] - limit),
            "jac": lambda x: sign[:, None] * oracle.jacobian(x).toarray()[chosen],
        }

    groups = [
        ("eq", equal, np.ones(equal.size), lower[equal]),
        ("ineq", unequal, signs, np.r_[lower[below], upper[above]]),
    ]
    found = minimize(
        lambda x: oracle.objective(x) / scale,
        start,
        jac=lambda x: oracle.gradient(x) / scale,
        method="SLSQP",
        bounds=Bounds(program.lower, program.upper),
        constraints=[rows(*group) for group in groups if group[1].size],
        callback=oracle.step,
        options={**options, "maxiter": options["maxiter"] - len(oracle.history)},
    )
    found.setdefault("status", 0)  # with every variable fixed, SciPy only tests the constraints
    native = found.get("multipliers", np.zeros(equal.size + unequal.size))
    weights = scale * native * np.r_[np.ones(equal.size), signs]
    return found, np.bincount(np.r_[equal, unequal], weights, lower.size).astype(float)
