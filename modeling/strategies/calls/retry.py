"""The step `retry` for one call: after a failure, the same program with other options or other stages."""

from dataclasses import replace

from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.reductions.stages import WIDEST_STAGE, Stages
from orbitbench.modeling.strategies.calls.attempt import Attempt, Proceed

LONG_STAGE = 200  # variables: ten times the default, and still quick to factor


def retry_with_fallbacks(attempt: Attempt, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed, and while the solver falls short, again with each of its fallback options.

    Returns:
        The first outcome that is an answer or a proof. If there is none, the first of all.
    """
    first = latest = proceed(attempt)
    for fallback in attempt.aids.fallbacks:
        if _is_answer(latest) or not attempt.fell_short(latest) or solve.remaining_s() <= 0:
            break
        if fallback.keys() - attempt.options.keys():
            latest = proceed(replace(attempt, tuning={**attempt.tuning, **fallback}))
    return latest if _is_answer(latest) or latest.cause == "time" else first


def _is_answer(outcome: Outcome) -> bool:
    return outcome.status == "success" or outcome.is_proof or outcome.cause == "unbounded-if-feasible"


def retry_with_longer_stages(attempt: Attempt, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed, and if the solver hangs, again on fewer and longer stages."""
    # A cut can leave a stage's equations nearly dependent, and the solver corrects the inertia forever.
    outcome = proceed(attempt)
    if outcome.cause != "hung" or Stages.of(attempt.program).count == 1:
        return outcome
    if Stages.of(attempt.program, LONG_STAGE).widths.max() > WIDEST_STAGE:
        return outcome
    return proceed(replace(attempt, shortest_stage=LONG_STAGE))
