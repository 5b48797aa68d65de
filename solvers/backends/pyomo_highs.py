"""HiGHS, through Pyomo's persistent interface."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from math import inf, isfinite
from time import perf_counter
from typing import Any

import highspy
import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.common.util import NoDualsError
from pyomo.contrib.solver.solvers.highs import Highs

from orbitbench.modeling.interop.pyomo import to_pyomo
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import refused, typed
from orbitbench.solvers.support.pyomo_proofs import doubting_proofs

# HiGHS's own gaps, 1e-4 and 1e-6, would call a worse answer optimal.
DEFAULTS = {
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "small_matrix_value": 1e-12,
}
CONTINUOUS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
CLAIMS: dict[str, Claim] = {
    "convergenceCriteriaSatisfied": "success",
    "provenInfeasible": "infeasible",
    "unbounded": "unbounded",
    "maxTimeLimit": "limit",
    "iterationLimit": "limit",
    "objectiveLimit": "limit",
}


@doubting_proofs
def solve(program: Program, settings: Settings) -> Outcome:
    deadline = settings.deadline()
    options = (
        DEFAULTS
        | ({} if program.has_integers else CONTINUOUS)
        | _threads()
        | checked_options(settings.options)
    )
    model = to_pyomo(program)

    def run() -> Any:
        solver = _load(model, options)
        if "threads" in options:
            highspy.Highs.resetGlobalScheduler(True)  # the pool is shared, and keeps its first size
        seconds = min(max(deadline - perf_counter(), 1e-3), options.get("time_limit", inf))
        return solver.solve(
            model,
            solver_options=options | {"time_limit": seconds},
            tee=[sys.stdout] * settings.verbose,
            warmstart_discrete_vars=program.has_integers,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )

    outcome = _outcome(program, model, run())
    if outcome.solver_status != "infeasibleOrUnbounded":
        return outcome
    model.f.set_value(0 * model.x[0])  # with no objective, it can only be feasible or not
    ending = CLAIMS.get(run().termination_condition.name, "failed")
    return Outcome("unbounded" if ending == "success" else ending, solver_status=outcome.solver_status)


def _load(model: Any, options: Mapping[str, Any]) -> Highs:
    """The objective goes first: it holds all variables, which Pyomo would otherwise add row by row."""
    solver = Highs()
    for check in solver.config.auto_updates:
        solver.config.auto_updates[check] = False
    with PauseGC():
        model.g.deactivate()
        solver.set_instance(model)
        # Pyomo passes options on only at the solve, when HiGHS has dropped its small entries already.
        solver._solver_model.setOptionValue("small_matrix_value", options["small_matrix_value"])
        solver._solver_model.setOptionValue("log_to_console", False)  # the solve turns it on again
        model.g.activate()
        if model.g:
            solver.add_constraints(list(model.g.values()))
    return solver


def _outcome(program: Program, model: Any, results: Any) -> Outcome:
    word, counts, bound = results.termination_condition.name, results.extra_info, results.objective_bound
    methods = ("simplex", "ipm", "pdlp")
    outcome = Outcome(
        CLAIMS.get(word, "failed"),
        solver_status=word,
        iterations=sum(max(getattr(counts, f"{method}_iteration_count", 0), 0) for method in methods),
    )
    if outcome.status in ("infeasible", "unbounded"):
        return outcome
    if bound is not None and isfinite(bound):
        outcome = replace(outcome, bound=bound)
    if results.solution_status is SolutionStatus.noSolution:
        return outcome
    loader, variables = results.solution_loader, list(model.x.values())
    x = np.array(list(loader.get_vars(variables).values()), float)
    if program.has_integers:
        return replace(outcome, x=np.where(program.integer, x.round() + 0.0, x))
    try:
        duals = loader.get_duals()
    except NoDualsError:
        return replace(outcome, x=x)
    multipliers = np.zeros(program.constraint_lower.size)
    multipliers[list(model.g)] = [duals[row] for row in model.g.values()]
    reduced_costs = np.array(list(loader.get_reduced_costs(variables).values()), float)
    return replace(outcome, x=x, multipliers=multipliers, bound_multipliers=reduced_costs)


def _threads() -> dict[str, Any]:
    count = os.environ.get("OMP_NUM_THREADS", "")
    return {"threads": int(count)} if count.isdecimal() else {}


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Pyomo drops what HiGHS refuses without a word, so the options are tried here first."""
    if not given:
        return {}
    trial = highspy.Highs()
    trial.silent()
    answers = {name: trial.getOptionValue(name) for name in [*dir(highspy.HighsOptions), *map(str, given)]}
    types = {
        name: type(value) for name, (status, value) in answers.items() if status == highspy.HighsStatus.kOk
    }
    options = typed("pyomo:highs", given, types)
    for name, value in options.items():
        if name != "output_flag" and trial.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise refused("pyomo:highs", {name: value}, "the value is not among those that HiGHS allows.")
    return options
