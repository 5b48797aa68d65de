"""Ipopt's defaults and option names, for every backend that runs it."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca

from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import captured
from orbitbench.solvers.support.options import convert_options

# Ipopt's own defaults let an "acceptable" point miss a constraint by 1e-2, and move each bound by 1e-8.
DEFAULTS = {
    "tol": 1e-10,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 5e-7,
    "acceptable_compl_inf_tol": 1e-6,
    "acceptable_iter": 8,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "min_refinement_steps": 0,  # a step is still refined where its residual asks for it
}
# From an earlier optimum, the barrier starts low and nothing is pushed off its bounds.
WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-8,
    "warm_start_bound_frac": 1e-8,
    "warm_start_slack_bound_push": 1e-8,
    "warm_start_slack_bound_frac": 1e-8,
    "warm_start_mult_bound_push": 1e-8,
}
# A transcription comes scaled, and banded but for a few dense columns, which the ordering QAMD sets aside.
# Ipopt's own tenfold workspace costs time at every factorization. A smaller one is enlarged where needed.
# MUMPS keeps its matching, which pairs each state with a defect: without it, many stiff states lead to
# delayed pivots and a wrong inertia.
TRANSCRIBED = {
    "mumps_scaling": 0,
    "mumps_pivot_order": 6,
    "mumps_mem_percent": 50,
}
# A start from another mesh is nearly feasible, and nearly optimal.
TRANSCRIBED_WARM = {
    "mu_strategy": "adaptive",
    "theta_max_fact": 10.0,  # by default the scaled defects may add up to 10,000, and few solves come back
    "accept_after_max_steps": 4,  # along a curved limit the filter would cut each step to a thousandth
    "max_iter": 1000,  # a start that needs more has misled, and a cold one follows
}
USUAL_PRINT_LEVEL = 5


def ipopt_options(solver: str, program: Program, settings: Settings) -> dict[str, Any]:
    """Every option that Ipopt gets. `solver` is the backend's name, for the messages."""
    ours: dict[str, Any] = dict(DEFAULTS)
    is_transcribed = program.symbolic.is_transcription
    if is_transcribed:
        ours |= TRANSCRIBED
    if program.dual_guess is not None:
        ours |= WARM | (TRANSCRIBED_WARM if is_transcribed else {})
    options = settings.defaults(ours) | {
        "print_level": USUAL_PRINT_LEVEL if settings.verbose else 0,
        "sb": "yes",
    }
    if not settings.is_raw or Path("ipopt.opt").exists():
        options["option_file_name"] = ""  # a file in the folder would change a run, and be on no record
    if not settings.options:
        return options
    # Under this prefix an option holds only in the restoration phase.
    own = {
        f"resto.{name}": kind for name, kind in ipopt_types().items() if f"resto.{name}" in settings.options
    }
    return options | convert_options(solver, settings.options, ipopt_types() | own)


@cache
def ipopt_types() -> dict[str, type]:
    """The type of each of Ipopt's options."""
    kinds = {"real": float, "integer": int, "string": str}
    manual = printed_manual("ipopt", {"print_options_mode": "doxygen", "print_advanced_options": "yes"})
    entries = re.findall(r"<strong>(\w+)</strong>.*?this (real|integer|string) option", manual, re.DOTALL)
    return {"sb": str} | {name: kinds[kind] for name, kind in entries}


def printed_manual(plugin: str, options: Mapping[str, str]) -> str:
    """The solver's own list of its options, the one place that gives their names and types."""
    x = ca.SX.sym("x")
    asking = {plugin: {"print_options_documentation": "yes", **options}}
    with captured() as manual:
        ca.nlpsol("manual", plugin, {"x": x, "f": x * x}, asking)()
    return manual.getvalue()
