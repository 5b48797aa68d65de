"""Solving in scaled units, again in others if the answer fails, and ranking the outcomes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from orbitbench.modeling.kkt.sizes import telling_sizes
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.reductions.scaling import Scaling
from orbitbench.problems.check import Check
from orbitbench.user_models.plain.checker import check_point

DIVERGED = 1e15
PROOFS = ("infeasible", "unbounded")


def first_scaling(program: Program) -> Scaling:
    """From the model's own guess. A sweep keeps it, and with it the solver that was built."""
    cache = program.symbolic.cache
    if cache.get("scaling", (None,))[0] is not program.guess:
        cache["scaling"] = program.guess, Scaling.at(program, program.guess)
    return cache["scaling"][1]


def solve_scaled(program: Program, first: Scaling, solve: Solve) -> Outcome:
    """A failure is tried again, and so is a proof, in units that differ much from all those tried."""
    outcomes, tried = [first.restore(solve(first.apply(program)), program)], [first]
    if not _in_doubt(outcomes[0], program):
        return outcomes[0]
    for units, guess in _other_scalings(program, outcomes):
        if solve.remaining_s() <= 0:
            break
        if not any(map(units.resembles, tried)):
            tried.append(units)
            again = replace(program, guess=guess, dual_guess=None, bound_dual_guess=None)
            outcomes.append(units.restore(solve(units.apply(again)), program))
            if outcomes[-1].status == "success" and _checked(outcomes[-1]).passed:
                return outcomes[-1]
    return outcomes[0] if outcomes[0].status in PROOFS else min(outcomes, key=rank)


def _other_scalings(program: Program, outcomes: list[Outcome]) -> Iterator[tuple[Scaling, Vector]]:
    """Each with a start: by the sizes of the latest answer, of the data and of the guess, and last none."""

    def from_latest() -> Iterator[tuple[Scaling, Vector]]:
        point = outcomes[-1].x
        if point is not None and outcomes[-1].status not in PROOFS and np.abs(point).max() < DIVERGED:
            yield Scaling.at(program, point), point

    guess = program.guess
    if program.parameters.size:  # the first units may be those of an earlier point of a sweep
        yield Scaling.at(program, guess), guess
    yield from from_latest()
    with np.errstate(all="ignore"):
        sizes = telling_sizes(program)
    if sizes.size:
        size = np.median(sizes)
        point = np.where(program.integer | (np.abs(guess) > 2), guess, size * guess).clip(
            program.lower, program.upper
        )
        yield Scaling.at(program, point, np.maximum(np.abs(point), size)), point
    yield Scaling.at(program, guess, np.where(guess, np.abs(guess), 1.0)), guess
    yield from from_latest()
    yield Scaling.none(program), guess


def _in_doubt(outcome: Outcome, program: Program) -> bool:
    if outcome.status != "success" or outcome.x is None:
        return outcome.status == "failed" or (outcome.status in PROOFS and not program.has_integers)
    return not _checked(outcome).passed


def _checked(outcome: Outcome) -> Check:
    if outcome.x is None or outcome.program is None or not np.isfinite(outcome.x).all():
        return Check()
    with np.errstate(all="ignore"):
        return check_point(outcome.program, outcome.x, *meaningful_multipliers(outcome))


def rank(outcome: Outcome) -> tuple[int, float]:
    """Solved before merely feasible, each by objective; then the rest, by how far they fail."""
    check = _checked(outcome)
    if check.passed:
        return outcome.status != "success", check.objective or 0.0
    misses = [np.nan_to_num(r.value / (r.tolerance or 1), nan=np.inf) for r in check.residuals]
    return 2, max(misses, default=np.inf)


def meaningful_multipliers(outcome: Outcome) -> tuple[Vector | None, Vector | None]:
    """Of the rows and of the bounds, at the optimum of a continuous program with one objective."""
    program = outcome.program
    if outcome.status != "success" or program is None or program.has_integers or program.body.objectives > 1:
        return None, None
    rows, bounds = outcome.multipliers, outcome.bound_multipliers
    return rows, None if rows is None or bounds is None else np.asarray(bounds, float).ravel()
