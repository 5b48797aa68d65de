"""HiGHS, through Pyomo's persistent interface."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from math import isfinite
from typing import Any

import highspy
import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.common.util import NoDualsError
from pyomo.contrib.solver.solvers.highs import Highs

from orbitbench.modeling.expressions.affine import linear_form
from orbitbench.modeling.interop.pyomo import to_pyomo
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.backends.convex.highs import ENTRY_RANGE, highs_options
from orbitbench.solvers.support.options import with_time_limit
from orbitbench.solvers.support.proofs import doubt_rounded_proof

CLAIMS: dict[str, Claim] = {
    "convergenceCriteriaSatisfied": "success",
    "provenInfeasible": "infeasible",
    "unbounded": "unbounded",
    "maxTimeLimit": "limit",
    "iterationLimit": "limit",
    "objectiveLimit": "limit",
}


def solve(program: Program, settings: Settings) -> Outcome:
    """Call HiGHS once. Returns the point with its bound, and its multipliers if there are no integers."""
    deadline = settings.deadline()
    entries = np.abs(linear_form(program).matrix.data)
    options = highs_options("pyomo:highs", program, settings, entries)
    limits = {name: options.get(name, default) for name, default in ENTRY_RANGE.items()}
    if entries.max(initial=0) >= limits["large_matrix_value"]:  # Pyomo would go on without those rows
        word = f"HiGHS refuses the entry {entries.max():g}, which is not under its large_matrix_value"
        return Outcome("failed", solver_status=word, options=options)

    model = to_pyomo(program)
    solver = _load(model, limits)
    if "threads" in options:
        highspy.Highs.resetGlobalScheduler(True)  # the pool is shared, and keeps its first size
    options = with_time_limit(options, "time_limit", deadline)
    results = solver.solve(
        model,
        solver_options=options,
        tee=[sys.stdout] if settings.verbose else [],
        warmstart_discrete_vars=program.has_integers,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    outcome = doubt_rounded_proof(_read(program, model, results), program, limits["small_matrix_value"])
    return replace(outcome, options=options)


def _load(model: Any, entry_range: Mapping[str, float]) -> Highs:
    """Pyomo's interface with the model in it."""
    solver = Highs()
    for check in solver.config.auto_updates:
        solver.config.auto_updates[check] = False
    with PauseGC():
        # The objective goes first: it holds all variables, which Pyomo would otherwise add row by row.
        model.g.deactivate()
        solver.set_instance(model)
        # Pyomo passes options on only at the solve, when HiGHS has dropped its small entries already.
        for name, size in entry_range.items():
            solver._solver_model.setOptionValue(name, size)
        solver._solver_model.setOptionValue("log_to_console", False)  # the solve turns it on again
        model.g.activate()
        if model.g:
            solver.add_constraints(list(model.g.values()))
    return solver


def _read(program: Program, model: Any, results: Any) -> Outcome:
    word, bound = results.termination_condition.name, results.objective_bound
    counts = [
        getattr(results.extra_info, f"{name}_iteration_count", 0) for name in ("simplex", "ipm", "pdlp")
    ]
    outcome = Outcome(
        CLAIMS.get(word, "failed"),
        solver_status=word,
        iterations=sum(max(count, 0) for count in counts),
        cause="unbounded-if-feasible" if word == "infeasibleOrUnbounded" else None,
    )
    if outcome.is_proof or outcome.cause:
        return outcome
    if bound is not None and isfinite(bound):
        outcome = replace(outcome, bound=bound)
    if results.solution_status is SolutionStatus.noSolution:
        return outcome
    loader, variables = results.solution_loader, list(model.x.values())
    x = np.array(list(loader.get_vars(variables).values()), float)
    if program.has_integers:
        return replace(outcome, x=program.round_integers(x))
    try:
        duals = loader.get_duals()
    except NoDualsError:
        return replace(outcome, x=x)
    multipliers = np.zeros(program.constraint_lower.size)
    multipliers[list(model.g)] = [duals[row] for row in model.g.values()]
    reduced_costs = np.array(list(loader.get_reduced_costs(variables).values()), float)
    return replace(outcome, x=x, multipliers=multipliers, bound_multipliers=reduced_costs)
