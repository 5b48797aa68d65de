"""Clarabel: an interior-point method for cones, which proves infeasibility and unboundedness."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from orbitbench.modeling.expressions.conic import ConicForm, conic_form
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.proofs import ConeProgram
from orbitbench.solvers.support.interrupts import interrupted
from orbitbench.solvers.support.options import refused, typed

TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
# Asked for more than rounding allows, Clarabel breaks down past its best point. It is then asked for less.
ACCURACIES = (1e-11, 1e-9, 1e-8, 1e-7)
# "AlmostSolved" means the reduced tolerances, which are set to what Clarabel otherwise calls solved.
DEFAULTS = {f"reduced_{name}": 1e-8 for name in TOLERANCES}
AFTER_FALSE_PROOF = 1e-4  # the factor on the tolerance of proofs
CLAIMS: dict[str, Claim] = {
    "Solved": "success",
    "AlmostSolved": "success",
    "MaxIterations": "limit",
    "MaxTime": "limit",
}
_NATIVE = clarabel.DefaultSettings()
TYPES = {
    name: type(getattr(_NATIVE, name))
    for name in dir(_NATIVE)
    if not name.startswith("_") and not callable(getattr(_NATIVE, name))
}


def solve(program: Program, settings: Settings) -> Outcome:
    deadline = settings.deadline()
    form = conic_form(program)
    assert form is not None
    outcome = _solve(program, form, settings, deadline)
    if outcome.status == "unbounded":
        # A ray of descent proves nothing until some point is known to be feasible.
        aimless = replace(form, cost=0 * form.cost, quadratic=0 * form.quadratic)
        feasibility = _solve(program, aimless, settings, deadline)
        if feasibility.status != "success":
            return Outcome(feasibility.status, solver_status=feasibility.solver_status)
    return outcome


def _solve(program: Program, form: ConicForm, settings: Settings, deadline: float) -> Outcome:
    n, m = program.lower.size, program.constraint_lower.size
    rows = sparse.vstack([form.matrix, sparse.eye_array(n, form.cost.size)], format="csr")
    lower = np.r_[program.constraint_lower - form.shift, program.lower]
    upper = np.r_[program.constraint_upper - form.shift, program.upper]
    if not all(np.isfinite(part).all() for part in (rows.data, form.shift, form.cost)):
        return Outcome("failed", solver_status="a coefficient is not a finite number")
    equal = lower == upper
    sides = [np.flatnonzero(side) for side in (equal, ~equal & (upper < np.inf), ~equal & (lower > -np.inf))]
    chosen, signs = np.concatenate(sides), np.repeat([1.0, 1.0, -1.0], [side.size for side in sides])
    cones = ConeProgram(
        form.quadratic,
        form.cost,
        sparse.vstack([rows[chosen] * signs[:, None], -form.cones[:, :-1]], format="csc"),
        np.r_[upper[sides[0]], upper[sides[1]], -lower[sides[2]], form.cones[:, [-1]].toarray().ravel()],
        equations=sides[0].size,
        inequalities=sides[1].size + sides[2].size,
        cone_sizes=form.cone_sizes,
    )
    claim, found, costs = _run(cones, settings, deadline)
    word = str(found.status)
    if claim in ("infeasible", "unbounded") or "Infeasible" in word:
        word += ", but its proof does not hold" * (claim == "failed")
        return Outcome(claim, solver_status=word, iterations=found.iterations)
    multipliers = np.bincount(chosen, -signs * np.array(found.z)[: chosen.size], m + n).astype(float)
    return Outcome(
        claim,
        np.clip(found.x[:n], program.lower, program.upper),
        multipliers[:m],
        multipliers[m:],
        word,
        bound=found.obj_val_dual + form.offset if claim == "success" else None,
        iterations=found.iterations,
        history=[cost + form.offset for cost in costs],
    )


def _run(cones: ConeProgram, settings: Settings, deadline: float) -> tuple[Claim, Any, list[float]]:
    costs: list[float] = []

    def watch(info: Any) -> bool:
        costs.append(info.cost_primal)
        return interrupted()

    defaults = DEFAULTS | {"tol_infeas_rel": _NATIVE.tol_infeas_rel}
    for accuracy in ACCURACIES:
        costs.clear()
        solver = _configured(cones, defaults | dict.fromkeys(TOLERANCES, accuracy), settings, deadline)
        solver.set_termination_callback(watch)
        found = solver.solve()
        claim = CLAIMS.get(str(found.status)) or _proven(cones, found)
        if "Infeasible" in str(found.status):
            defaults["tol_infeas_rel"] *= AFTER_FALSE_PROOF
        if claim != "failed" or interrupted():
            break
    return claim, found, costs


def _proven(cones: ConeProgram, found: Any) -> Claim:
    """What its last iterate proves, whatever Clarabel makes of it."""
    with np.errstate(all="ignore"):
        if cones.is_refuted_by(np.array(found.z)):
            return "infeasible"
        return "unbounded" if cones.descends_along(np.array(found.x)) else "failed"


def _configured(cones: ConeProgram, defaults: dict[str, Any], settings: Settings, deadline: float) -> Any:
    options = defaults | {"verbose": settings.verbose} | typed("clarabel", settings.options, TYPES)
    kinds = [clarabel.ZeroConeT(cones.equations), clarabel.NonnegativeConeT(cones.inequalities)]
    kinds += map(clarabel.SecondOrderConeT, cones.cone_sizes.tolist())
    upper, native = sparse.triu(cones.quadratic, format="csc"), clarabel.DefaultSettings()
    try:
        for name, value in options.items():
            setattr(native, name, value)
        native.time_limit = min(native.time_limit, max(deadline - perf_counter(), 0.0))
        return clarabel.DefaultSolver(upper, cones.cost, cones.matrix, cones.limits, kinds, native)
    except Exception as error:
        if settings.options:
            raise refused("clarabel", settings.options, error) from None
        raise
