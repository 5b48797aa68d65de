"""Bonmin: branch and bound over Ipopt. Exact for a convex program, and a heuristic for any other."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from math import floor, log2
from time import perf_counter
from typing import Any

import numpy as np

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import silenced
from orbitbench.solvers.support.ipopt_options import ipopt_types, printed_manual
from orbitbench.solvers.support.nlpsol import Plugin
from orbitbench.solvers.support.options import in_program_terms, refused, typed
from orbitbench.solvers.support.progress import TIME_LIMIT

NAME = "casadi:bonmin"
DEFAULTS = {
    "tol": 1e-9,
    "integer_tolerance": 1e-8,
    "bound_relax_factor": 1e-10,
    "fixed_variable_treatment": "relax_bounds",  # else it crashes at a node with more equations than unknowns
}
# Bonmin's own 1e-5 would pass over a better answer. The algorithms that cut need it, or they find the same
# point again and again within the tolerance of their linear programs.
PLAIN_BRANCHING = {"cutoff_decr": 1e-8}
CLAIMS: dict[str, Claim] = {"SUCCESS": "success", "LIMIT_EXCEEDED": "limit"}
FEASIBLE = 1e-6  # tells an incumbent from what Bonmin's memory held
GRACE_S = 2.0  # to hand back its incumbent, which is lost if it must be killed
SHORTEST_LIMIT_S, LONGEST_LIMIT_S = 1e-3, 1e9  # what its option takes
LIMITS_AN_OCTAVE = (
    8  # a limit is built into the solver; rounded down by at most 8%, it lets a sweep reuse one
)
OUT_OF_ITERATIONS = "Maximum Number of Iterations Exceeded"

BONMIN = Plugin(
    "bonmin",
    claim=lambda stats: CLAIMS.get(stats["return_status"], "failed"),
    functions=lambda program: program.symbolic.derivatives,
    child_above=0,
    grace_s=GRACE_S,
)


def solve(program: Program, settings: Settings) -> Outcome:
    """Call Bonmin once. Returns its incumbent with whole integers, and no multipliers."""
    options = _options(program, settings)
    end = min(settings.deadline(), perf_counter() + options.get("time_limit", np.inf))
    try:
        with silenced(settings.verbose):
            found = BONMIN.solve(program, settings, {"bonmin": options, "discrete": program.integer.tolist()})
    except RuntimeError as error:
        if settings.options and "option" in str(error):
            raise refused(NAME, settings.options, error) from None
        found = Outcome("failed", solver_status=str(error).strip().rpartition("\n")[2])

    outcome = Outcome(
        found.status, solver_status=found.solver_status, evaluations=found.evaluations, options=options
    )
    if perf_counter() >= end:
        outcome = replace(outcome, status="limit", solver_status=TIME_LIMIT, cause="time")
    elif found.solver_status == "INFEASIBLE":  # Ipopt's word at the nodes, and no proof
        return replace(outcome, cause="no-optimum")
    if found.x is None:
        return outcome
    x = np.where(program.integer, np.rint(found.x), found.x)
    has_point = outcome.status == "success" or not program.has_integers or _is_feasible(program, x)
    return replace(outcome, x=x) if has_point else outcome


def _options(program: Program, settings: Settings) -> dict[str, Any]:
    given = typed(NAME, settings.options, _types()) if settings.options else {}
    only_branches = given.get("algorithm", "B-BB").upper() == "B-BB"
    options = settings.defaults(DEFAULTS | (PLAIN_BRANCHING if only_branches else {})) | {"sb": "yes"}
    if settings.time_limit_s is not None and settings.time_limit_s < LONGEST_LIMIT_S:
        # Bonmin counts processor time, which may lag. So it is also interrupted when the clock runs out.
        octaves = log2(max(settings.time_limit_s, SHORTEST_LIMIT_S))
        seconds = 2 ** (floor(LIMITS_AN_OCTAVE * octaves) / LIMITS_AN_OCTAVE)
        options |= {"time_limit": seconds, "max_wall_time": seconds}
    return options | in_program_terms(program, given, values=["cutoff"], differences=["allowable_gap"])


def _is_feasible(program: Program, x: Vector) -> bool:
    return bool((program.violation(program.evaluate(x)[1]) <= FEASIBLE).all())


@cache
def _types() -> Mapping[str, type]:
    entries = re.findall(r'^(\w+) +[^(\n]*\( *("?)', printed_manual("bonmin", {}), re.MULTILINE)
    return {name: str if quote else float for name, quote in entries} | ipopt_types()
