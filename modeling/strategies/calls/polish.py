"""The step `polish`: a local solver finishes the point of a search, with the integers held."""

from dataclasses import replace
from math import inf, isfinite

import numpy as np

from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.strategies.calls.attempt import Attempt, Proceed

FEASIBLE = 1e-9  # the violation that a search allows its own points
SAME_OPTIMUM = 1e-5  # relative; what the objective may lose when a tree's point is made exactly feasible
BLACK_BOX_ITERATIONS = 50  # each takes two evaluations a variable
# Ipopt's own start moves well inside the bounds, from where it may reach another optimum.
STAY_NEAR = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8, "max_iter": 300}
OPEN_GAP = (
    "The search ended after many nodes with no better point, so a better one may exist. "
    "Bound every variable, or set the option limits/stallnodes=-1 and a time limit."
)


def polish_search(attempt: Attempt, solve: Solve, proceed: Proceed) -> Outcome:
    """Search, then solve locally from the best point. That point counts if it is feasible and better.

    A search that ran out of generations has succeeded if the local solver converges.
    """
    program = attempt.program
    is_continuous = ~program.integer & (program.lower < program.upper)
    is_switched_off = attempt.options.get("polish") in (False,)  # 0 too, as a command line may give it
    if is_switched_off or program.body.objectives > 1 or not is_continuous.any():
        return proceed(attempt)
    found = proceed(replace(attempt, will_be_polished=True))
    if found.x is None or found.cause == "time":
        return found

    start = found.x if found.nearly_feasible is None else found.nearly_feasible
    tuning = {} if program.is_symbolic else {"maxiter": BLACK_BOX_ITERATIONS}
    polished = solve.delegate(attempt.aids.polisher, program.with_integers_held(start), tuning)
    value = _value_if_feasible(program, polished.x)
    if value < _value_if_feasible(program, found.x):
        word = f"{found.solver_status.rstrip('.')}; polished by SLSQP"
        found = replace(found, x=polished.x, solver_status=word)
    if polished.cause == "time":
        return replace(found, status="limit", solver_status=polished.solver_status, cause="time")
    has_converged = found.cause == "generations" and polished.status == "success"
    if isfinite(value) and (has_converged or found.cause == "no-feasible-point"):
        return replace(found, status="success", cause=None)
    return found


def _value_if_feasible(program: Program, x: Vector | None) -> float:
    if x is None or not np.isfinite(x).all():
        return inf
    objectives, constraints = program.evaluate(x.copy())
    value = float(objectives.sum())
    return value if isfinite(value) and (program.violation(constraints) <= FEASIBLE).all() else inf


def polish_branch_and_bound(attempt: Attempt, solve: Solve, proceed: Proceed) -> Outcome:
    """Branch, then solve for the continuous variables with the integers at exactly whole values.

    Returns:
        The local solver's point and multipliers if it succeeds, and otherwise the tree's point.
    """
    found = proceed(attempt)
    if found.status != "success" or found.x is None:
        return found
    polished = solve.delegate(attempt.aids.polisher, attempt.program.with_integers_held(found.x))
    return _with_point_of(polished, found) if polished.status == "success" else found


def _with_point_of(polished: Outcome, found: Outcome) -> Outcome:
    """The tree's outcome with the local solver's point and multipliers."""
    return replace(
        found, x=polished.x, multipliers=polished.multipliers, bound_multipliers=polished.bound_multipliers
    )


def polish_global_tree(attempt: Attempt, solve: Solve, proceed: Proceed) -> Outcome:
    """Branch, then solve locally from the best point of a nonlinear program, with the integers held.

    Returns:
        The local solver's point and multipliers if it stays at that optimum, and otherwise the tree's point.
        A tree that could not close its gap has succeeded if the local solver converges.
    """
    program = attempt.program
    found = proceed(attempt)
    is_open = found.cause == "open-gap"
    if program.kind == "linear" or found.x is None or not (found.status == "success" or is_open):
        return found
    held = program.with_integers_held(found.x)
    if (held.lower < held.upper).any():
        polished = solve.delegate(attempt.aids.polisher, held, STAY_NEAR)
        if polished.status != "success":
            return found
        before, after = (float(program.evaluate(each.point)[0].sum()) for each in (found, polished))
        if after > before + SAME_OPTIMUM * max(1.0, abs(before)):
            return found
        found = _with_point_of(polished, found)
    return replace(found, status="success", cause=None, remark=OPEN_GAP) if is_open else found
