"""SCIP, through PySCIPOpt: spatial branch and bound, which is global for integer and nonconvex programs."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyscipopt

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.backends.branching.scip_model import NotFinite, state_program
from orbitbench.solvers.support.capture import silenced
from orbitbench.solvers.support.matrices import NOT_FINITE, unproven
from orbitbench.solvers.support.options import (
    convert_options,
    in_program_terms,
    option_error,
    with_time_limit,
)
from orbitbench.solvers.support.proofs import doubt_rounded_proof

DEFAULTS = {"numerics/feastol": 1e-7}  # its own 1e-6 is all that the checker allows
# A tree over continuous variables need never end: its bound nears the optimum only in the limit, and not at
# all where a variable has no bounds. So it ends at a small gap, or after many nodes with no better point.
# The absolute gap must exceed the tolerance on the row that holds the objective.
NONLINEAR = {"limits/gap": 1e-7, "limits/absgap": 1e-6, "limits/stallnodes": 20_000}
CLAIMS: dict[str, Claim] = {
    **dict.fromkeys(["optimal", "gaplimit"], "success"),
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}
SCIP_ZERO = 1e-9  # `numerics/epsilon`: it drops a coefficient up to this size
SCIP_HUGE = 1e15  # `numerics/hugeval`: an unbounded nonlinear program ends as optimal beyond it
LONG_RANGE = 2**63  # a count of nodes has 64 bits, where `typed` allows 32
LONGEST_LIMIT_S = 1e20  # the most that `limits/time` takes


def solve(program: Program, settings: Settings) -> Outcome:
    """Call SCIP once. Returns its best point and its dual bound, and no multipliers."""
    deadline = settings.deadline()
    given = in_program_terms(
        program,
        _read_options(settings.options),
        values=["limits/primal", "limits/dual"],
        differences=["limits/absgap"],
    )
    options = settings.defaults(DEFAULTS | ({} if program.kind == "linear" else NONLINEAR)) | given
    with silenced(settings.verbose):  # its LP solver and its errors print past `hideOutput`
        model = pyscipopt.Model()
        model.hideOutput(not settings.verbose)
        for name, value in options.items():
            _set(model, name, value)
        try:
            variables = state_program(model, program)
        except NotFinite:
            return Outcome("failed", solver_status=NOT_FINITE, options=options)
        _offer_guess(model, variables, program)
        options = with_time_limit(options, "limits/time", deadline)
        model.setParam("limits/time", min(options.get("limits/time", np.inf), LONGEST_LIMIT_S))
        model.optimizeNogil()
        outcome = _read(model, variables, program)
    if outcome.solver_status == "stallnodelimit" and "limits/stallnodes" not in given:
        outcome = replace(outcome, cause="open-gap")
    return replace(doubt_rounded_proof(outcome, program, SCIP_ZERO), options=options)


def _read_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options in their types. A value may also be written as in SCIP's settings files."""
    if not given:
        return {}
    types = _types()
    options = {name: _parse(value, types.get(name)) for name, value in given.items()}
    whole = {name: value for name, value in options.items() if type(value) is int is types.get(name)}
    long = {name: value for name, value in whole.items() if abs(value) < LONG_RANGE}
    return convert_options("scip", options | dict.fromkeys(long, 0), types) | long


def _parse(value: Any, kind: type | None) -> Any:
    if kind is bool:
        return {"true": True, "false": False, "1": True, "0": False}.get(str(value).lower(), value)
    if isinstance(value, str) and kind in (int, float):
        with suppress(ValueError):
            return kind(value)
    return value.strip('"') if isinstance(value, str) else value


@cache
def _types() -> dict[str, type]:
    return {name: type(value) for name, value in pyscipopt.Model().getParams().items()}


def _set(model: Any, name: str, value: Any) -> None:
    try:
        model.setParam(name, value)
    except (ValueError, TypeError, OverflowError):
        raise option_error("scip", {name: value}, "the value is not among those that SCIP allows.") from None


def _offer_guess(model: Any, variables: list[Any], program: Program) -> None:
    """A feasible guess is SCIP's first point. It finds the values of any variables that were added."""
    x = program.guess
    is_whole = (x == x.round())[program.integer].all()
    if not (is_whole and (program.lower <= x).all() and (x <= program.upper).all()):
        return
    f, g = program.evaluate(x)
    if np.isfinite(np.r_[f, g]).all() and (program.violation(g) <= model.feastol()).all():
        start = model.createSol() if model.getNVars() == x.size else model.createPartialSol()
        for variable, value in zip(variables, x.tolist(), strict=True):
            model.setSolVal(start, variable, value)
        model.addSol(start)


def _read(model: Any, variables: list[Any], program: Program) -> Outcome:
    word = model.getStatus()
    if word == "userinterrupt":
        raise KeyboardInterrupt
    if word in ("unbounded", "inforunbd") and program.kind != "linear":
        return unproven(word)  # the ray may be one of the relaxation only
    if word == "inforunbd":
        return Outcome("failed", solver_status=word, cause="unbounded-if-feasible")
    claim = CLAIMS.get(word, "limit" if word.endswith("limit") else "failed")
    has_started = model.getStage() >= pyscipopt.SCIP_STAGE.SOLVING
    outcome = Outcome(claim, solver_status=word, iterations=model.getNLPIterations() if has_started else 0)
    if outcome.is_proof:
        return outcome
    if has_started and not model.isInfinity(abs(model.getDualbound())):
        outcome = replace(outcome, bound=model.getDualbound())
    if not model.getNSols():
        return outcome
    best = model.getBestSol()
    x = np.array([best[variable] for variable in variables])
    if program.kind != "linear" and max(np.abs(x).max(), abs(model.getSolObjVal(best))) >= SCIP_HUGE:
        return replace(outcome, status="failed", x=x, bound=None, solver_status=f"{word}, at infinity")
    return replace(outcome, x=program.round_integers(x))
