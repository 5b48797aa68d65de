"""A model with gimbal limits, flown along gimbal angles that are a spline.

The model's controls are constant on each piece. So the rates are steps, or under a torque limit continuous
and linear. Every equation and constraint here is taken from the posed model.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any, Self

import casadi as ca
import numpy as np

from orbitbench.formulations.gyro.guess import Start
from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.control.runge_kutta import runge_kutta_step
from orbitbench.modeling.control.transcription.assembly import Block
from orbitbench.problems.mechanics.vectors import Floats

# The gimbals' states and controls, as a model declares them after its attitude.
WITH_STEPPED_RATES = ["alpha", "beta", "alpha_rate", "beta_rate"]
WITH_CONTINUOUS_RATES = [*WITH_STEPPED_RATES, "alpha_acceleration", "beta_acceleration"]
ATTITUDES = ["q"], ["psi", "theta", "phi"]


@dataclass(frozen=True)
class Spline:
    """A turn, piece by piece.

    Attributes:
        lengths: Of the pieces, in seconds.
        states: A row for each knot: the model's attitude, then alpha and beta.
        first: A row for each piece: the two rates at its start.
        last: The same at its end.
    """

    lengths: Floats
    states: Floats
    first: Floats
    last: Floats

    @classmethod
    def through(cls, start: Start) -> Self:
        """The spline with a knot at each time of a start's sketch."""
        sketch = start.sketch
        names = ["q"] if "q" in start else ["psi", "theta", "phi"]
        states = np.vstack([*(start[name](sketch.time_s) for name in names), sketch.gimbals]).T
        lengths = np.diff(sketch.time_s)
        if sketch.rates is not None:
            return cls(lengths, states, sketch.rates.T[:-1], sketch.rates.T[1:])
        slopes = (np.diff(sketch.gimbals) / lengths).T
        return cls(lengths, states, slopes, slopes)

    @property
    def size(self) -> int:
        return self.lengths.size

    @property
    def time_s(self) -> Floats:
        return np.append(0, np.cumsum(self.lengths))

    @property
    def duration_s(self) -> float:
        return float(self.lengths.sum())

    @property
    def attitudes(self) -> Floats:
        return self.states[:, :-2]

    @property
    def gimbals(self) -> Floats:
        return self.states[:, -2:]


def takes_spline(problem: ControlProblem) -> bool:
    """Whether a model, however the user has changed it, is still one that a spline can stand for.

    It may have further inequalities along the path and further conditions on the final state.
    """
    e = problem.equations
    names = [*e.states, *e.controls]
    layouts = [a + g for a in ATTITUDES for g in (WITH_STEPPED_RATES, WITH_CONTINUOUS_RATES)]
    if names not in layouts or e.variables or e.nq:
        return False
    gimbal_states = e.nx - (4 if "q" in names else 3)
    derivatives = ca.vertcat(e.x, e.u)[-gimbal_states:]
    but_final_state = ca.vertcat(e.k[: e.parts.xf.start], e.k[e.parts.xf.stop :])
    return (
        ca.is_equal(e.objective, e.k[0])
        and not e.maximize
        and ca.is_equal(e.rates[-gimbal_states:], derivatives)
        and not ca.depends_on(e.pointwise, ca.vertcat(e.t, e.k))
        and not ca.depends_on(e.ends, but_final_state)
        and bool((problem.path_bounds[0] < problem.path_bounds[1]).all())
    )


