"""OSQP: operator splitting for convex quadratic programs."""

from dataclasses import replace
from functools import cache
from typing import Any

import osqp

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import silenced
from orbitbench.solvers.support.matrices import NOT_FINITE, Matrices, compressed, unproven
from orbitbench.solvers.support.options import attribute_types, convert_options, option_error, with_time_limit

# OSQP's own 1e-3 is far from what the checker asks for, and its own 1e-4 takes a distant solution for none.
TOLERANCES = ("eps_abs", "eps_rel", "eps_prim_inf", "eps_dual_inf")
DEFAULTS = dict.fromkeys(TOLERANCES, 1e-9) | {"max_iter": 200_000, "polishing": True}
SWITCHES = ("verbose", "polishing", "warm_starting", "scaled_termination", "check_dualgap", "rho_is_vec")
# "Inaccurate" means that a limit was reached, where ten times the tolerances were met.
LIMITS = ("OSQP_MAX_ITER_REACHED", "OSQP_TIME_LIMIT_REACHED", "OSQP_SOLVED_INACCURATE")
CLAIMS: dict[str, Claim] = {"OSQP_SOLVED": "success", **dict.fromkeys(LIMITS, "limit")}


def solve(program: Program, settings: Settings) -> Outcome:
    """Call OSQP once. Returns the point with its multipliers, or a proof that was tested."""
    deadline = settings.deadline()
    options = settings.defaults(DEFAULTS) | {"verbose": settings.verbose} | _given(settings)
    matrices = Matrices.of(program)
    if not matrices.is_finite:
        return Outcome("failed", solver_status=NOT_FINITE, options=options)
    options = with_time_limit(options, "time_limit", deadline)
    with silenced(settings.verbose):  # it prints its errors, and a note on polishing, whatever `verbose` is
        found = _build(matrices, options, settings).solve(raise_error=False)

    status, word = osqp.SolverStatus(found.info.status_val).name, found.info.status
    if status == "OSQP_SIGINT":
        raise KeyboardInterrupt
    if "INFEASIBLE" in status:
        weights = matrices.weights_of(-found.prim_inf_cert)
        outcome = matrices.read_proof(weights, found.dual_inf_cert, word) or unproven(word)
    elif status in CLAIMS:
        outcome = matrices.read_point(CLAIMS[status], found.x, -found.y, word, settings)
    else:
        outcome = Outcome("failed", solver_status=word)
    return replace(outcome, iterations=found.info.iter, options=options)


def _build(matrices: Matrices, options: dict[str, Any], settings: Settings) -> Any:
    solver = osqp.OSQP()
    rows = compressed(matrices.matrix), matrices.lower, matrices.upper
    try:
        solver.setup(matrices.upper_triangle, matrices.form.cost, *rows, **options)
    except (osqp.OSQPException, AssertionError, TypeError):
        if settings.options:
            raise option_error(
                "osqp", settings.options, "a value is not among those that OSQP allows."
            ) from None
        raise
    return solver


def _given(settings: Settings) -> dict[str, Any]:
    """The user's options. OSQP keeps a switch as a number, and its manual writes it either way."""
    switches = {
        name: bool for name in (*SWITCHES, "adaptive_rho") if type(settings.options.get(name)) is bool
    }
    return convert_options("osqp", settings.options, _types() | switches)


@cache
def _types() -> dict[str, type]:
    library = osqp.OSQP().ext
    native = library.OSQPSettings()
    library.osqp_set_default_settings(native)
    return attribute_types(native) | {"solver_type": str, "cg_preconditioner": object}
