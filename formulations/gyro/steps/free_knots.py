"""Solves a model with gimbal limits on a mesh whose knots are unknowns, and adds knots until it flies.

The best gimbal laws switch dozens of times, more than the control layer's own search for switches resolves.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from orbitbench.formulations.gyro import guess
from orbitbench.formulations.gyro.guess import Start
from orbitbench.formulations.gyro.steps.fitting import Fit, fit_spline
from orbitbench.formulations.gyro.steps.routes import place_knots
from orbitbench.formulations.gyro.steps.spline import Dynamics, Spline, takes_spline
from orbitbench.formulations.gyro.steps.starts import start_from
from orbitbench.modeling.control.problem import split
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.mechanics.vectors import Floats

PIECES = 48
MOST_PIECES = 5000
MOST_PASSES = 16
SETTLED = 1e-3  # of the duration, as the gain of one more solve
STEPPED_STIFFNESS, SMOOTH_STIFFNESS = 0.001, 0.03  # continuous rates leave the knots less decided
ALLOWED_EXCESS = 3e-7  # of a path constraint's bound: under the checkers' 1e-6, and over a solver's slack
SMALL_SHARE = 1 / 4  # of the mean share: such a piece is not worth halving
DEGREE = 6  # of the polynomials that stand for the states within a piece


def solve_with_free_knots(task: Task[Gyro], solve: Solve, proceed: Proceed) -> Answer[Any]:
    """Solve the task's model as a spline, if it has gimbal limits and a spline can stand for it."""
    gyro = task.instance
    if not gyro.full:
        return proceed(task)
    start = task.start
    if start is None and (sketch := place_knots(gyro, guess.plain_guess(gyro))):
        start = start_from(task, sketch).start
    problem = task.posed.model.problem(task.parameters)
    if not isinstance(start, Start) or not takes_spline(problem):
        return proceed(task)

    dynamics = Dynamics(problem, steps=4)
    pieces = task.posed.options["intervals"] or PIECES
    fit = _fit_until_flyable(gyro, dynamics, Spline.through(start), solve, pieces)
    with np.errstate(all="ignore"):  # `read` explains a law that overflows
        values = SplineValues(dynamics, fit)
    return Answer(task.posed.read(values), fit.outcome, values, task.parameters)


def _fit_until_flyable(gyro: Gyro, dynamics: Dynamics, spline: Spline, solve: Solve, pieces: int) -> Fit:
    """Halve pieces and solve again, until there are so many, all are exact, and little more is gained."""
    stiffness = SMOOTH_STIFFNESS if dynamics.is_smooth else STEPPED_STIFFNESS
    inexact = _inexact_pieces(gyro, dynamics, spline)
    flyable = None
    for number in range(MOST_PASSES):
        finer = dynamics.halve(spline, inexact | _longest_pieces(spline, pieces - spline.size))
        fit = fit_spline(gyro, dynamics, finer, solve, stiffness)
        if not fit.succeeded:
            break
        if number:
            solve.note("refine")
        gain = 1 - fit.spline.duration_s / spline.duration_s
        spline = fit.spline
        inexact = _inexact_pieces(gyro, dynamics, spline)
        if not inexact.any():
            flyable = fit
            if spline.size >= pieces and gain < SETTLED:
                break
        if not solve.allows("refine"):
            return fit
        if solve.remaining_s() <= 0 or spline.size > MOST_PIECES:
            break

    in_time = solve.remaining_s() > 0
    if in_time and flyable:
        return flyable
    if in_time and fit.outcome.status not in ("success", "limit"):
        # What holds for one mesh is not proven for the problem.
        return replace(fit, outcome=replace(fit.outcome, status="failed"))
    fit = flyable or fit
    stopped = replace(fit.outcome, status="limit", solver_status="while fitting the spline")
    return replace(fit, outcome=stopped)


def _inexact_pieces(gyro: Gyro, dynamics: Dynamics, spline: Spline) -> Any:
    """Mark the pieces that, flown in halves, end elsewhere or break a path constraint."""
    ends, hulls = dynamics.fly(dynamics.halve(spline, np.ones(spline.size, bool)))
    errors = np.linalg.norm(ends[1::2, :-2] - spline.attitudes[1:], axis=1)
    if "q" in dynamics.problem.equations.states:
        errors *= 2  # a quaternion holds half the angle
    allowed = gyro.integration_tolerance_rad
    astray = (errors.sum() > allowed) & (errors > allowed / spline.size / 2)

    lower, upper = dynamics.problem.path_bounds
    excess = np.maximum(lower - hulls, hulls - upper) / dynamics.path_sizes
    return astray | (excess.reshape(spline.size, -1) > ALLOWED_EXCESS).any(axis=1)


def _longest_pieces(spline: Spline, count: int) -> Any:
    """Mark up to so many pieces, by their share of the time and of the gimbals' travel."""
    travel = guess.travel(spline.gimbals.T)
    shares = spline.lengths / spline.duration_s + travel / (travel.sum() or math.inf) / 2
    ranks = np.argsort(np.argsort(-shares))
    return (ranks < count) & (shares > SMALL_SHARE * shares.mean())


class SplineValues:
    """A spline as the model's values, with the attributes of a `Trajectory`. It has no multipliers."""

    switches = costates = hamiltonian = duals = None

    def __init__(self, dynamics: Dynamics, fit: Fit) -> None:
        spline, equations = fit.spline, dynamics.problem.equations
        self.outcome = fit.outcome
        self.time = self.mesh = spline.time_s
        self.duration = float(self.time[-1])
        self.variables: dict[str, Floats] = {}
        coefficients = _polynomials(dynamics, spline)
        self._coefficients = split({**equations.states, **equations.controls}, coefficients[::-1])
        self.curve_names = list(self._coefficients)
        before_jumps = np.nextafter(self.time, 0)
        self.states = {name: self.at(name, before_jumps) for name in equations.states}
        self.controls = {name: self.at(name, before_jumps) for name in equations.controls}

    def pieces(self, name: str) -> tuple[Floats, Floats]:
        return self._coefficients[name], self.mesh

    def polynomial(self, name: str) -> PPoly:
        return PPoly(*self.pieces(name))

    def at(self, name: str, time: Any) -> Floats:
        return self.polynomial(name)(time)

    def as_guess(self) -> None:
        """A warm start gets nothing but the values."""


def _polynomials(dynamics: Dynamics, spline: Spline) -> Floats:
    """The model's states and controls by rising power of the time since the knot, by piece, and by entry."""
    fractions = np.linspace(0, 1, DEGREE + 1)[1:]
    flown = np.array([dynamics.fly(spline, fraction)[0] - spline.states[:-1] for fraction in fractions])
    powers = np.arange(1, DEGREE + 1)
    by_fraction = np.tensordot(np.linalg.inv(fractions[:, None] ** powers), flown, 1)
    accelerations = (spline.last - spline.first) / spline.lengths[:, None]

    width = dynamics.width
    coefficients = np.zeros((DEGREE + 1, spline.size, width + 2 + 2 * dynamics.is_smooth))
    coefficients[0, :, :width] = spline.states[:-1]
    coefficients[1:, :, :width] = by_fraction / (spline.lengths ** powers[:, None])[..., None]
    coefficients[:2, :, width : width + 2] = spline.first, accelerations
    if dynamics.is_smooth:
        coefficients[0, :, width + 2 :] = accelerations
    return coefficients
