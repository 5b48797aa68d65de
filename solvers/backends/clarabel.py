"""Clarabel: an interior-point method for cones, which proves infeasibility and unboundedness."""

from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from orbitbench.modeling.expressions.conic import ConicForm, conic_form
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.interrupts import interrupted
from orbitbench.solvers.support.options import refused, typed
from orbitbench.solvers.support.proofs import ConeProgram

TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
# "AlmostSolved" means the reduced tolerances, which are set to what Clarabel otherwise calls solved.
DEFAULTS = dict.fromkeys(TOLERANCES, 1e-11) | {f"reduced_{name}": 1e-8 for name in TOLERANCES}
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


class _Statement(NamedTuple):
    """A cone program. Each of its first rows is one of the program's `rows` or bounds, times its sign."""

    cones: ConeProgram
    rows: NDArray[np.intp]
    signs: Vector


def solve(program: Program, settings: Settings) -> Outcome:
    """Call Clarabel once. Returns the point with its multipliers and bound, or a proof that was tested."""
    deadline = settings.deadline()
    options = settings.defaults(DEFAULTS) | {"verbose": settings.verbose}
    options |= typed("clarabel", settings.options, TYPES)
    form = conic_form(program)
    assert form is not None
    if not all(np.isfinite(part).all() for part in (form.matrix.data, form.shift, form.cost)):
        return Outcome("failed", solver_status="a coefficient is not a finite number", options=options)
    statement = _state(program, form)
    if settings.time_limit_s is not None:
        options["time_limit"] = min(max(deadline - perf_counter(), 0.0), options.get("time_limit", np.inf))

    history: list[float] = []

    def watch(info: Any) -> bool:
        history.append(info.cost_primal + form.offset)
        return interrupted()

    solver = _build(statement.cones, options, settings)
    solver.set_termination_callback(watch)
    found = solver.solve()
    outcome = _read_proof(program, statement.cones, found) or _read_point(program, form, statement, found)
    if outcome.x is not None and not settings.is_raw:
        outcome = replace(outcome, x=outcome.x.clip(program.lower, program.upper))
    return replace(
        outcome, iterations=found.iterations, history=() if outcome.x is None else history, options=options
    )


def _state(program: Program, form: ConicForm) -> _Statement:
    bounded = sparse.eye_array(program.lower.size, form.cost.size)
    matrix = sparse.vstack([form.matrix, bounded], format="csr")
    lower = np.r_[program.constraint_lower - form.shift, program.lower]
    upper = np.r_[program.constraint_upper - form.shift, program.upper]
    equal = np.flatnonzero(lower == upper)
    above = np.flatnonzero((lower != upper) & (upper < np.inf))
    below = np.flatnonzero((lower != upper) & (lower > -np.inf))
    rows = np.r_[equal, above, below]
    signs = np.r_[np.ones(equal.size + above.size), -np.ones(below.size)]
    cones = ConeProgram(
        quadratic=form.quadratic,
        cost=form.cost,
        matrix=sparse.vstack([matrix[rows] * signs[:, None], -form.cones[:, :-1]], format="csc"),
        limits=np.r_[upper[equal], upper[above], -lower[below], form.cones[:, [-1]].toarray().ravel()],
        equations=equal.size,
        inequalities=above.size + below.size,
        cone_sizes=form.cone_sizes,
    )
    return _Statement(cones, rows, signs)


def _build(cones: ConeProgram, options: dict[str, Any], settings: Settings) -> Any:
    kinds = [clarabel.ZeroConeT(cones.equations), clarabel.NonnegativeConeT(cones.inequalities)]
    kinds += map(clarabel.SecondOrderConeT, cones.cone_sizes.tolist())
    upper_triangle = sparse.triu(cones.quadratic, format="csc")
    native = clarabel.DefaultSettings()
    try:
        for name, value in options.items():
            setattr(native, name, value)
        return clarabel.DefaultSolver(upper_triangle, cones.cost, cones.matrix, cones.limits, kinds, native)
    except Exception as error:
        if settings.options:
            raise refused("clarabel", settings.options, error) from None
        raise


def _read_proof(program: Program, cones: ConeProgram, found: Any) -> Outcome | None:
    """What the last iterate proves, whatever Clarabel makes of it; None if it is a point and no proof."""
    word = str(found.status)
    if word in CLAIMS:
        return None
    with np.errstate(all="ignore"):
        if cones.is_refuted_by(np.array(found.z)):
            return Outcome("infeasible", solver_status=word)
        if cones.descends_along(np.array(found.x)):
            # A ray of descent proves nothing until some point is known to be feasible.
            guess = program.guess.clip(program.lower, program.upper)
            if not program.violation(program.evaluate(guess)[1]).any():
                return Outcome("unbounded", solver_status=word)
            return Outcome("failed", solver_status=word, cause="unbounded-if-feasible")
    if "Infeasible" in word:
        return Outcome("failed", solver_status=f"{word}, but its proof does not hold")
    return None


def _read_point(program: Program, form: ConicForm, statement: _Statement, found: Any) -> Outcome:
    n, m = program.lower.size, program.constraint_lower.size
    multipliers = np.zeros(m + n)
    np.add.at(multipliers, statement.rows, -statement.signs * np.array(found.z)[: statement.rows.size])
    claim = CLAIMS.get(str(found.status), "failed")
    return Outcome(
        claim,
        x=np.array(found.x[:n]),
        multipliers=multipliers[:m],
        bound_multipliers=multipliers[m:],
        solver_status=str(found.status),
        bound=found.obj_val_dual + form.offset if claim == "success" else None,
    )
