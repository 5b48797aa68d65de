"""Bonmin: branch and bound over Ipopt. Exact for a convex program, and a heuristic for any other."""

import re
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from math import floor, log2
from time import perf_counter
from typing import Any

import numpy as np

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.modeling.reductions.lift_norms import smoothing_cones
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.backends import casadi_ipopt
from orbitbench.solvers.registry import BACKENDS
from orbitbench.solvers.support.capture import captured
from orbitbench.solvers.support.ipopt_options import ipopt_types, printed_manual
from orbitbench.solvers.support.options import refused, typed
from orbitbench.solvers.support.watched import Plugin

DEFAULTS = {
    "tol": 1e-9,
    "integer_tolerance": 1e-8,
    "cutoff_decr": 1e-8,
    "bound_relax_factor": 1e-10,
    "fixed_variable_treatment": "relax_bounds",  # else it crashes at a node with more equations than unknowns
    "sb": "yes",
}
FEASIBLE = 1e-6
GRACE_S = 1.0  # to hand back its best point, which is lost if it must be killed
CLAIMS: dict[str, Claim] = {"SUCCESS": "success", "LIMIT_EXCEEDED": "limit", "INFEASIBLE": "infeasible"}


def _parts(program: Program) -> dict[str, Any]:
    return dict(program.symbolic.derivatives)


BONMIN = Plugin("bonmin", lambda stats: CLAIMS.get(stats["return_status"], "failed"), _parts, child_above=0)


def solve(program: Program, settings: Settings) -> Outcome:
    deadline = settings.deadline()
    outcome = _branch(program, settings)
    word = outcome.solver_status
    if outcome.status == "infeasible":
        return Outcome(_confirmed(program, deadline), solver_status=word)
    if outcome.x is None:
        return outcome
    # Bonmin returns no multipliers, and integers only to a tolerance: Ipopt finishes with them held.
    held = program.with_integers_held(outcome.x)
    finished = casadi_ipopt.solve(held, Settings(time_limit_s=max(deadline - perf_counter(), 0.0)))
    if finished.status == "success":
        return replace(
            finished,
            status=outcome.status,
            solver_status=word,
            evaluations=outcome.evaluations,
            iterations=None,
            history=(),
        )
    is_feasible = (program.violation(program.evaluate(held.guess)[1]) <= FEASIBLE).all()
    if is_feasible or outcome.status == "success" or not program.has_integers:
        return replace(outcome, x=held.guess)
    return replace(outcome, x=None)  # it found no integer point, and this is what its memory held


def _confirmed(program: Program, deadline: float) -> Claim:
    """Bonmin's "infeasible" is Ipopt's, and no proof. HiGHS may find one, or Clarabel for the relaxation."""
    if program.kind != "smooth":
        prover = BACKENDS["pyomo:highs" if program.kind == "linear" else "clarabel"]
        if (
            prover.solve(program, Settings(time_limit_s=max(deadline - perf_counter(), 0.0))).status
            == "infeasible"
        ):
            return "infeasible"
    return "limit" if perf_counter() > deadline else "failed"


@smoothing_cones
def _branch(program: Program, settings: Settings) -> Outcome:
    options: dict[str, Any] = dict(DEFAULTS)
    if settings.time_limit_s is not None and settings.time_limit_s < 1e9:
        # The limit is built into the solver. Rounded down by at most 8%, it lets a sweep reuse one.
        seconds = 2 ** (floor(8 * log2(max(settings.time_limit_s, 1e-3))) / 8)
        options |= {"time_limit": seconds, "max_wall_time": seconds}
        settings = replace(settings, time_limit_s=settings.time_limit_s + GRACE_S)
    options |= typed("casadi:bonmin", settings.options, _types()) if settings.options else {}
    start = perf_counter()
    try:
        with nullcontext() if settings.verbose else captured():
            outcome = BONMIN.solve(
                program, settings, {"bonmin": options, "discrete": program.integer.tolist()}
            )
    except RuntimeError as error:
        if settings.options and "option" in str(error):
            raise refused("casadi:bonmin", settings.options, error) from None
        if perf_counter() - start < options.get("time_limit", np.inf):
            raise
        return Outcome("limit", solver_status="time limit")
    late = perf_counter() - start >= options.get("time_limit", np.inf)
    return replace(
        outcome,
        status="limit" if late else outcome.status,
        multipliers=None,
        bound_multipliers=None,
        iterations=None,
    )


@cache
def _types() -> Mapping[str, type]:
    entries = re.findall(r'^(\w+) +[^(\n]*\( *("?)', printed_manual("bonmin", {}), re.MULTILINE)
    return {name: str if quote else float for name, quote in entries} | ipopt_types()
