"""The step `starts` for a plain program: the best answer from the guess and from random points."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.kkt.assessment import rank
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program
from orbitbench.modeling.strategies.record import StartRecord
from orbitbench.modeling.strategies.scale import Proceed, ProgramTask

REACH = 5  # how far a start may lie from the guess where a bound is missing, in sizes of the guess


def best_of_starts(task: ProgramTask, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed from the guess, then from points drawn from the run's seed. Returns the best outcome."""
    latest = proceed(task)
    if task.program.body.objectives > 1:
        return latest  # fronts have no order
    ranked = {latest: _rank_and_record(task.program, latest, solve)}
    random = np.random.default_rng(solve.seed)
    for _ in range(task.starts - 1):
        if latest.is_proof or solve.remaining_s() <= 0:
            break
        program = _with_random_start(task.program, random)
        latest = proceed(replace(task, program=program))
        ranked[latest] = _rank_and_record(program, latest, solve)
    return min(ranked, key=ranked.__getitem__)


def _rank_and_record(program: Program, outcome: Outcome, solve: Solve) -> tuple[int, float]:
    tier, value = rank(outcome)
    is_solved, is_feasible = tier == 0, tier <= 1
    status = "failed" if outcome.status == "success" and not is_solved else outcome.status
    objective = program.in_sense(value) if is_feasible else np.nan
    solve.add_start(StartRecord(status, objective, outcome.iterations, program.guess, outcome.x))
    return tier, value


def _with_random_start(program: Program, random: np.random.Generator) -> Program:
    """The program with a guess that is uniform within the bounds."""
    reach = REACH * np.maximum(1, abs(program.guess))
    low = np.where(np.isfinite(program.lower), program.lower, program.guess - reach)
    high = np.where(np.isfinite(program.upper), program.upper, program.guess + reach)
    point = low + (high - low) * random.random(low.size)
    point = np.where(program.integer, point.round(), point)
    return program.started_at(point.clip(program.lower, program.upper))
