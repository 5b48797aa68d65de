"""SciPy's SLSQP: a dense quasi-Newton SQP."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import typed
from orbitbench.solvers.support.oracle import Oracle, without_warnings
from orbitbench.solvers.support.progress import NOT_FINITE, TIME_LIMIT, OutOfTime

DEFAULTS = {"ftol": 1e-12, "maxiter": 1000}
TYPES = {"ftol": float, "maxiter": int, "disp": bool, "iprint": int, "eps": float}
OUT_OF_ITERATIONS = 9  # SciPy's status
DIVERGED = 1e20  # out here the objective stops changing by rounding, which SLSQP takes for success


@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    """Call `scipy.optimize.minimize` once. Returns the point, its multipliers, and SciPy's counts."""
    options = settings.defaults(DEFAULTS) | typed("scipy:slsqp", settings.options, TYPES)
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
    groups = [group for group in _split_rows(program) if group.rows.size]
    found = minimize(
        oracle.objective,
        oracle.start,
        jac=oracle.gradient if oracle.gives_derivatives else None,
        method="SLSQP",
        bounds=Bounds(program.lower, program.upper),
        constraints=[group.as_constraint(oracle) for group in groups],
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


@dataclass(frozen=True, eq=False)
class _Rows:
    """Constraints in SciPy's form: signs * (g[rows] - limits) is zero (`eq`) or not negative (`ineq`)."""

    kind: str
    rows: NDArray[np.intp]
    signs: Vector
    limits: Vector

    def as_constraint(self, oracle: Oracle) -> dict[str, Any]:
        def values(x: Vector) -> Vector:
            return self.signs * (oracle.constraints(x)[self.rows] - self.limits)

        def jacobian(x: Vector) -> Vector:
            return self.signs[:, None] * oracle.jacobian(x).toarray()[self.rows]

        return {"type": self.kind, "fun": values, "jac": jacobian if oracle.gives_derivatives else None}


def _split_rows(program: Program) -> list[_Rows]:
    """The equations, and then the inequalities, which is the order of SciPy's multipliers."""
    lower, upper = program.constraint_lower, program.constraint_upper
    equal = np.flatnonzero(lower == upper)
    below = np.flatnonzero(np.isfinite(lower) & (lower != upper))
    above = np.flatnonzero(np.isfinite(upper) & (lower != upper))
    signs = np.r_[np.ones(below.size), -np.ones(above.size)]
    return [
        _Rows("eq", equal, np.ones(equal.size), lower[equal]),
        _Rows("ineq", np.r_[below, above], signs, np.r_[lower[below], upper[above]]),
    ]
