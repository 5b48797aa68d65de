"""Solves an optimal control problem by one transcription, from one start or several."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from orbitbench.modeling.control.adaptation import Adaptation
from orbitbench.modeling.control.attempts import Run
from orbitbench.modeling.control.collocation import HermiteSimpson, Radau, Trapezoid
from orbitbench.modeling.control.guess import first_guess
from orbitbench.modeling.control.mesh import Mesh, Mode
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import (
    MAX_DEGREE,
    MAX_INTERVALS,
    MAX_STARTS,
    TOLERANCE,
    Transcription,
)
from orbitbench.modeling.control.presolve import prepare
from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.control.scheme import Scheme
from orbitbench.modeling.control.shooting import MultipleShooting, SingleShooting
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Program, Vector

SCHEMES: dict[str, type[Scheme]] = {
    "radau": Radau,
    "hermite-simpson": HermiteSimpson,
    "trapezoid": Trapezoid,
    "multiple-shooting": MultipleShooting,
    "single-shooting": SingleShooting,
}
Intervals = int | Sequence[float] | Vector
PROMISING = 0.003  # how much worse than the best a coarse solution may be, and still be refined


def solve_control(
    model: OptimalControl | ControlProblem,
    solve: Solve,
    transcription: Transcription = "radau",
    *,
    intervals: Intervals | None = None,
    degree: int | None = None,
    tolerance: float | None = None,
    starts: int = 1,
    warm_start: Guess | None = None,
) -> Trajectory:
    """The best trajectory from `starts` starts, of which all but the first are drawn from the run's seed.

    The mesh is refined until the estimated error is under `tolerance`, unless `intervals` fixes it: as
    a number of equal ones, or as their ends, in fractions of the duration from 0 to 1.
    `degree` is the number of Radau points to begin with. The run ends as the trajectory's `outcome` says.
    """
    _require_count("starts", starts, MAX_STARTS)
    if isinstance(model, OptimalControl):
        model, tolerance = model.problem(), tolerance or model.tolerance
    run, guess = _set_up(model, solve, transcription, intervals, degree, tolerance or TOLERANCE)
    found = [_resumed(run, warm_start, guess) or run.first(guess)]
    random = np.random.default_rng(solve.seed)
    while len(found) < starts and solve.remaining_s() > 0:
        found.append(run.attempt(run.opening(), first_guess(run.problem, random)))
    best = _finished(run, found)
    if len(found) < starts:
        best = replace(best, outcome=replace(best.outcome, status="limit", solver_status="out of time"))
    solve.rest_on(best.outcome)
    return best


def transcribe(
    problem: ControlProblem, transcription: Transcription = "radau", intervals: Intervals | None = None
) -> Program:
    """The program of one even mesh, in scaled unknowns, as for export."""
    solve: Any = None
    run, guess = _set_up(
        problem,
        solve,
        transcription,
        SCHEMES[transcription].first_intervals if intervals is None else intervals,
        None,
        TOLERANCE,
    )
    return run.scheme(run.problem, run.opening(), guess.scales).program(guess)


def _set_up(
    problem: ControlProblem,
    solve: Solve,
    name: str,
    intervals: Intervals | None,
    degree: int | None,
    tolerance: float,
) -> tuple[Run, Guess]:
    if name not in SCHEMES:
        raise InputError(f"Unknown transcription '{name}'. {suggest(str(name), SCHEMES)}")
    _require_count("degree", degree, MAX_DEGREE)
    scheme, guess = SCHEMES[name], first_guess(problem)
    order = degree if degree and scheme is Radau else scheme.first_order
    fixed = (
        None
        if intervals is None
        else Mesh.through(_points(intervals), order, np.full(problem.equations.nu, Mode.FREE))
    )
    with np.errstate(all="ignore"):
        prepared = prepare(problem, guess.scales.x, guess.scales.u, guess.scales.k)
    if prepared.moved:
        guess = first_guess(prepared)
    return Run(prepared, scheme, solve, tolerance, order, fixed), guess


def _points(intervals: Intervals) -> Vector:
    if np.ndim(intervals) == 0:
        _require_count("intervals", intervals, MAX_INTERVALS)
        return np.linspace(0, 1, int(np.asarray(intervals)) + 1)
    points = np.array(intervals, float).ravel()
    _require_count("intervals", points.size - 1, MAX_INTERVALS)
    if points[0] != 0 or abs(points[-1] - 1) > 1e-12 or not (np.diff(points) > 1e-12).all():
        raise InputError(
            "intervals: should be a count, or fractions of the duration that increase from 0 to 1."
        )
    return np.append(points[:-1], 1.0)


def _require_count(name: str, count: Any, most: int) -> None:
    if count is not None and not (isinstance(count, Integral) and 1 <= int(count) <= most):
        raise InputError(f"{name}: should be a whole number from 1 to {most:,}, not {count!r}.")


def _resumed(run: Run, earlier: Guess | None, guess: Guess) -> Trajectory | None:
    """A solve from an earlier answer, on its own mesh where that suits. None if there is none, or it fails."""
    if earlier is None:
        return None
    if (
        earlier.scales.path.size != guess.scales.path.size
        or earlier.scales.goals.size != guess.scales.goals.size
    ):
        earlier = replace(
            earlier,
            scales=replace(earlier.scales, path=guess.scales.path, goals=guess.scales.goals),
            multipliers=None,
        )
    mesh = earlier.grid if earlier.scheme == run.scheme.__name__ and not run.fixed else None
    if mesh is None or not set(
        np.flatnonzero(np.isin(mesh.modes, (Mode.LOWER, Mode.UPPER)).any(axis=0))
    ) <= set(run.problem.switching):
        mesh = run.opening()
    found = run.attempt(mesh, earlier)
    return found if found.succeeded or run.solve.remaining_s() <= 0 else None


def _finished(run: Run, found: list[Trajectory]) -> Trajectory:
    """Refines the first solutions, cheapest first, for as long as one could still turn out the best."""
    ranked = sorted((each for each in found if each.succeeded), key=lambda each: each.cost)
    if not ranked or (run.fixed and not run.scheme.shoots):
        return (ranked or found)[0]
    finished: list[Trajectory] = []
    for previous, first in zip([None, *ranked], ranked, strict=False):
        size = first.scales.goals[0]
        least = min((each.cost for each in finished if each.succeeded), default=np.inf)
        if first.cost < least + PROMISING * size and not (
            previous and first.cost - previous.cost < 1e-8 * size
        ):
            finished.append(Adaptation(run, first).finish())
    return min(finished, key=lambda each: (not each.succeeded, each.cost))
