"""The step `retry` for a plain program: after a doubtful ending, solve again in other units."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.kkt.assessment import assess_outcome, rank
from orbitbench.modeling.kkt.sizes import telling_sizes
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.reductions.scaling import Scaling
from orbitbench.modeling.strategies.scale import Proceed, ProgramTask

DIVERGED = 1e15  # a point so far out says nothing of the optimum's size
DELIBERATE = 2.0  # a guess larger than this is no default, so the user meant its size


class _Try(NamedTuple):
    units: Scaling
    start: Vector


def retry_in_other_units(task: ProgramTask, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed, and after a failure or a proof try the guess as typed, and units unlike those tried.

    Returns:
        The first outcome that meets the optimality conditions. If none does, a proof that no other
        outcome contradicts, or else the best outcome.
    """
    program = task.program
    first = proceed(task)
    if not _is_in_doubt(first, program, solve):
        return first
    outcomes = [first]
    tried = [task.units or Scaling.none(program)]

    # A guess outside the bounds was clipped, and a solver may do better with its own way of moving it in.
    typed = program.typed_guess
    was_clipped = ((typed < program.lower) | (typed > program.upper)).any() and typed is not program.guess
    if was_clipped and first.status in ("failed", "limit") and solve.remaining_s() > 0:
        outcomes.append(proceed(replace(task, program=program.started_at(typed), units=None)))
        if _is_solved(outcomes[-1]):
            return outcomes[-1]

    natural = Scaling.natural(program)
    trusted = first
    for units, start in _other_units(program, natural, outcomes):
        if solve.remaining_s() <= 0:
            break
        if any(units.resembles(earlier) for earlier in tried):
            continue
        outcome = proceed(replace(task, program=program.started_at(start), units=units))
        if _is_solved(outcome):
            return outcome
        if units is natural:
            trusted = outcome
        tried.append(units)
        outcomes.append(outcome)
    return _most_credible(outcomes, trusted)


def _is_solved(outcome: Outcome) -> bool:
    return outcome.status == "success" and assess_outcome(outcome).passed


def _is_in_doubt(outcome: Outcome, program: Program, solve: Solve) -> bool:
    """Whether another try might end better. A user's limit stands, and a tree is too dear to repeat."""
    if outcome.is_proof:
        return not program.has_integers
    if outcome.status == "success":
        return outcome.x is not None and not _is_solved(outcome)
    if outcome.status == "limit":
        return outcome.cause is None and not solve.solver_options and not program.has_integers
    return True


def _most_credible(outcomes: list[Outcome], trusted: Outcome) -> Outcome:
    """A proof rests on tolerances, so only that of the `trusted` run, in natural units, counts."""
    others = [outcome for outcome in outcomes if not outcome.is_proof]
    is_refuted = trusted.status == "infeasible" and any(assess_outcome(each).is_feasible for each in others)
    return trusted if trusted.is_proof and not is_refuted else min(others, key=rank)


def _other_units(program: Program, natural: Scaling, outcomes: list[Outcome]) -> Iterator[_Try]:
    """Units, each with a start. `outcomes` grows as they are tried."""

    def by_latest_answer() -> Iterator[_Try]:
        latest = outcomes[-1]
        if latest.x is not None and not latest.is_proof and np.abs(latest.x).max() < DIVERGED:
            yield _Try(Scaling.at(program, latest.x), latest.x)

    guess = program.guess
    yield _Try(natural, _natural_start(program, natural))
    if outcomes[0].status == "limit":
        return  # each further try could take as long
    if program.parameters.size:  # the first units may be those of an earlier point of a sweep
        yield _Try(Scaling.at(program, guess), guess)
    yield from by_latest_answer()
    yield from _by_data(program)
    yield _Try(Scaling.at(program, guess, np.where(guess, np.abs(guess), 1.0)), guess)
    yield from by_latest_answer()
    yield _Try(Scaling.none(program), guess)


def _natural_start(program: Program, natural: Scaling) -> Vector:
    """The guess, but within some natural units of zero where it is a default, which knows no units."""
    reach = DELIBERATE * natural.x
    is_default = ~program.integer & (program.typed_guess == 0)
    start = np.where(is_default, program.guess.clip(-reach, reach), program.guess)
    return start.clip(program.lower, program.upper)


def _by_data(program: Program) -> Iterator[_Try]:
    """Units and a start of the size that the bounds and constants suggest, if they suggest any."""
    with np.errstate(all="ignore"):
        sizes = telling_sizes(program)
    if not sizes.size:
        return
    size = np.median(sizes)
    is_kept = program.integer | (np.abs(program.guess) > DELIBERATE)
    point = np.where(is_kept, program.guess, size * program.guess).clip(program.lower, program.upper)
    yield _Try(Scaling.at(program, point, np.maximum(np.abs(point), size)), point)
