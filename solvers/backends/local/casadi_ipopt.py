"""Ipopt, as CasADi's wheel carries it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from orbitbench.modeling.expressions.compiled import function_of
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.ipopt_options import ipopt_options
from orbitbench.solvers.support.nlpsol import Plugin
from orbitbench.solvers.support.options import option_error


def _claim(stats: Mapping[str, Any]) -> Claim:
    if stats["success"]:
        return "success"
    return "limit" if stats["return_status"].startswith(("Maximum", "Insufficient_Memory")) else "failed"


def _functions(program: Program) -> dict[str, Any]:
    body = program.symbolic
    functions = {name: function_of(body, name) for name in ("grad_f", "jac_g", *body.derivatives)}
    return {"no_nlp_grad": True, **functions}


IPOPT = Plugin("ipopt", _claim, _functions)
IPOPT_IN_CHILD = replace(IPOPT, child_above=0)
LARGE = 100_000  # unknowns and entries of derivatives, beyond which one iteration may outlast a time limit


def _is_large(program: Program) -> bool:
    entries = sum(function.nnz_out() for function in program.symbolic.derivatives.values())
    return program.lower.size + entries > LARGE


def solve(program: Program, settings: Settings) -> Outcome:
    """Call Ipopt once. Returns the point, its multipliers, and the counts."""
    options = ipopt_options("casadi:ipopt", program, settings)
    wrapped: dict[str, Any] = {"ipopt": options}
    if settings.time_limit_s is None and not settings.options:
        wrapped["iteration_callback"] = None  # with no limit to watch, it would only slow a small program
    plugin = IPOPT_IN_CHILD if settings.time_limit_s is not None and _is_large(program) else IPOPT
    outcome = plugin.solve(program, settings, wrapped)
    if outcome.solver_status == "Invalid_Option":
        raise option_error("casadi:ipopt", settings.options, "this build of Ipopt cannot run with them.")
    return replace(outcome, options=options)
