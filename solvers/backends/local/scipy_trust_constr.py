"""SciPy's trust-constr: a sparse trust-region interior-point method."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import BFGS, Bounds, NonlinearConstraint, minimize

from orbitbench.modeling.kkt.assessment import assess
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import convert_options, option_error, require_serial
from orbitbench.solvers.support.oracle import Oracle, without_warnings
from orbitbench.solvers.support.progress import NOT_FINITE, TIME_LIMIT, OutOfTime

NAME = "scipy:trust-constr"
DEFAULTS = {"gtol": 1e-9, "xtol": 1e-12, "barrier_tol": 1e-10, "maxiter": 1000, "sparse_jacobian": True}
TYPES = {
    **{name: type(value) for name, value in DEFAULTS.items()},
    **dict.fromkeys(["initial_constr_penalty", "initial_tr_radius"], float),
    "finite_diff_rel_step": object,  # a number, or one for each variable
    **dict.fromkeys(["initial_barrier_parameter", "initial_barrier_tolerance"], float),
    **{"factorization_method": str, "verbose": int, "workers": int, "disp": bool},
}
OUT_OF_ITERATIONS = 0  # SciPy's status
MARGIN = 1e-2  # of a variable's size or range, from its bounds: a start on a bound leaves the barrier no room
STALLED = 1e-7  # an error at which a method that can shrink its step no further has still converged


@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    """Call `scipy.optimize.minimize` once. Returns the point, its multipliers, and the counts."""
    options = settings.defaults(DEFAULTS) | convert_options(NAME, settings.options, TYPES)
    require_serial(NAME, options)
    oracle = Oracle(program, settings)
    try:
        outcome = _minimize(oracle, options)
    except OutOfTime:
        outcome = oracle.outcome("limit", oracle.latest, TIME_LIMIT)
    except ValueError as refusal:
        if "factorization_method" in settings.options and not oracle.history:
            raise option_error(NAME, settings.options, refusal) from None
        raise
    return replace(outcome, options=options)


def _minimize(oracle: Oracle, options: dict[str, Any]) -> Outcome:
    if not oracle.is_finite_at(oracle.start):
        return oracle.outcome("failed", oracle.start, NOT_FINITE)
    program, is_raw = oracle.program, oracle.settings.is_raw

    def watch(intermediate_result: Any) -> None:
        oracle.step(intermediate_result.x)
        if not is_raw and _has_converged(program, intermediate_result, options["gtol"]):
            raise StopIteration

    # SciPy's own test of gtol stops with the barrier still up, so in robust mode the callback tests it.
    given = options if is_raw else options | {"gtol": 0.0}
    found = minimize(**_problem(oracle), callback=watch, options=given)
    claim: Claim
    if not is_raw and _has_converged(program, found, options["gtol"]):
        claim, word = "success", "`gtol` termination condition is satisfied."
    elif found.success if is_raw else _has_converged(program, found, STALLED):
        claim, word = "success", found.message
    else:
        claim, word = "limit" if found.status == OUT_OF_ITERATIONS else "failed", found.message
    return oracle.outcome(claim, found.x, word, **_multipliers(program, found))


def _has_converged(program: Program, state: Any, tolerance: float) -> bool:
    """Whether SciPy's own measures, the barrier's weight among them, are within the tolerance."""
    if not max(state.optimality, state.constr_violation, state.get("barrier_parameter", 0.0)) < tolerance:
        return False
    if not program.is_symbolic or tolerance > STALLED:
        return True
    # None of them is the complementarity, which huge multipliers keep large at a tiny weight.
    return assess(program, state.x, _multipliers(program, state)["multipliers"]).passed


def _multipliers(program: Program, state: Any) -> dict[str, Any]:
    """As the fields of an `Outcome`."""
    rows = -state.v[0] if program.constraint_lower.size else np.empty(0)
    return {"multipliers": rows, "bound_multipliers": -state.v[-1]}


def _problem(oracle: Oracle) -> dict[str, Any]:
    """The arguments of `minimize` that state the program."""
    program = oracle.program
    row_count = program.constraint_lower.size

    def objective(x: Vector) -> float:
        value = oracle.objective(x)
        return np.inf if np.isnan(value) else value

    def hessian(x: Vector, weight: float, multipliers: Vector) -> Any:
        half = oracle.upper_hessian(x, weight, multipliers)
        return half + sparse.triu(half, 1).T

    rows = NonlinearConstraint(
        oracle.constraints,
        program.constraint_lower,
        program.constraint_upper,
        jac=oracle.jacobian if oracle.gives_derivatives else "2-point",
        hess=(lambda x, multipliers: hessian(x, 0, multipliers)) if program.is_symbolic else BFGS(),
    )
    start, stays_inside = oracle.start, np.zeros(program.lower.size, bool)
    if not oracle.settings.is_raw:
        margin = MARGIN * np.minimum(program.upper - program.lower, np.maximum(1, np.abs(start)))
        start = start.clip(program.lower + margin, program.upper - margin)
        # Holding the iterates inside stalls the method at a vertex, so only a black box is spared such calls.
        stays_inside = (program.lower < program.upper) & (not program.is_symbolic)
    return {
        "fun": objective,
        "x0": start,
        "method": "trust-constr",
        "jac": oracle.gradient if oracle.gives_derivatives else None,
        "hess": (lambda x: hessian(x, 1, np.zeros(row_count))) if program.is_symbolic else BFGS(),
        "bounds": Bounds(program.lower, program.upper, keep_feasible=stays_inside),
        "constraints": [rows] if row_count else [],
    }
