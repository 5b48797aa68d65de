"""The step `starts`: solutions on the first mesh from further guesses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle

import numpy as np

from orbitbench.modeling.control.presolve.linearity import has_linear_rates, linear_controls
from orbitbench.modeling.control.problem import Prepared
from orbitbench.modeling.control.starting.first_guess import (
    BULGE,
    complete_guesses,
    guess_in_turn,
    random_guess,
)
from orbitbench.modeling.control.task import Attempt, ControlTask, solve_on_mesh
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.outcome import Outcome, Solve

# The most that is spent on random starts that nobody asked for.
UNASKED_STARTS = 4
UNASKED_ITERATIONS = 1000
# How far starts that are asked for bend the states, in turn: a better optimum may go far beyond the guess.
BULGES = (BULGE, 3.0, 1.0, 3.0)
MOST_REPORTED = 6  # objectives in a message


@dataclass(frozen=True, eq=False)
class Starts:
    """The solution on the first mesh from each start, and whether the time ran out before the last."""

    attempts: list[Attempt]
    is_cut_short: bool = False

    def report(self, outcome: Outcome) -> Outcome:
        """The best start's final outcome, with what the starts found."""
        if self.is_cut_short:
            return replace(outcome, status="limit", solver_status="out of time")
        if len(self.attempts) == 1 or outcome.status != "success":
            return outcome
        succeeded = sorted((each for each in self.attempts if each.succeeded), key=lambda each: each.cost)
        reached = list(dict.fromkeys(f"{each.answer.objective:.5g}" for each in succeeded))
        listed = ", ".join(reached[:MOST_REPORTED]) + (" and worse" if len(reached) > MOST_REPORTED else "")
        failures = len(self.attempts) - len(succeeded)
        remark = (
            f"The optimum is local: it is the best from {len(self.attempts)} starts, which on the first mesh "
            f"reached {listed}{f'; {failures} did not converge' if failures else ''}."
        )
        return replace(outcome, remark=remark)


def solve_from_more_starts(
    task: ControlTask, solve: Solve, proceed: Callable[[ControlTask], Starts]
) -> Starts:
    """Proceed from the guess, then solve from as many other starts as were asked for or seem needed."""
    from_guess = proceed(task)
    (first,) = from_guess.attempts
    asked = task.plan.starts
    if asked == 1 or (asked is None and not _needs_more_starts(first)):
        return from_guess

    task = first.task
    wanted = asked or 1 + any(map(_guesses_switching, task.problems)) + UNASKED_STARTS
    random = np.random.default_rng(solve.seed if asked else 0)
    guesses = _other_guesses(task.problems, random, BULGES if asked else [BULGE])
    attempts = [first]
    solve.add_start(first.answer.as_start())
    iterations = 0
    while len(attempts) < wanted and (asked or iterations <= UNASKED_ITERATIONS):
        if solve.remaining_s() <= 0:
            return Starts(attempts, is_cut_short=True)
        attempt = solve_on_mesh(task.on(task.first_meshes(), next(guesses)), solve)
        attempts.append(attempt)
        solve.add_start(attempt.answer.as_start())
        iterations += attempt.answer.outcome.iterations or 0
    return Starts(attempts)


def _needs_more_starts(first: Attempt) -> bool:
    return (
        first.succeeded and first.answer.has_multipliers and any(map(_has_many_optima, first.task.problems))
    )


def _has_many_optima(problem: Prepared) -> bool:
    """Whether several controls of a nonlinear system switch, or one jumps for want of convexity.

    Each order of the switches then has an optimum of its own.
    """
    equations, switching = problem.equations, problem.switching
    if switching.size > 1 and not has_linear_rates(equations):
        return True
    return not linear_controls(equations)[switching].all()


def _guesses_switching(problem: Prepared) -> bool:
    """Whether the user has guessed a control that switches."""
    return not np.isnan(problem.control_guess[:, problem.switching]).all()


def _other_guesses(
    problems: Sequence[Prepared], random: np.random.Generator, bulges: Sequence[float]
) -> Iterator[list[Guess]]:
    """Guesses without end. They ignore a guess of a switching control, which would lead to its optimum."""
    if any(map(_guesses_switching, problems)):
        problems = list(map(_forget_switching, problems))
        yield complete_guesses(problems)
    for bulge in cycle(bulges):
        yield guess_in_turn(problems, partial(random_guess, random=random, bulge=bulge))


def _forget_switching(problem: Prepared) -> Prepared:
    controls = problem.control_guess.copy()
    controls[:, problem.switching] = np.nan
    return replace(problem, control_guess=controls)
