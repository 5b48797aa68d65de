"""Ipopt, as CasADi's wheel carries it."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.ipopt_options import ipopt_options
from orbitbench.solvers.options import refused
from orbitbench.solvers.smoothing import smoothing_cones
from orbitbench.solvers.watched import Plugin


def _claim(stats: Mapping[str, Any]) -> Claim:
    if stats["success"]:
        return "success"
    return "limit" if stats["return_status"].startswith(("Maximum", "Insufficient_Memory")) else "failed"


def _parts(program: Program) -> dict[str, Any]:
    """On a tiny program a look at the clock costs a tenth of an iteration, so it is taken less often."""
    body = program.symbolic
    tiny = isinstance(body.x, ca.SX) and program.lower.size < 100 and body.function.n_instructions() < 2000
    return {"no_nlp_grad": True, "iteration_callback_step": 10 if tiny else 1, **body.derivatives}


IPOPT = Plugin("ipopt", _claim, _parts)


@smoothing_cones
def solve(program: Program, settings: Settings) -> Outcome:
    outcome = IPOPT.solve(program, settings, {"ipopt": ipopt_options("casadi:ipopt", program, settings)})
    if outcome.solver_status == "Invalid_Option":
        raise refused("casadi:ipopt", settings.options, "this build of Ipopt cannot run with them.")
    return outcome
