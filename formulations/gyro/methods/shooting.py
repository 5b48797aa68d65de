"""One shot: four equations for the rotor's first axis and the duration."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from scipy.integrate import DOP853, solve_ivp

from orbitbench.formulations.gyro.methods.extremals import Aim, Extremals
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Symbolic
from orbitbench.problems.mechanics.vectors import Floats


@dataclass(frozen=True)
class Shot:
    """`miss` is zero for one that hits, whatever the solver says of it. `path` gives its points by time."""

    outcome: Outcome
    miss: float = math.inf
    duration: float = math.inf
    path: Any = None


class Shooting:
    def __init__(self, extremals: Extremals, solve: Solve) -> None:
        self.extremals, self.solve, gyro = extremals, solve, extremals.gyro
        # The size of the turn, so that a solver's tolerance is relative to it as far as rounding allows.
        self.scale = float(np.clip(gyro.end_deg.miss(gyro.start_deg.quaternion), 1e-4, 1))
        self.step, self.equations = cache(self._step), cache(self._equations)

    def __call__(self, aim: Aim) -> Shot:
        guess, reach = np.append(aim.axis, aim.duration), np.array([0.5, 0.5, 0.5, aim.duration / 2])
        program = Program(
            self.equations(4 * math.ceil(aim.duration * self.extremals.top_speed / 1.5)),
            lower=guess - reach,
            upper=guess + reach,
            guess=guess,
            integer=np.zeros(4, bool),
            constraint_lower=np.zeros(4),
            constraint_upper=np.zeros(4),
            variables={"axis": slice(0, 3), "duration": slice(3, 4)},
        )
        outcome = self.solve(program)
        if outcome.x is None or not (np.abs(outcome.x - guess) < 1.1 * reach).all():
            return Shot(outcome)
        return self._flown(outcome)

    def _flown(self, outcome: Outcome) -> Shot:
        extremals, duration = self.extremals, outcome["duration"][0]

        def rates(_: float, point: Floats) -> list[float]:
            return extremals.rates(point.tolist())

        start = extremals.start(outcome["axis"])
        path = solve_ivp(rates, (0, duration), start, "DOP853", rtol=1e-13, atol=1e-14, dense_output=True).sol
        end = path(duration)
        miss = float(max(extremals.gyro.end_deg.miss(end[:4]), abs(extremals.conditions(end)[2])))
        return Shot(outcome, miss if miss > 1e-7 * self.scale else 0.0, duration, path)

    def _step(self) -> ca.Function:
        """Of Dormand and Prince's method of order eight."""
        point, length = ca.SX.sym("point", 7), ca.SX.sym("length")
        rates = ca.Function("rates", [point], [ca.cse(ca.vertcat(*self.extremals.rates(point)))])
        slopes = ca.SX(7, 0)
        for weights in DOP853.A:
            slopes = ca.horzcat(slopes, rates(point + length * (slopes @ ca.DM(weights[: slopes.size2()]))))
        return ca.Function("step", [point, length], [point + length * (slopes @ ca.DM(DOP853.B))])

    def _equations(self, steps: int) -> Symbolic:
        """The end conditions after so many equal steps."""
        x, p = ca.MX.sym("unknowns", 4), ca.MX.sym("none", 0)
        axis, duration = x[:3], x[3]
        end = self.step().fold(steps)(ca.vertcat(*self.extremals.start(axis)), duration / steps)
        equations = ca.vertcat(ca.vertcat(*self.extremals.conditions(end)) / self.scale, ca.sumsqr(axis) - 1)
        # Newton's step for as many equations as unknowns does not depend on the Hessian, which is dear.
        flat = ca.Function("hess_lag", [x, p, ca.MX.sym("f"), ca.MX.sym("g", 4)], [ca.MX(4, 4)])
        return Symbolic(x, p, ca.MX(0), equations, derivatives={"hess_lag": flat})
