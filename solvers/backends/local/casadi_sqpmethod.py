"""CasADi's own line-search SQP."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import casadi as ca

from orbitbench.modeling.expressions.compiled import renamed
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import diverted
from orbitbench.solvers.support.nlpsol import WRAPPER_OPTIONS, Plugin
from orbitbench.solvers.support.options import convert_options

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
    "osqp": {"osqp": {"verbose": False}},
    "highs": {"highs": {"output_flag": False}},
    "qrqp": {"print_header": False, "print_iter": False, "print_info": False},
    "nlpsol": {"nlpsol": "ipopt", "nlpsol_options": {**WRAPPER_OPTIONS, "ipopt": INNER_IPOPT}},
}
QPOASES_MESSAGE = re.compile(r"^ *(->)?(ERROR|WARNING|INFO):  .*\n", re.MULTILINE)
TYPES = {"OT_BOOL": bool, "OT_INT": int, "OT_DOUBLE": float, "OT_STRING": str, "OT_DICT": dict}


def _claim(stats: Mapping[str, Any]) -> Claim:
    if stats["success"]:
        return "success"
    return "limit" if stats["return_status"].startswith("Maximum") else "failed"


def _functions(program: Program) -> dict[str, Any]:
    if not program.symbolic.derivatives:
        return {}
    outputs = {"nlp_jac_fg": ["f", "gradient", "g", "jacobian"], "nlp_hess_l": ["hessian"]}
    return {"cache": renamed(program.symbolic, outputs)}


SQP = Plugin("sqpmethod", _claim, _functions, evaluator="nlp_fg", child_above=DENSE_VARIABLES)


def solve(program: Program, settings: Settings) -> Outcome:
    """Call `sqpmethod` once. Returns the point, its multipliers, and the counts."""
    options = settings.defaults(DEFAULTS | (DENSE if program.lower.size <= DENSE_VARIABLES else SPARSE))
    options |= dict.fromkeys(["print_header", "print_iteration", "print_status"], settings.verbose)
    if settings.options:
        options |= convert_options("casadi:sqpmethod", settings.options, _types())
    options["qpsol_options"] = {
        "error_on_fail": False,  # a failed subproblem is a status, where CasADi would print it whole
        **QP_OPTIONS.get(options.get("qpsol", "qpoases"), {}),
        **settings.options.get("qpsol_options", {}),
    }
    with nullcontext() if settings.verbose else _without_qpoases_messages():
        return replace(SQP.solve(program, settings, options), options=options)


@contextmanager
def _without_qpoases_messages() -> Iterator[None]:
    """Drop what qpOASES prints in the block, and pass on the rest, such as the output of a user's function.

    Its print level is global, and is reset whenever one of its solvers is freed, however old.
    """
    printed = io.StringIO()
    try:
        with diverted(printed):
            yield
    finally:
        if rest := QPOASES_MESSAGE.sub("", printed.getvalue()).strip("\n"):
            print(rest)


def _types() -> dict[str, type]:
    names = ca.nlpsol_options("sqpmethod")
    return {name: TYPES.get(ca.nlpsol_option_type("sqpmethod", name), object) for name in names}
