"""Uno, whose default is a trust-region filter SQP."""

import ctypes
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.expressions.compiled import renamed
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import silenced
from orbitbench.solvers.support.nlpsol import Plugin
from orbitbench.solvers.support.options import convert_options, option_error
from orbitbench.solvers.support.progress import NOT_FINITE

DEFAULTS = {
    "primal_tolerance": 1e-9,
    "dual_tolerance": 1e-9,
    "loose_primal_tolerance": 1e-7,
    "loose_dual_tolerance": 1e-7,
}
MAX_ITERATIONS = 2000  # Uno's own default
LARGE = 200  # variables, above which one of its dense subproblems can outlast a time limit
TYPE_CODES: dict[int, type] = {0: int, 1: float, 2: bool, 3: str}


def solve(program: Program, settings: Settings) -> Outcome:
    """Call Uno once. Returns the point, its multipliers, and the counts."""
    options = settings.defaults(DEFAULTS)
    options |= {"logger": "INFO" if settings.verbose else "SILENT"}
    if settings.options:
        names = [*DEFAULTS, "max_iterations", "time_limit", "logger", *settings.options]
        types = {"preset": str} | {name: kind for name in names if (kind := _type(name))}
        options |= convert_options("casadi:uno", settings.options, types)
    if not np.isfinite(np.concatenate(program.evaluate(program.guess))).all():
        return Outcome("failed", program.guess, solver_status=NOT_FINITE, options=options)

    claim = partial(_claim, options.get("max_iterations", MAX_ITERATIONS))
    uno = Plugin("uno", claim, _functions, child_above=LARGE)
    with silenced(settings.verbose):  # its Fortran prints past the logger
        outcome = uno.solve(program, settings, {"uno": options})
        has_failed_at_once = outcome.status == "failed" and not outcome.iterations
        if settings.options and has_failed_at_once and not _starts(options):
            raise option_error("casadi:uno", settings.options, "it cannot start with them.")
    return replace(outcome, options=options)


def _claim(max_iterations: int, stats: Mapping[str, Any]) -> Claim:
    if stats["return_status"] == "Converged with feasible KKT point":
        return "success"
    is_limited = stats["iter_count"] >= max_iterations or "LIMITED" in stats["unified_return_status"]
    return "limit" if is_limited else "failed"


def _starts(options: dict[str, Any]) -> bool:
    """Whether Uno iterates on a toy with these options. It ends alike for a bad option and a bad start."""
    x = ca.SX.sym("x", 2)
    toy = {"x": x, "f": ca.sumsqr(x), "g": x[0] + x[1] ** 3}
    solver = ca.nlpsol("toy", "uno", toy, {"print_time": False, "uno": options})
    solver(x0=2, lbg=1, ubg=1)
    return solver.stats()["iter_count"] > 0


def _functions(program: Program) -> dict[str, Any]:
    if not program.symbolic.derivatives:
        return {}
    outputs = {"nlp_grad_f": ["gradient"], "nlp_jac_g": ["jacobian"], "nlp_hess_l": ["upper_hessian"]}
    return {"cache": renamed(program.symbolic, outputs)}


@cache
def _type(option: str) -> type | None:
    """Uno ignores an unknown option in silence, so its C interface is asked."""
    folder = Path(ca.__file__).parent
    path = next(path for path in folder.glob("libuno.*") if path.suffix in (".so", ".dylib", ".dll"))
    uno = ctypes.CDLL(str(path))
    uno.uno_create_solver.restype = ctypes.c_void_p
    solver = ctypes.c_void_p(uno.uno_create_solver())
    code = uno.uno_get_solver_option_type(solver, str(option).encode())
    uno.uno_destroy_solver(solver)
    return TYPE_CODES.get(code)
