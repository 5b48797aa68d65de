"""The step `confirm`: a further solve tests a solver's word that there is no optimum, or no better point."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Symbolic
from orbitbench.modeling.strategies.calls.attempt import Attempt, Proceed

PROVERS = {"linear": "highs", "conic": "clarabel"}  # by the kind of program
ALGORITHM = ("algorithm", "bonmin.algorithm")  # the option that turns Bonmin's cuts on


def confirm_claim(attempt: Attempt, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed, and turn an unproven claim into `infeasible` or `unbounded` if a further solve proves it."""
    outcome = proceed(attempt)
    program = attempt.program
    if outcome.cause == "cuts":
        outcome = _branch_without_cuts(attempt, outcome, proceed)
    if outcome.cause == "unbounded-if-feasible":
        test = proceed(replace(attempt, program=_without_objective(program)))
        if test.status == "success":
            return replace(outcome, status="unbounded", cause=None)
        return replace(outcome, status=test.status, solver_status=test.solver_status, cause=None)
    if outcome.cause != "no-optimum" or program.kind not in PROVERS:
        return outcome

    # No prover takes cones with integers. Their relaxation can show infeasibility, and nothing else.
    is_relaxed = program.kind == "conic" and program.has_integers
    tested = replace(program, integer=np.zeros_like(program.integer)) if is_relaxed else program
    test = solve.delegate(PROVERS[program.kind], tested)
    if test.status == "infeasible" or test.cause == "time" or (test.status == "unbounded" and not is_relaxed):
        return replace(outcome, status=test.status, cause=test.cause)
    return outcome


def _branch_without_cuts(attempt: Attempt, found: Outcome, proceed: Proceed) -> Outcome:
    """Bonmin's cuts can lose the optimum, so its plain branching looks for a point better than theirs."""
    others = {name: value for name, value in attempt.options.items() if name not in ALGORITHM}
    plain = replace(attempt, options=others)
    if found.status != "success":
        return proceed(plain)

    def objective(outcome: Outcome) -> float:
        return float(attempt.program.evaluate(outcome.point)[0].sum())

    branched = proceed(replace(plain, tuning={"cutoff": objective(found)}))
    if branched.cause == "no-optimum":  # nothing lies under the cutoff
        return replace(found, cause=None, remark="")
    if branched.status == "failed":
        return found
    if branched.x is not None and objective(branched) < objective(found):
        return branched
    return replace(found, status=branched.status, cause=branched.cause, remark="")


def _without_objective(program: Program) -> Program:
    body = program.symbolic
    return replace(program, body=Symbolic(body.x, body.p, type(body.x)(0), body.g))
