"""One shot: four equations for the rotor's first axis and the duration."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from orbitbench.formulations.gyro.methods.extremals import Extremals, ShootingGuess
from orbitbench.modeling.control.runge_kutta import dormand_prince_step
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Symbolic
from orbitbench.problems.mechanics.vectors import Floats

SMALLEST_SCALE = 1e-4  # under this, rounding would keep a solver from its relative tolerance
HIT = 1e-7  # of the turn's size: a tenth of the checker's tolerance
AXIS_REACH = 0.5  # how far a shot may move each component of its guess
STRAYED = 1.1  # of the reach: a solver that ignores bounds has then left for another root
STEP_RAD = 0.375  # the most that the body turns in one step, for an error near rounding
ACCURACY = {"rtol": 1e-13, "atol": 1e-14}  # of a shot's flight, near the least that SciPy takes
STEPS_AT_A_TIME = 4  # so that shots of like durations share their equations


@dataclass(frozen=True)
class Shot:
    """`miss` is zero for one that hits, whatever the solver says of it. `path` gives its points by time."""

    outcome: Outcome
    miss: float = math.inf
    duration: float = math.inf
    path: Any = None


class Shooting:
    """Called with a guess, this solves for the extremal near it, and flies that."""

    def __init__(self, extremals: Extremals, solve: Solve) -> None:
        self.extremals, self.solve = extremals, solve
        # The size of the turn, so that a solver's tolerance is relative to it.
        self.scale = float(np.clip(extremals.gyro.angle_to_target_rad, SMALLEST_SCALE, 1))
        self.equations = cache(self._build_equations)

    def __call__(self, guess: ShootingGuess) -> Shot:
        x0 = np.append(guess.axis, guess.duration)
        reach = np.append(np.full(3, AXIS_REACH), guess.duration / 2)
        steps = guess.duration * self.extremals.top_speed / STEP_RAD
        program = Program(
            self.equations(STEPS_AT_A_TIME * math.ceil(steps / STEPS_AT_A_TIME)),
            lower=x0 - reach,
            upper=x0 + reach,
            guess=x0,
            integer=np.zeros(4, bool),
            constraint_lower=np.zeros(4),
            constraint_upper=np.zeros(4),
            variables={"axis": slice(0, 3), "duration": slice(3, 4)},
        )
        outcome = self.solve(program)
        if outcome.x is None or not (np.abs(outcome.x - x0) < STRAYED * reach).all():
            return Shot(outcome)
        return self._fly(outcome)

    def _fly(self, outcome: Outcome) -> Shot:
        extremals, duration = self.extremals, outcome["duration"][0]

        def rates(_: float, point: Floats) -> list[float]:
            return extremals.rates(point.tolist())

        start = extremals.start(outcome["axis"])
        path = solve_ivp(rates, (0, duration), start, "DOP853", dense_output=True, **ACCURACY).sol
        end = path(duration)
        miss = float(max(extremals.gyro.end_deg.miss(end[:4]), abs(extremals.conditions(end)[2])))
        return Shot(outcome, miss if miss > HIT * self.scale else 0.0, duration, path)

    @cached_property
    def _step(self) -> ca.Function:
        """One step of order 8. The classical method is too slow at this accuracy."""
        point, length = ca.SX.sym("point", 7), ca.SX.sym("length")
        rates = ca.Function("rates", [point], [ca.cse(ca.vertcat(*self.extremals.rates(point)))])
        after = dormand_prince_step(lambda _, at: rates(at), 0.0, point, length)
        return ca.Function("step", [point, length], [after])

    def _build_equations(self, steps: int) -> Symbolic:
        """The end conditions after so many equal steps."""
        x, p = ca.MX.sym("unknowns", 4), ca.MX.sym("none", 0)
        axis, duration = x[:3], x[3]
        end = self._step.fold(steps)(ca.vertcat(*self.extremals.start(axis)), duration / steps)
        equations = ca.vertcat(ca.vertcat(*self.extremals.conditions(end)) / self.scale, ca.sumsqr(axis) - 1)
        # Newton's step for as many equations as unknowns does not depend on the Hessian, which is dear.
        flat = ca.Function("hess_lag", [x, p, ca.MX.sym("f"), ca.MX.sym("g", 4)], [ca.MX(4, 4)])
        return Symbolic(x, p, ca.MX(0), equations, derivatives={"hess_lag": flat})
