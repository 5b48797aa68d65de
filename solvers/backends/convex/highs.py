"""HiGHS, through highspy: simplex, branch and cut, and an active-set method for convex quadratics."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import inf, isfinite
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from orbitbench.modeling.expressions.affine import LinearForm, linear_form
from orbitbench.modeling.expressions.conic import ConicForm, conic_form
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import silenced
from orbitbench.solvers.support.matrices import NOT_FINITE, compressed, unproven
from orbitbench.solvers.support.options import (
    convert_options,
    in_program_terms,
    option_error,
    with_time_limit,
)
from orbitbench.solvers.support.proofs import ZERO, doubt_rounded_proof

# HiGHS's own gaps, 1e-4 and 1e-6, would call a worse answer optimal.
DEFAULTS = {"mip_rel_gap": 1e-9, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-7}
CONTINUOUS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# HiGHS drops an entry of the matrix up to the first size, and refuses one from the second.
ENTRY_RANGE = {"small_matrix_value": 1e-9, "large_matrix_value": 1e15}
LIMITS = ("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kMemoryLimit", "kObjectiveBound")
CLAIMS: dict[str, Claim] = {
    "kOptimal": "success",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    **dict.fromkeys([*LIMITS, "kObjectiveTarget"], "limit"),
}
METHODS = ("simplex", "ipm", "pdlp", "qp")  # each has its own count of iterations
QUICK_SIZE = 20_000  # entries, up to which the simplex method ends before anybody would press Ctrl-C


def solve(program: Program, settings: Settings) -> Outcome:
    """Call HiGHS once. Returns the point with its bound, and its multipliers if there are no integers."""
    deadline = settings.deadline()
    form = linear_form(program) if program.kind == "linear" else conic_form(program)
    assert form is not None
    entries = np.abs(form.matrix.data)
    options = highs_options("highs", program, settings, entries)
    if not all(np.isfinite(part).all() for part in (entries, form.shift, form.cost)):
        return Outcome("failed", solver_status=NOT_FINITE, options=options)

    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", settings.verbose)
    for name, value in options.items():
        if settings.verbose or name != "log_to_console":
            highs.setOptionValue(name, value)
    if not _load(highs, program, form):
        word = "HiGHS refuses the model"
        if entries.max(initial=0) >= options.get("large_matrix_value", ENTRY_RANGE["large_matrix_value"]):
            word += f", whose entry {entries.max():g} is not under its large_matrix_value"
        return Outcome("failed", solver_status=word, options=options)
    options = with_time_limit(options, "time_limit", deadline)
    highs.setOptionValue("time_limit", options.get("time_limit", inf))
    is_linear = program.kind == "linear"
    is_quick = is_linear and not program.has_integers and not settings.options and entries.size <= QUICK_SIZE
    run = _run if is_quick else _run_in_thread
    with silenced(settings.verbose or is_linear):  # the quadratic solver prints its errors
        run(highs)

    outcome = _read(highs, program, has_cutoff="objective_bound" in options)
    zero = options.get("small_matrix_value", ENTRY_RANGE["small_matrix_value"])
    return replace(doubt_rounded_proof(outcome, program, zero), options=options)


def highs_options(solver: str, program: Program, settings: Settings, entries: Vector) -> dict[str, Any]:
    """Our options and the user's, for a program whose matrix has entries of these sizes."""
    ours: dict[str, Any] = dict(DEFAULTS)
    if program.kind == "linear" and not program.has_integers:
        ours |= CONTINUOUS
    # Only where the program needs it: HiGHS also tells noise from numbers by this size, as it seeks a proof.
    if entries.min(initial=inf) <= ENTRY_RANGE["small_matrix_value"]:
        ours["small_matrix_value"] = ZERO
    if (threads := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        ours["threads"] = int(threads)
    given = in_program_terms(
        program,
        checked_options(solver, settings.options),
        values=["objective_target", "objective_bound"],
        differences=["mip_abs_gap"],
    )
    return settings.defaults(ours) | given


def checked_options(solver: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options as `typed` gives them, tried on HiGHS itself, which lists their names and types."""
    if not given:
        return {}
    trial = highspy.Highs()
    trial.silent()
    answers = {name: trial.getOptionValue(name) for name in [*dir(highspy.HighsOptions), *map(str, given)]}
    types = {
        name: type(value) for name, (status, value) in answers.items() if status == highspy.HighsStatus.kOk
    }
    options = convert_options(solver, given, types)
    for name, value in options.items():
        if name != "output_flag" and trial.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise option_error(solver, {name: value}, "the value is not among those that HiGHS allows.")
    return options


def _load(highs: Any, program: Program, form: LinearForm) -> bool:
    """Hand over the arrays, and the guess of an integer program. False if HiGHS refuses them."""
    n, rows = program.lower.size, form.matrix
    hessian = compressed(sparse.tril(form.quadratic)) if isinstance(form, ConicForm) else None
    hessian_arrays = ([], [], []) if hessian is None else (hessian.indptr, hessian.indices, hessian.data)
    status = highs.passModel(
        *(n, rows.shape[0], rows.nnz, 0 if hessian is None else hessian.nnz),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.HessianFormat.kTriangular),
        int(highspy.ObjSense.kMinimize),
        *(form.offset, form.cost, program.lower, program.upper),
        *(program.constraint_lower - form.shift, program.constraint_upper - form.shift),
        *(rows.indptr, rows.indices, rows.data),
        *hessian_arrays,
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        return False
    if program.has_integers:
        start = highspy.HighsSolution()
        start.col_value = program.guess
        highs.setSolution(start)
    return True


def _run(highs: Any) -> None:
    """Solve with a fresh pool of threads: HiGHS refuses to run if it finds one of another size."""
    highspy.Highs.resetGlobalScheduler(False)
    highs.run()
    highspy.Highs.resetGlobalScheduler(False)


def _run_in_thread(highs: Any) -> None:
    """Solve on another thread, so that this one hears Ctrl-C."""
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1, thread_name_prefix="orbitbench-highs") as thread:
        try:
            thread.submit(_run, highs).result()
        except BaseException:
            highs.cancelSolve()
            raise


def _read(highs: Any, program: Program, has_cutoff: bool) -> Outcome:
    status, info = highs.getModelStatus(), highs.getInfo()
    outcome = Outcome(
        CLAIMS.get(status.name, "failed"),
        solver_status=highs.modelStatusToString(status),
        iterations=sum(max(getattr(info, f"{method}_iteration_count", 0), 0) for method in METHODS),
        cause="unbounded-if-feasible" if status.name == "kUnboundedOrInfeasible" else None,
    )
    if outcome.is_proof or outcome.cause:
        # The quadratic solver says this of programs that have an optimum, and so does a tree that is cut off.
        if program.kind == "linear" and not has_cutoff:
            return outcome
        return replace(unproven(outcome.solver_status), iterations=outcome.iterations)
    if program.has_integers and info.valid and isfinite(info.mip_dual_bound):
        outcome = replace(outcome, bound=info.mip_dual_bound)
    solution = highs.getSolution()
    is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    if not solution.value_valid or (program.has_integers and not is_feasible and outcome.status != "success"):
        return outcome
    x = np.array(solution.col_value)
    if program.has_integers:
        return replace(outcome, x=program.round_integers(x))
    if not solution.dual_valid:
        return replace(outcome, x=x)
    return replace(
        outcome, x=x, multipliers=np.array(solution.row_dual), bound_multipliers=np.array(solution.col_dual)
    )
