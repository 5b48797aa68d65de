"""The step `restart`: a quasi-Newton method forgets its Hessian, and goes on from where it stopped."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.strategies.calls.accept import worst_residual
from orbitbench.modeling.strategies.calls.attempt import Attempt, Proceed

MOST_RESTARTS = 2
CONVERGED = 1e-7  # a residual of the optimality conditions that a restart would hardly lower
NO_PROGRESS = 1e-12  # a relative change of the objective that is only rounding
LIMIT, TOLERANCE = "maxiter", "ftol"  # the solver's names for them


def restart_until_optimal(attempt: Attempt, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed, and again from the last point while that is no optimum and the objective still moves.

    Returns:
        The last success, or else the last outcome, with the history and the counts of all.
    """
    rounds = [proceed(attempt)]
    while len(rounds) <= MOST_RESTARTS and _may_get_further(attempt, rounds):
        iterations = sum(each.iterations or 0 for each in rounds)
        restart = replace(
            attempt,
            program=attempt.program.started_at(rounds[-1].point),
            options=_spend(attempt.options, iterations),
            tuning=_spend(attempt.tuning, iterations),
        )
        rounds.append(proceed(restart))
    if len(rounds) == 1:
        return rounds[0]
    successes = [each for each in rounds if each.status == "success"]
    was_cut_short = rounds[-1].status == "limit" and _has_moved(*rounds[-2:])
    chosen = successes[-1] if successes and not was_cut_short else rounds[-1]
    return replace(
        chosen,
        history=[value for each in rounds for value in each.history],
        iterations=sum(each.iterations or 0 for each in rounds),
        evaluations=sum(each.evaluations or 0 for each in rounds),
    )


def _may_get_further(attempt: Attempt, rounds: list[Outcome]) -> bool:
    latest = rounds[-1]
    if latest.status not in ("success", "failed") or latest.x is None or not np.isfinite(latest.x).all():
        return False
    if latest.status == "success" and TOLERANCE in attempt.options:
        return False  # it met the user's own tolerance
    if len(rounds) > 1:
        is_stuck = not _has_moved(*rounds[-2:])
    else:
        is_stuck = np.array_equal(latest.x, attempt.program.guess)
    return not is_stuck and worst_residual(latest) > CONVERGED


def _has_moved(earlier: Outcome, latest: Outcome) -> bool:
    if not earlier.history or not latest.history:
        return bool(latest.history)
    before, after = earlier.history[-1], latest.history[-1]
    return abs(after - before) > NO_PROGRESS * abs(before)


def _spend(options: Mapping[str, Any], iterations: int) -> Mapping[str, Any]:
    """A limit on the iterations holds for all rounds together."""
    return {**options, LIMIT: max(options[LIMIT] - iterations, 0)} if LIMIT in options else options
