"""PIQP: a proximal interior-point method for convex quadratic programs.

It has neither a clock nor a callback, so a large program is solved in a child process, which can be ended.
"""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import piqp

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import silenced
from orbitbench.solvers.support.forking import in_child
from orbitbench.solvers.support.matrices import NOT_FINITE, Matrices, compressed, unproven
from orbitbench.solvers.support.options import attribute_types, convert_options, option_error
from orbitbench.solvers.support.progress import TIME_LIMIT, OutOfTime

DEFAULTS = {"eps_abs": 1e-9, "eps_rel": 1e-11, "eps_duality_gap_abs": 1e-9, "eps_duality_gap_rel": 1e-10}
CLAIMS: dict[str, Claim] = {"PIQP_SOLVED": "success", "PIQP_MAX_ITER_REACHED": "limit"}
TYPES = attribute_types(piqp.SparseSolver().settings) | {"kkt_solver": str}
SPARSE_METHODS = {name: each for name, each in piqp.KKTSolver.__members__.items() if "sparse" in name}
QUICK_SIZE = 5000  # entries; up to here a whole solve takes about as long as to start a process


def solve(program: Program, settings: Settings) -> Outcome:
    """Call PIQP's sparse solver once. Returns the point with its multipliers."""
    deadline = settings.deadline()
    options = settings.defaults(DEFAULTS) | {"verbose": settings.verbose}
    options |= convert_options("piqp", settings.options, TYPES)
    solver = _configure(options)
    matrices = Matrices.of(program)
    if not matrices.is_finite:
        return Outcome("failed", solver_status=NOT_FINITE, options=options)

    def work(report: object = None) -> Outcome:
        with silenced(settings.verbose):  # it prints its errors, whatever `verbose` is
            return _run(solver, matrices, settings)

    is_quick = matrices.matrix.nnz + matrices.form.quadratic.nnz <= QUICK_SIZE
    try:
        if perf_counter() > deadline:
            raise OutOfTime
        outcome = work() if is_quick or settings.time_limit_s is None else in_child(work, print, deadline)
    except OutOfTime:
        outcome = Outcome("limit", solver_status=TIME_LIMIT, cause="time")
    if outcome.solver_status == "PIQP_INVALID_SETTINGS":
        raise option_error("piqp", settings.options, "a value is not among those that PIQP allows.")
    return replace(outcome, options=options)


def _configure(options: dict[str, Any]) -> Any:
    solver = piqp.SparseSolver()
    for name, value in options.items():
        if name == "kkt_solver" and value not in SPARSE_METHODS:
            raise option_error("piqp", {name: value}, f"choose from {', '.join(SPARSE_METHODS)}.")
        setattr(solver.settings, name, SPARSE_METHODS[value] if name == "kkt_solver" else value)
    return solver


def _run(solver: Any, matrices: Matrices, settings: Settings) -> Outcome:
    program, rows = matrices.program, matrices.form.matrix
    lower, upper = matrices.lower[: rows.shape[0]], matrices.upper[: rows.shape[0]]
    equal = np.flatnonzero(lower == upper)
    unequal = np.flatnonzero((lower != upper) & (np.isfinite(lower) | np.isfinite(upper)))
    solver.setup(
        *(matrices.upper_triangle, matrices.form.cost),
        *(compressed(rows[equal]), lower[equal]),
        *(compressed(rows[unequal]), lower[unequal], upper[unequal]),
        *(program.lower, program.upper),
    )
    word, found = solver.solve().name, solver.result
    if "INFEASIBLE" in word:  # a test of its iterates, with no certificate
        return replace(unproven(word), iterations=found.info.iter)
    multipliers = np.r_[np.zeros(lower.size), found.z_bl - found.z_bu]
    multipliers[equal], multipliers[unequal] = -found.y, found.z_l - found.z_u
    outcome = matrices.read_point(CLAIMS.get(word, "failed"), found.x, multipliers, word, settings)
    return replace(outcome, iterations=found.info.iter)
