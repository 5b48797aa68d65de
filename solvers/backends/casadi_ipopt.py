"""Ipopt, as CasADi's wheel carries it."""

from collections.abc import Mapping
from typing import Any

from orbitbench.modeling.expressions.compiled import function_of
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.modeling.reductions.lift_norms import smoothing_cones
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.ipopt_options import ipopt_options
from orbitbench.solvers.support.options import refused
from orbitbench.solvers.support.watched import Plugin


def _claim(stats: Mapping[str, Any]) -> Claim:
    if stats["success"]:
        return "success"
    return "limit" if stats["return_status"].startswith(("Maximum", "Insufficient_Memory")) else "failed"


def _parts(program: Program) -> dict[str, Any]:
    body = program.symbolic
    return {"no_nlp_grad": True} | {
        name: function_of(body, name) for name in ("grad_f", "jac_g", *body.derivatives)
    }


IPOPT = Plugin("ipopt", _claim, _parts)


@smoothing_cones
def solve(program: Program, settings: Settings) -> Outcome:
    options: dict[str, Any] = {"ipopt": ipopt_options("casadi:ipopt", program, settings)}
    if settings.time_limit_s is None and not settings.options:
        options["iteration_callback"] = None  # with no limit to watch, it would only slow a small program
    outcome = IPOPT.solve(program, settings, options)
    if outcome.solver_status == "Invalid_Option":
        raise refused("casadi:ipopt", settings.options, "this build of Ipopt cannot run with them.")
    return outcome
