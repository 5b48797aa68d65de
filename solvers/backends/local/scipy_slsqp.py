"""SciPy's SLSQP: a dense quasi-Newton SQP."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import convert_options, require_serial
from orbitbench.solvers.support.oracle import DIVERGED, Oracle, Rows, split_rows, without_warnings
from orbitbench.solvers.support.progress import NOT_FINITE, TIME_LIMIT, OutOfTime

DEFAULTS = {"ftol": 1e-12, "maxiter": 1000}
TYPES = {
    **dict.fromkeys(["ftol", "eps"], float),
    "finite_diff_rel_step": object,  # a number, or one for each variable
    **dict.fromkeys(["maxiter", "iprint", "workers"], int),
    "disp": bool,
}
OUT_OF_ITERATIONS = 9  # SciPy's status


@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    """Call `scipy.optimize.minimize` once. Returns the point, its multipliers, and SciPy's counts."""
    options = settings.defaults(DEFAULTS) | convert_options("scipy:slsqp", settings.options, TYPES)
    require_serial("scipy:slsqp", options)
    oracle = Oracle(program, settings)
    try:
        outcome = _minimize(oracle, options)
    except OutOfTime:
        outcome = oracle.outcome("limit", oracle.latest, TIME_LIMIT)
    return replace(outcome, options=options)


def _minimize(oracle: Oracle, options: dict[str, Any]) -> Outcome:
    program = oracle.program
    if not oracle.is_finite_at(oracle.start.clip(program.lower, program.upper)):  # where SciPy starts
        return oracle.outcome("failed", oracle.start, NOT_FINITE)
    groups = split_rows(program)
    found = minimize(
        oracle.objective,
        oracle.start,
        jac=oracle.gradient if oracle.gives_derivatives else None,
        method="SLSQP",
        bounds=Bounds(program.lower, program.upper),
        constraints=[_as_constraint(group, oracle) for group in groups],
        callback=oracle.step,
        options=options,
    )
    if np.abs(found.x).max() > DIVERGED:
        return oracle.outcome("failed", found.x, "the iterates diverge")

    # With every variable fixed, SciPy only tests the constraints, and leaves out the other fields.
    multipliers = np.zeros(program.constraint_lower.size)
    if groups and "multipliers" in found:
        signs = np.concatenate([group.signs for group in groups])
        np.add.at(multipliers, np.concatenate([group.rows for group in groups]), signs * found.multipliers)
    otherwise: Claim = "limit" if found.get("status") == OUT_OF_ITERATIONS else "failed"
    outcome = oracle.outcome(
        "success" if found.success else otherwise,
        found.x,
        found.message,
        multipliers=multipliers,
        iterations=found.get("nit", 0),
        evaluations=found.nfev,
    )
    if outcome.multipliers is not None and oracle.gives_derivatives:
        outcome = replace(outcome, bound_multipliers=oracle.bound_multipliers(outcome.point, multipliers))
    if program.is_symbolic or oracle.settings.is_raw:
        return outcome
    outcome = oracle.with_surrogate(outcome) if outcome.multipliers is not None else outcome
    return replace(outcome, evaluations=oracle.evaluations)  # SciPy does not see our differences


def _as_constraint(rows: Rows, oracle: Oracle) -> dict[str, Any]:
    jacobian = partial(rows.jacobian, oracle) if oracle.gives_derivatives else None
    return {"type": rows.kind, "fun": partial(rows.values, oracle), "jac": jacobian}
