"""SciPy's trust-constr: a sparse trust-region interior-point method."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import BFGS, Bounds, NonlinearConstraint, minimize

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.reductions.lift_norms import smoothing_cones
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import refused, typed
from orbitbench.solvers.support.oracle import OPTIMAL, Oracle, without_warnings
from orbitbench.solvers.support.progress import NOT_FINITE, OutOfTime

NAME = "scipy:trust-constr"
DEFAULTS = {"gtol": 1e-9, "xtol": 1e-12, "barrier_tol": 1e-10, "maxiter": 1000, "sparse_jacobian": True}
TYPES = {
    **{name: type(value) for name, value in DEFAULTS.items()},
    **dict.fromkeys(["initial_constr_penalty", "initial_tr_radius"], float),
    **dict.fromkeys(["initial_barrier_parameter", "initial_barrier_tolerance"], float),
    **{"factorization_method": str, "verbose": int, "disp": bool},
}


@smoothing_cones
@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    options = DEFAULTS | typed(NAME, settings.options, TYPES)
    oracle = Oracle(program, settings)
    if not oracle.starts_finite():
        return oracle.outcome("failed", oracle.start, NOT_FINITE)

    def watch(intermediate_result: Any) -> None:
        # SciPy's own test of gtol leaves out complementarity, and so stops with the barrier still up.
        oracle.step(intermediate_result.x)
        if intermediate_result.optimality < options["gtol"] and error(intermediate_result) < options["gtol"]:
            raise StopIteration

    def error(state: Any) -> float:
        return oracle.optimality_error(state.x, *_multipliers(program, state))

    try:
        found = minimize(**_problem(oracle), callback=watch, options=options | {"gtol": 0.0})
        reached = error(found)
    except OutOfTime:
        return oracle.outcome("limit", oracle.latest, "time limit")
    except ValueError as refusal:
        if "factorization_method" in settings.options and not oracle.history:
            raise refused(NAME, settings.options, refusal) from None
        raise
    claim: Claim = "limit" if found.status == 0 else "failed"
    multipliers, bound_multipliers = _multipliers(program, found)
    return oracle.outcome(
        "success" if reached <= max(OPTIMAL, options["gtol"]) else claim,
        found.x,
        "`gtol` termination condition is satisfied." if reached < options["gtol"] else found.message,
        multipliers=multipliers,
        bound_multipliers=bound_multipliers,
    )


def _problem(oracle: Oracle) -> dict[str, Any]:
    program = oracle.program
    lower, upper = program.constraint_lower, program.constraint_upper

    def hessian(x: Vector, weight: float, multipliers: Vector) -> Any:
        half = oracle.upper_hessian(x, weight, multipliers)
        return half + sparse.triu(half, 1).T

    exact = program.is_symbolic
    rows = NonlinearConstraint(
        oracle.constraints,
        lower,
        upper,
        oracle.jacobian,
        (lambda x, v: hessian(x, 0, v)) if exact else BFGS(),
    )
    # A start on a bound leaves the barrier no room.
    margin = 1e-2 * np.minimum(program.upper - program.lower, np.maximum(1, np.abs(oracle.start)))
    # Holding the iterates inside stalls the method at a vertex, so only a black box is spared such calls.
    inside = (program.lower < program.upper) & (not exact)
    return {
        "fun": lambda x: np.nan_to_num(oracle.objective(x), nan=np.inf, posinf=np.inf, neginf=-np.inf),
        "x0": oracle.start.clip(program.lower + margin, program.upper - margin),
        "method": "trust-constr",
        "jac": oracle.gradient,
        "hess": (lambda x: hessian(x, 1, np.zeros(lower.size))) if exact else BFGS(),
        "bounds": Bounds(program.lower, program.upper, keep_feasible=inside),
        "constraints": [rows] if lower.size else [],
    }


def _multipliers(program: Program, state: Any) -> tuple[Vector, Vector]:
    return -state.v[0] if program.constraint_lower.size else np.empty(0), -state.v[-1]
