"""Solves an optimal control problem by one transcription, from one start or several."""

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import (
    MAX_STARTS,
    TOLERANCE,
    Transcription,
)
from orbitbench.modeling.control.plan import SCHEMES, Intervals, Plan, require_count
from orbitbench.modeling.control.presolve.absolute_values import is_tight, without_kinks
from orbitbench.modeling.control.presolve.norms import with_directions
from orbitbench.modeling.control.presolve.simplify import has_linear_rates, linear_controls
from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.control.refinement.adaptation import adapted
from orbitbench.modeling.control.starting.first_guess import first_guess
from orbitbench.modeling.control.starting.warm_start import Start, apply_start
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.control.transcription.task import Run
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Program

SAME = 1e-8
WARY_STARTS, WARY_ITERATIONS = 5, 1000  # the most that is spent on starts that nobody asked for
PROMISING = 0.003  # how much worse than the best a coarse solution may be, and still be refined


def solve_control(
    model: OptimalControl | ControlProblem,
    solve: Solve,
    transcription: Transcription = "radau",
    *,
    intervals: Intervals | None = None,
    degree: int | None = None,
    tolerance: float | None = None,
    starts: int | None = 1,
    warm_start: Start | None = None,
) -> Trajectory:
    """The best trajectory from `starts` starts, of which all but the first are drawn from the run's seed.

    With `starts=None` there are several, whatever the seed, where local optima are the rule.
    The mesh is refined until the estimated error is under `tolerance`, unless `intervals` fixes it: as
    a number of equal ones, or as their ends, in fractions of the duration from 0 to 1.
    `degree` is the number of Radau points to begin with. The run ends as the trajectory's `outcome` says.
    """
    require_count("starts", starts, MAX_STARTS)
    if isinstance(model, OptimalControl):
        tolerance = tolerance or model.tolerance
        model = model.problem()
    model, earlier = apply_start(model, warm_start)
    plan = Plan(transcription, intervals, degree, tolerance or TOLERANCE)
    run, first = _begun(model, solve, plan, earlier)
    found, random = [first], np.random.default_rng(solve.seed if starts else 0)
    wanted = starts or (WARY_STARTS if warm_start is None and _has_many_optima(run, first) else 1)
    while len(found) < wanted and solve.remaining_s() > 0:
        found.append(run.attempt(run.opening(), first_guess(run.problem, random)))
        if not starts and sum(each.outcome.iterations or 0 for each in found[1:]) > WARY_ITERATIONS:
            wanted = len(found)
    best = _finished(run, found)
    if len(found) < wanted:
        best = replace(best, outcome=replace(best.outcome, status="limit", solver_status="out of time"))
    solve.rest_on(best.outcome)
    return best


def transcribe(
    problem: ControlProblem, transcription: Transcription = "radau", intervals: Intervals | None = None
) -> Program:
    """The program of one even mesh, in scaled unknowns, as for export."""
    intervals = SCHEMES[transcription].first_intervals if intervals is None else intervals
    plan, solve = Plan(transcription, intervals, None, TOLERANCE), cast(Solve, None)
    run, guess = plan.set_up(problem, first_guess(problem), solve)
    return run.scheme(run.problem, run.opening(), guess.scales).program(guess)


def _begun(
    problem: ControlProblem, solve: Solve, plan: Plan, earlier: Guess | None
) -> tuple[Run, Trajectory]:
    """The first solution: without the kinks of norms and absolute values, if that turns out well."""
    guess = first_guess(problem)
    if solve.takes("smooth") and (polar := with_directions(problem, guess)):
        with suppress(Stopped):
            run, found = _begun(polar, solve, plan, earlier)
            if found.succeeded:
                return run, found
    if smooth := without_kinks(problem, guess):
        run, start = plan.set_up(smooth, first_guess(smooth), solve)
        with suppress(Stopped):  # a global solver needs bounds, and does not mind kinks
            found = _resumed(run, earlier, start) or run.first(start)
            if found.succeeded and is_tight(found):
                return run, found
    run, start = plan.set_up(problem, guess, solve)
    return run.with_jumps(_resumed(run, earlier, start) or run.first(start))


def _has_many_optima(run: Run, first: Trajectory) -> bool:
    """Whether several controls of a nonlinear system switch, each order of switches with its own optimum.

    A control that jumps for want of convexity counts too. A user's guess of the controls is respected.
    """
    problem = run.problem
    if first.multipliers is None or run.fixed or not np.isnan(problem.control_guess).all():
        return False
    return first.succeeded and (
        (problem.switching.size > 1 and not has_linear_rates(problem.equations))
        or not linear_controls(problem.equations)[problem.switching].all()
    )


def _resumed(run: Run, earlier: Guess | None, guess: Guess) -> Trajectory | None:
    """A solve from an earlier answer, on its own mesh if that suits. None if there is none, or it fails."""
    if earlier is None or earlier.signature != guess.signature:
        return None
    old, new = earlier.scales, guess.scales
    if old.path.size != new.path.size or old.goals.size != new.goals.size:
        earlier = replace(earlier, scales=replace(old, path=new.path, goals=new.goals), multipliers=None)
    mesh = earlier.grid if earlier.scheme == run.scheme.__name__ and not run.fixed else None
    if mesh is None or np.delete(mesh.held, run.problem.switching, axis=1).any():
        mesh = run.opening()
    found = run.attempt(mesh, earlier)
    return run.well_scaled(found) if found.succeeded or run.solve.remaining_s() <= 0 else None


def _finished(run: Run, found: list[Trajectory]) -> Trajectory:
    """Refines the first solutions, cheapest first, for as long as one could still turn out the best."""
    ranked = sorted((each for each in found if each.succeeded), key=lambda each: each.cost)
    if not ranked or (run.fixed and not run.scheme.shoots):
        return (ranked or found)[0]
    finished: list[Trajectory] = []
    previous = -np.inf
    for first in ranked:
        size = first.magnitudes.goals[0]
        least = min((each.cost for each in finished if each.succeeded), default=np.inf)
        if previous + SAME * size < first.cost < least + PROMISING * size:
            finished.append(adapted(run, first))
        previous = first.cost
    return min(finished or ranked, key=lambda each: (not each.succeeded, each.cost))
