"""Uno, whose default is a trust-region filter SQP."""

import ctypes
from collections.abc import Mapping
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.expressions.compiled import renamed
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.modeling.reductions.lift_norms import smoothing_cones
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import captured
from orbitbench.solvers.support.options import refused, typed
from orbitbench.solvers.support.progress import NOT_FINITE
from orbitbench.solvers.support.watched import Plugin

DEFAULTS = {
    "primal_tolerance": 1e-9,
    "dual_tolerance": 1e-9,
    "loose_primal_tolerance": 1e-7,
    "loose_dual_tolerance": 1e-7,
    "max_iterations": 2000,
}
TYPE_CODES: dict[int, type] = {0: int, 1: float, 2: bool, 3: str}


@smoothing_cones
def solve(program: Program, settings: Settings) -> Outcome:
    names = [*DEFAULTS, "time_limit", "logger", *settings.options]
    types = {"preset": str} | {name: kind for name in names if settings.options and (kind := _type(name))}
    options = DEFAULTS | {"logger": "INFO" if settings.verbose else "SILENT"}
    options |= typed("casadi:uno", settings.options, types)
    if not np.isfinite(np.concatenate(program.evaluate(program.guess))).all():
        return Outcome("failed", program.guess, solver_status=NOT_FINITE)

    def claim(stats: Mapping[str, Any]) -> Claim:
        if stats["return_status"] == "Converged with feasible KKT point":
            return "success"
        out_of_iterations = stats["iter_count"] >= options["max_iterations"]
        return "limit" if out_of_iterations or "LIMITED" in stats["unified_return_status"] else "failed"

    uno = Plugin("uno", claim, _parts, child_above=200)
    with nullcontext() if settings.verbose else captured():  # its Fortran prints past the logger
        outcome = uno.solve(program, settings, {"uno": options})
    if settings.options and outcome.status == "failed" and not outcome.iterations:
        plain = {
            "logger": "SILENT",
            "max_iterations": 1,
        }  # Uno ends the same way for a bad option and a bad start
        if uno.solve(program, settings, {"uno": plain}).iterations:
            raise refused("casadi:uno", settings.options, "it cannot start with them.")
    return outcome


def _parts(program: Program) -> dict[str, Any]:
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
