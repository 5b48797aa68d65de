"""The methods of `scipy.optimize.minimize` that give no multipliers: COBYQA, L-BFGS-B and Nelder-Mead."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from scipy.optimize import Bounds, NonlinearConstraint, minimize

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import convert_options, in_program_terms, option_error, require_serial
from orbitbench.solvers.support.oracle import Oracle, without_warnings
from orbitbench.solvers.support.progress import NOT_FINITE, TIME_LIMIT, OutOfTime


@dataclass(frozen=True)
class _Method:
    """One of SciPy's methods.

    Attributes:
        name: SciPy's.
        defaults: Our options.
        types: Those of all its options.
        limits: The values of SciPy's `status` that mean a limit was reached.
        uses_gradient: Whether it takes one.
    """

    name: str
    defaults: Mapping[str, Any]
    types: Mapping[str, type]
    limits: tuple[int, ...]
    uses_gradient: bool = False


COBYQA = _Method(
    "COBYQA",
    defaults={"final_tr_radius": 1e-8, "feasibility_tol": 1e-7},
    types={
        **dict.fromkeys(["maxfev", "maxiter"], int),
        **dict.fromkeys(["f_target", "feasibility_tol", "initial_tr_radius", "final_tr_radius"], float),
        **dict.fromkeys(["disp", "scale"], bool),
    },
    limits=(1, 5, 6),  # the target, evaluations and iterations
)
L_BFGS_B = _Method(
    "L-BFGS-B",
    defaults={"ftol": 1e-15, "gtol": 1e-9},
    types={
        **dict.fromkeys(["maxcor", "maxfun", "maxiter", "maxls", "iprint", "workers"], int),
        **dict.fromkeys(["ftol", "gtol"], float),
        **dict.fromkeys(["eps", "finite_diff_rel_step", "disp"], object),
    },
    limits=(1,),
    uses_gradient=True,
)
NELDER_MEAD = _Method(
    "Nelder-Mead",
    defaults={"xatol": 1e-9, "fatol": 1e-12, "adaptive": True, "maxfev": 100_000},
    types={
        **dict.fromkeys(["maxiter", "maxfev"], int),
        **dict.fromkeys(["xatol", "fatol"], float),
        **dict.fromkeys(["disp", "return_all", "adaptive"], bool),
        "initial_simplex": object,
    },
    limits=(1, 2),  # evaluations and iterations
)


def _solve(method: _Method, program: Program, settings: Settings) -> Outcome:
    """Call `scipy.optimize.minimize` once. Returns the point and SciPy's counts."""
    name = f"scipy:{method.name.lower()}"
    given = in_program_terms(
        program,
        convert_options(name, settings.options, method.types),
        values=["f_target"],
        differences=["fatol"],
    )
    options = settings.defaults(method.defaults) | given
    require_serial(name, options)
    oracle = Oracle(program, settings)
    if not oracle.is_finite_at(oracle.start.clip(program.lower, program.upper)):  # where SciPy starts
        return oracle.outcome("failed", oracle.start, NOT_FINITE, options=options)
    try:
        outcome = _minimize(method, oracle, options)
    except OutOfTime:
        outcome = oracle.outcome("limit", oracle.latest, TIME_LIMIT)
    except (ValueError, TypeError) as error:
        if given and not oracle.evaluations:
            raise option_error(name, given, error) from None
        raise
    return replace(outcome, options=options)


def _minimize(method: _Method, oracle: Oracle, options: dict[str, Any]) -> Outcome:
    program = oracle.program
    # COBYQA leaves fixed variables out of the point that it gives to constraints, so it is not shown any.
    is_shown = (program.lower < program.upper) | (not program.constraint_lower.size)
    if not is_shown.any():
        return oracle.ending("success", program.lower, "every variable is fixed")

    def whole(y: Vector) -> Vector:
        x = program.lower.copy()
        x[is_shown] = y
        return x

    def end_iteration(intermediate_result: Any) -> None:
        oracle.latest = whole(intermediate_result.x)
        oracle.record(intermediate_result.fun)

    rows = NonlinearConstraint(
        lambda y: oracle.constraints(whole(y)), program.constraint_lower, program.constraint_upper
    )
    found = minimize(
        lambda y: oracle.objective(whole(y)),
        oracle.start[is_shown],
        jac=oracle.gradient if method.uses_gradient and oracle.gives_derivatives else None,
        method=method.name,
        bounds=Bounds(program.lower[is_shown], program.upper[is_shown]),
        constraints=[rows] if program.constraint_lower.size else (),
        callback=end_iteration,
        options=options,
    )
    otherwise: Claim = "success" if found.success else "failed"
    claim: Claim = "limit" if found.get("status") in method.limits else otherwise
    outcome = oracle.ending(claim, whole(found.x), found.message)
    is_differenced_here = method.uses_gradient and not program.is_symbolic and oracle.gives_derivatives
    evaluations = oracle.evaluations if is_differenced_here else found.nfev
    return replace(outcome, iterations=found.get("nit", 0), evaluations=evaluations)


cobyqa = without_warnings(partial(_solve, COBYQA))
l_bfgs_b = without_warnings(partial(_solve, L_BFGS_B))
nelder_mead = without_warnings(partial(_solve, NELDER_MEAD))
