"""The steps `tighten` and `fix-integers`, for integer programs with large coefficients.

A solver takes 1e-9 for the integer 0, and in the row f <= 1e9 on that is room enough for f = 1.
"""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.kkt.assessment import assess_feasibility, assess_outcome, rank
from orbitbench.modeling.kkt.feasibility import TOLERANCE, row_errors
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.reductions.tightening import tighten
from orbitbench.modeling.strategies.scale import Proceed, ProgramTask

MOST_BRANCHES = 100  # each is a whole solve
LOOSEST_INTEGER = 1e-4  # no solver takes a number farther than this from a whole one for whole
CUTOFF_ROOM = 1e-3  # above the best objective so far, relative to it: that point may gain by its tolerances


def tighten_big_m(task: ProgramTask, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed with each big M lowered, and again if the answer's objective lowers one further."""
    program = task.program

    def solve_as(tight: Program) -> Outcome:
        if tight is program:
            return proceed(task)
        return replace(proceed(replace(task, program=tight)), program=program)

    tight = tighten(program)
    first = solve_as(tight)
    if first.status != "success" or solve.remaining_s() <= 0:
        return first
    found = assess_outcome(first)
    if not found.is_feasible or found.objective is None:
        return first
    tighter = tighten(tight, found.objective + CUTOFF_ROOM * abs(found.objective))
    if tighter is tight:
        return first
    return min(solve_as(tighter), first, key=rank)


def fix_integers(task: ProgramTask, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed. Where rounding the integers breaks a row, branch on the one that leaked.

    It is held at its whole value in one further solve, and kept from that value in the others.

    Returns:
        The best outcome, with the least of the branches' bounds.
    """
    program = task.program
    first = proceed(task)
    if _find_leaking_integer(program, first) is None:
        return first if _is_finished(first) else _with_integers_held(task, first, proceed)

    open_branches, leaves = [(program, first)], []
    best = np.inf
    for _ in range(MOST_BRANCHES):
        if not open_branches or solve.remaining_s() <= 0:
            break
        branch, outcome = open_branches.pop()
        index = _find_leaking_integer(branch, outcome)
        if index is None or (outcome.bound is not None and outcome.bound >= best):
            leaves.append(outcome)
            continue
        for part in _split(branch, index, float(outcome.point[index].round())):
            answer = replace(proceed(replace(task, program=part)), program=program)
            open_branches.append((part, answer))
            if (found := assess_outcome(answer)).is_feasible and found.objective is not None:
                best = min(best, found.objective)
    return _join_branches(
        [*leaves, *(outcome for _, outcome in open_branches)], is_complete=not open_branches
    )


def _is_finished(outcome: Outcome) -> bool:
    return outcome.status != "success" or outcome.x is None or not assess_outcome(outcome).is_improvable


def _with_integers_held(task: ProgramTask, outcome: Outcome, proceed: Proceed) -> Outcome:
    """The outcome, with its continuous variables solved for again if that improves them."""
    held = proceed(replace(task, program=task.program.with_integers_held(outcome.point)))
    return min(outcome, replace(outcome, x=held.x), key=rank) if held.status == "success" else outcome


def _find_leaking_integer(program: Program, outcome: Outcome) -> int | None:
    """The free integer with the largest coefficient in the row that a rounded answer breaks most."""
    if outcome.status != "success" or outcome.x is None or not program.constraint_lower.size:
        return None
    if not np.isfinite(outcome.x).all() or assess_feasibility(program, outcome.x).is_feasible:
        return None
    with np.errstate(all="ignore"):
        here = Slopes(program, np.where(program.integer, outcome.x.round(), outcome.x))
        errors = row_errors(program, here.g, here)
    is_free = program.integer & (program.lower < program.upper)
    # A tolerance on the integer must be able to explain the violation.
    explains = LOOSEST_INTEGER * here.steepness >= program.violation(here.g)[here.rows]
    suspects = np.flatnonzero(is_free[here.columns] & (errors[here.rows] > TOLERANCE) & explains)
    if not suspects.size:
        return None
    order = np.lexsort((here.steepness[suspects], errors[here.rows[suspects]]))
    return int(here.columns[suspects[order[-1]]])


def _split(program: Program, index: int, value: float) -> list[Program]:
    """The parts of a program in which one integer is under a value, over it, and at it."""
    least, most = program.lower[index], program.upper[index]
    parts = []
    for low, high in ((least, value - 1), (value + 1, most), (value, value)):
        if low <= high:
            lower, upper = _with_entry(program.lower, index, low), _with_entry(program.upper, index, high)
            parts.append(replace(program, lower=lower, upper=upper, guess=program.guess.clip(lower, upper)))
    return parts


def _with_entry(vector: Vector, index: int, value: float) -> Vector:
    changed = vector.copy()
    changed[index] = value
    return changed


def _join_branches(branches: list[Outcome], is_complete: bool) -> Outcome:
    """The outcome of a program, from those of parts that cover it."""
    possible = [outcome for outcome in branches if outcome.status != "infeasible"]
    unbounded = [outcome for outcome in possible if outcome.status == "unbounded"]
    if unbounded or not possible:
        return (unbounded or branches)[0]
    best = min(possible, key=rank)
    bound = min(-np.inf if outcome.bound is None else outcome.bound for outcome in possible)
    if not is_complete or any(outcome.status != "success" for outcome in possible):
        best = replace(best, status="limit", solver_status="not every value of a leaking integer was settled")
    return replace(best, bound=bound)
