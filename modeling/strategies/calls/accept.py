"""The step `accept`: a solver that stalls at an optimum has succeeded."""

from dataclasses import replace
from math import inf, isnan

from orbitbench.modeling.kkt.assessment import assess_outcome
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.strategies.calls.attempt import Attempt, Proceed

# Looser than the tolerances that we give the solvers, and no looser than any of the checker's.
ACCEPTABLE_ERROR = 1e-6


def accept_optimal_stall(attempt: Attempt, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed, and turn a failure into a success if its point meets the optimality conditions."""
    outcome = proceed(attempt)
    if attempt.fell_short(outcome) and worst_residual(outcome) <= ACCEPTABLE_ERROR:
        return replace(outcome, status="success")
    return outcome


def worst_residual(outcome: Outcome) -> float:
    """The largest residual of the optimality conditions; infinite if they fail or cannot be tested."""
    outcome = outcome.surrogate or outcome
    if outcome.x is None or outcome.program is None or not outcome.program.is_symbolic:
        return inf
    assessment = assess_outcome(replace(outcome, status="success", claims="stationary"))
    if not assessment.passed or isnan(assessment.error):
        return inf
    return max(assessment.error, *(residual.value for residual in assessment.residuals))
