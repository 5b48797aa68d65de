"""The step `restart`: a quasi-Newton method forgets its Hessian, and goes on from where it stopped."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.strategies.calls.accept import worst_residual
from orbitbench.modeling.strategies.calls.attempt import Attempt, Proceed

MOST_RESTARTS = 2
CONVERGED = 1e-7  # a residual of the optimality conditions that a restart would hardly lower
NO_PROGRESS = 1e-12  # a relative change of the objective that is only rounding


def restart_until_optimal(attempt: Attempt, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed, and again from the last point while that is no optimum and the objective still moves.

    Returns:
        The last outcome, with the history of all.
    """
    outcome = latest = proceed(attempt)
    start = attempt.program.guess
    for _ in range(MOST_RESTARTS):
        if not _may_get_further(attempt, latest) or np.array_equal(latest.point, start):
            break
        earlier, start = outcome, latest.point
        latest = proceed(replace(attempt, program=attempt.program.started_at(start)))
        has_moved = _has_moved(earlier, latest)
        if not has_moved and earlier.status == "success":
            break
        outcome = replace(latest, history=[*earlier.history, *latest.history])
        if not has_moved:
            break
    return outcome


def _may_get_further(attempt: Attempt, outcome: Outcome) -> bool:
    if outcome.status not in ("success", "failed") or outcome.x is None or not np.isfinite(outcome.x).all():
        return False
    if outcome.status == "success" and "ftol" in attempt.options:
        return False  # it met the user's own tolerance
    return worst_residual(outcome) > CONVERGED


def _has_moved(earlier: Outcome, latest: Outcome) -> bool:
    if not earlier.history or not latest.history:
        return bool(latest.history)
    before, after = earlier.history[-1], latest.history[-1]
    return abs(after - before) > NO_PROGRESS * abs(before)
