"""The step `retry` for a plain program: after a doubtful ending, solve again in other units."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from orbitbench.modeling.kkt.assessment import assess_outcome, rank
from orbitbench.modeling.kkt.sizes import telling_sizes
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.reductions.scaling import Scaling
from orbitbench.modeling.strategies.scale import ProgramTask

DIVERGED = 1e15  # a point so far out says nothing of the optimum's size
DELIBERATE = 2.0  # a guess larger than this is no default, so the user meant its size


def retry_in_other_units(
    task: ProgramTask, solve: Solve, proceed: Callable[[ProgramTask], Outcome]
) -> Outcome:
    """Proceed, and after a failure or a proof try units that differ much from all those tried.

    Returns:
        The first outcome that meets the optimality conditions. If none does, a proof that no other
        outcome contradicts, or else the best outcome.
    """
    program, first = task.program, proceed(task)
    if not _is_in_doubt(first, program):
        return first
    outcomes = [first]
    tried = [task.units or Scaling.none(program)]
    natural = Scaling.natural(program)
    in_natural_units = first if natural.resembles(tried[0]) else None
    for units, guess in chain([(natural, _natural_start(program, natural))], _other_units(program, outcomes)):
        if solve.remaining_s() <= 0:
            break
        if any(units.resembles(earlier) for earlier in tried):
            continue
        outcome = proceed(replace(task, program=program.started_at(guess), units=units))
        if outcome.status == "success" and assess_outcome(outcome).passed:
            return outcome
        if units is natural:
            in_natural_units = outcome
        tried.append(units)
        outcomes.append(outcome)
    return _most_credible(outcomes, in_natural_units or first)


def _most_credible(outcomes: list[Outcome], trusted: Outcome) -> Outcome:
    """A solver's proof rests on its tolerances, so it counts only from the `trusted` run, in good units."""
    others = [outcome for outcome in outcomes if not outcome.is_proof]
    is_refuted = trusted.status == "infeasible" and any(assess_outcome(each).is_feasible for each in others)
    return trusted if trusted.is_proof and not is_refuted else min(others, key=rank)


def _natural_start(program: Program, natural: Scaling) -> Vector:
    """The guess, but within some natural units of zero: a default guess knows nothing of small units."""
    reach = DELIBERATE * natural.x
    is_default = ~program.integer & (program.typed_guess == 0)
    return np.where(is_default, program.guess.clip(-reach, reach), program.guess).clip(
        program.lower, program.upper
    )


def _is_in_doubt(outcome: Outcome, program: Program) -> bool:
    """Whether other units might end better. A limit stands, and a search tree is too dear to repeat."""
    if outcome.is_proof:
        return not program.has_integers
    if outcome.status == "success":
        return outcome.x is not None and not assess_outcome(outcome).passed
    return outcome.status == "failed"


def _other_units(program: Program, outcomes: list[Outcome]) -> Iterator[tuple[Scaling, Vector]]:
    """Units, each with a start. `outcomes` grows as they are tried."""

    def by_latest_answer() -> Iterator[tuple[Scaling, Vector]]:
        latest = outcomes[-1]
        if latest.x is not None and not latest.is_proof and np.abs(latest.x).max() < DIVERGED:
            yield Scaling.at(program, latest.x), latest.x

    guess = program.guess
    if program.parameters.size:  # the first units may be those of an earlier point of a sweep
        yield Scaling.at(program, guess), guess
    yield from by_latest_answer()
    yield from _by_data(program)
    yield Scaling.at(program, guess, np.where(guess, np.abs(guess), 1.0)), guess
    yield from by_latest_answer()
    yield Scaling.none(program), guess


def _by_data(program: Program) -> Iterator[tuple[Scaling, Vector]]:
    """Units and a start of the size that the bounds and constants suggest, if they suggest any."""
    with np.errstate(all="ignore"):
        sizes = telling_sizes(program)
    if not sizes.size:
        return
    size = np.median(sizes)
    is_kept = program.integer | (np.abs(program.guess) > DELIBERATE)
    point = np.where(is_kept, program.guess, size * program.guess).clip(program.lower, program.upper)
    yield Scaling.at(program, point, np.maximum(np.abs(point), size)), point
