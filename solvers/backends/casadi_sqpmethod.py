"""CasADi's own line-search SQP."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from orbitbench.modeling.expressions.compiled import renamed
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.modeling.reductions.lift_norms import smoothing_cones
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.nlpsol import COMMON
from orbitbench.solvers.support.options import typed
from orbitbench.solvers.support.watched import Plugin

DEFAULTS: dict[str, Any] = {
    "tol_pr": 1e-9,
    "tol_du": 1e-8,
    "max_iter": 500,
    "max_iter_ls": 20,
    "min_step_size": 1e-14,
}
# Convexifying and qpOASES are dense. Ipopt takes a large subproblem as it is, sparse and maybe not convex.
DENSE_VARIABLES = 100
DENSE = {"qpsol": "qpoases", "convexify_strategy": "eigen-reflect", "max_iter_eig": 10000}
SPARSE = {"qpsol": "nlpsol"}
INNER_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-12, "bound_relax_factor": 0, "max_iter": 200}
QP_OPTIONS: dict[Any, dict[str, Any]] = {
    "qpoases": {"printLevel": "none"},
    "qrqp": {"print_header": False, "print_iter": False, "print_info": False},
    "nlpsol": {"nlpsol": "ipopt", "nlpsol_options": {**COMMON, "ipopt": INNER_IPOPT}},
}
TYPES = {"OT_BOOL": bool, "OT_INT": int, "OT_DOUBLE": float, "OT_STRING": str, "OT_DICT": dict}


def _claim(stats: Mapping[str, Any]) -> Claim:
    if stats["success"]:
        return "success"
    return "limit" if stats["return_status"].startswith("Maximum") else "failed"


def _parts(program: Program) -> dict[str, Any]:
    if not program.symbolic.derivatives:
        return {}
    return {
        "cache": renamed(
            program.symbolic, {"nlp_jac_fg": ["f", "gradient", "g", "jacobian"], "nlp_hess_l": ["hessian"]}
        )
    }


SQP = Plugin("sqpmethod", _claim, _parts, counter="n_call_nlp_fg", child_above=DENSE_VARIABLES)


@smoothing_cones
def solve(program: Program, settings: Settings) -> Outcome:
    options = DEFAULTS | dict.fromkeys(["print_header", "print_iteration", "print_status"], settings.verbose)
    options |= DENSE if program.lower.size <= DENSE_VARIABLES else SPARSE
    if settings.options:
        names = ca.nlpsol_options("sqpmethod")
        types = {name: TYPES.get(ca.nlpsol_option_type("sqpmethod", name), object) for name in names}
        options |= typed("casadi:sqpmethod", settings.options, types)
    quiet = QP_OPTIONS.get(options["qpsol"], {})
    options["qpsol_options"] = {"error_on_fail": False, **quiet, **settings.options.get("qpsol_options", {})}
    return SQP.solve(program, settings, options)