class Dynamics:
    """A model's equations across one piece, by so many Runge-Kutta steps.

    Attributes:
        problem: The model, of which `takes_spline` holds.
        steps: In each piece.
        is_smooth: Whether the rates are continuous.
        width: The number of a spline's states.
    """

    def __init__(self, problem: ControlProblem, steps: int) -> None:
        self.problem, self.steps = problem, steps
        self.is_smooth = "alpha_rate" in problem.equations.states
        self.width = problem.equations.nx - 2 * self.is_smooth

    @cached_property
    def path_sizes(self) -> Floats:
        """For each path constraint, the size of its bounds."""
        bounds = np.abs(self.problem.path_bounds)
        sizes = np.where(np.isfinite(bounds), bounds, 0).max(axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def piece(self) -> Block:
        """Gives a piece's last `state`, and as `hull` the Bernstein coefficients of each path constraint.

        A polynomial lies between its coefficients, so bounds on them hold between the knots too.
        """
        e = self.problem.equations
        model = ca.Function("model", [ca.vertcat(e.x, e.u), e.p], [e.rates[: self.width - 2], e.path])
        sizes = {"state": self.width, "first": 2, "last": 2, "length": 1}
        inputs = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
        state, first, last, length = inputs.values()
        accelerations = [(last - first) / length] if self.is_smooth else []

        def point(fraction: float, attitude: ca.SX) -> ca.SX:
            """The model's states and controls, at a fraction of the piece."""
            rates = first + fraction * (last - first)
            angles = state[-2:] + fraction * length * (first + rates) / 2
            return ca.vertcat(attitude, angles, rates, *accelerations)

        def change(fraction: float, attitude: ca.SX) -> ca.SX:
            return length * model(point(fraction, attitude), self.problem.parameters)[0]

        attitude = state[:-2]
        points = [point(0.0, attitude)]
        for step in range(self.steps):
            attitude = runge_kutta_step(change, step / self.steps, attitude, 1 / self.steps)
            points.append(point((step + 1) / self.steps, attitude))
        paths = ca.horzcat(*(model(each, self.problem.parameters)[1] for each in points))
        hull = ca.vec(paths @ _to_bernstein(self.steps).T)
        return Block(inputs, ca.SX(0, 1), {"state": points[-1][: self.width], "hull": hull})

    @cached_property
    def end(self) -> Block:
        """Gives the end `conditions` of the last state. Rates that are states end at zero."""
        e = self.problem.equations
        state = ca.SX.sym("state", self.width)
        ends = ca.Function("ends", [e.k[e.parts.xf], e.p], [e.ends])
        conditions = ends(ca.vertcat(state, ca.SX.zeros(e.nx - self.width)), self.problem.parameters)
        return Block({"state": state}, ca.SX(0, 1), {"conditions": conditions})

    def fly(self, spline: Spline, fraction: float = 1.0) -> tuple[Floats, Floats]:
        """Fly each piece from its own knot, for a fraction of its length.

        Returns:
            The states reached, a row a piece, and the hulls by piece, coefficient and constraint.
        """
        last = spline.first + fraction * (spline.last - spline.first)
        inputs = np.column_stack([spline.states[:-1], spline.first, last, fraction * spline.lengths])
        outputs = self.piece.values(inputs, np.empty(0))[..., 0]
        hulls = outputs[:, self.piece.outputs["hull"]].reshape(spline.size, self.steps + 1, -1)
        return outputs[:, self.piece.outputs["state"]], hulls

    def halve(self, spline: Spline, marked: Any) -> Spline:
        """The same law, with a knot in the middle of each marked piece."""
        pieces = np.flatnonzero(marked)
        states, _ = self.fly(spline, 1 / 2)
        rates = (spline.first + spline.last) / 2
        return Spline(
            np.repeat(spline.lengths / (1 + marked), 1 + marked),
            np.insert(spline.states, pieces + 1, states[pieces], axis=0),
            np.insert(spline.first, pieces + 1, rates[pieces], axis=0),
            np.insert(spline.last, pieces, rates[pieces], axis=0),
        )


def _to_bernstein(degree: int) -> Floats:
    """The matrix from a polynomial's values at even steps to its Bernstein coefficients."""
    t = np.linspace(0, 1, degree + 1)
    basis = [comb(degree, k) * t**k * (1 - t) ** (degree - k) for k in range(degree + 1)]
    return np.linalg.inv(np.transpose(basis))
