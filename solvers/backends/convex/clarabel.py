"""Clarabel: an interior-point method for cones, which proves infeasibility and unboundedness."""

from dataclasses import replace
from typing import Any

import clarabel
import numpy as np

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.interrupts import interrupted
from orbitbench.solvers.support.matrices import NOT_FINITE, Matrices
from orbitbench.solvers.support.options import attribute_types, convert_options, option_error, with_time_limit

TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
# "AlmostSolved" means the reduced tolerances, which are set to what Clarabel otherwise calls solved.
DEFAULTS = dict.fromkeys(TOLERANCES, 1e-11) | {f"reduced_{name}": 1e-8 for name in TOLERANCES}
CLAIMS: dict[str, Claim] = {
    "Solved": "success",
    "AlmostSolved": "success",
    "MaxIterations": "limit",
    "MaxTime": "limit",
}
TYPES = attribute_types(clarabel.DefaultSettings())


def solve(program: Program, settings: Settings) -> Outcome:
    """Call Clarabel once. Returns the point with its multipliers and bound, or a proof that was tested."""
    deadline = settings.deadline()
    options = settings.defaults(DEFAULTS) | {"verbose": settings.verbose}
    options |= convert_options("clarabel", settings.options, TYPES)
    matrices = Matrices.of(program)
    if not matrices.is_finite:
        return Outcome("failed", solver_status=NOT_FINITE, options=options)
    options = with_time_limit(options, "time_limit", deadline)

    history: list[float] = []

    def watch(info: Any) -> bool:
        history.append(info.cost_primal + matrices.form.offset)
        return interrupted()

    solver = _build(matrices, options, settings)
    solver.set_termination_callback(watch)
    found = solver.solve()
    outcome = _read(matrices, found, settings)
    return replace(
        outcome, iterations=found.iterations, history=() if outcome.x is None else history, options=options
    )


def _build(matrices: Matrices, options: dict[str, Any], settings: Settings) -> Any:
    cones = matrices.cones
    kinds = [clarabel.ZeroConeT(cones.equations), clarabel.NonnegativeConeT(cones.inequalities)]
    kinds += map(clarabel.SecondOrderConeT, cones.cone_sizes.tolist())
    upper_triangle = matrices.upper_triangle
    native = clarabel.DefaultSettings()
    try:
        for name, value in options.items():
            setattr(native, name, value)
        return clarabel.DefaultSolver(upper_triangle, cones.cost, cones.matrix, cones.limits, kinds, native)
    except Exception as error:
        if settings.options:
            raise option_error("clarabel", settings.options, error) from None
        raise


def _read(matrices: Matrices, found: Any, settings: Settings) -> Outcome:
    """The last iterate is tested as a proof, whatever Clarabel makes of it, unless it is a point."""
    word, y, weights = str(found.status), np.array(found.x), np.array(found.z)
    if word not in CLAIMS and (proof := matrices.read_proof(weights, y, word)):
        return proof
    if "Infeasible" in word:
        return Outcome("failed", solver_status=f"{word}, but its proof does not hold")
    outcome = matrices.read_point(
        CLAIMS.get(word, "failed"), y, matrices.multipliers_of(weights), word, settings
    )
    if outcome.status == "success":
        return replace(outcome, bound=found.obj_val_dual + matrices.form.offset)
    return outcome
