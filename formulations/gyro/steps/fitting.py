"""The program that makes a spline the shortest turn from rest to rest: multiple shooting, with free knots."""

from dataclasses import dataclass
from math import remainder

import casadi as ca
import numpy as np

from orbitbench.formulations.gyro.equations import left_to_turn
from orbitbench.formulations.gyro.steps.spline import Spline, limits
from orbitbench.modeling.control.transcription.assembly import Assembly, Block
from orbitbench.modeling.control.transcription.nlp_functions import Body
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.mechanics.vectors import Floats

# So that no piece outruns its integrator, and gains by the error.
WIDEST_SWEEP_RAD = 0.8
STRETCH = 0.02, 3.0
WEIGHT = 10  # of an average piece in the objective, so that a barrier does not push far from the guess


@dataclass(frozen=True)
class Fit:
    spline: Spline
    outcome: Outcome

    @property
    def rank(self) -> tuple[bool, float]:
        return self.outcome.status != "success", self.spline.duration


class Fitting:
    """`states`, `rates` and `lengths` are places in the vector that describes a spline like `guess`."""

    def __init__(self, gyro: Gyro, piece: Block, guess: Spline) -> None:
        self.gyro, self.piece, self.guess = gyro, piece, guess
        self.smooth, n = gyro.max_gimbal_torque_n_m is not None, guess.size
        self.size = 9 * n + 6 + 2 * self.smooth
        states, rates, self.lengths = np.split(np.arange(self.size), [6 * n + 6, self.size - n])
        self.states, self.rates = states.reshape(-1, 6), rates.reshape(-1, 2)
        self.first, self.last = self.rates[:n], self.rates[-n:]

    def fit(self, solve: Solve, stiffness: float) -> Fit:
        """`stiffness` weighs a change of the lengths, many of which the duration alone leaves undecided."""
        lower, upper, start, scale = self._unknowns()
        free, assembly = lower < upper, self._assembly(stiffness)
        least, greatest, typical = assembly.rows.limits
        program = Program(
            Body(assembly, scale * free, 1 / typical, 0).symbolic(),
            lower=(lower / scale)[free],
            upper=(upper / scale)[free],
            guess=(start / scale)[free],
            integer=np.zeros(free.sum(), bool),
            constraint_lower=(least / typical)[1:],
            constraint_upper=(greatest / typical)[1:],
            parameters=start[~free],
        )
        outcome, y = solve(program), start.copy()
        if outcome.x is not None and np.isfinite(outcome.x).all():
            y[free] = outcome.x * scale[free]
        y = y.clip(lower, upper)
        return Fit(Spline(y[self.lengths], y[self.states], y[self.first], y[self.last]), outcome)

    def _unknowns(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Their lower and upper bounds, first values and typical sizes."""
        guess, fastest = self.guess, limits(self.gyro)[0]
        lower, upper, start, scale = np.repeat([[-np.inf], [np.inf], [0.0], [1.0]], self.size, axis=1)
        start[self.states], start[self.first], start[self.last] = guess.states, guess.first, guess.last
        start[self.lengths] = scale[self.lengths] = guess.lengths
        scale[self.first] = scale[self.last] = np.minimum(fastest, WIDEST_SWEEP_RAD / guess.lengths)[:, None]
        lower[self.rates], upper[self.rates] = -fastest, fastest
        shortest, longest = length_range(self.gyro, guess.duration)
        lower[self.lengths] = np.maximum(STRETCH[0] * guess.lengths, np.minimum(shortest, guess.lengths))
        upper[self.lengths] = np.minimum(STRETCH[1] * guess.lengths, longest)

        end = self.gyro.end_deg
        (_, theta, phi), (alpha, beta) = end.radians, guess.states[-1, 4:]
        held = [(self.states[0], guess.states[0]), (self.states[-1, 5], nearest(theta, beta))]
        if end.phi is not None and not end.at_pole:
            held.append((self.states[-1, 4], nearest(phi, alpha)))
        if self.smooth:
            held.append((self.rates[[0, -1]], 0.0))
        for places, values in held:
            lower[places] = upper[places] = values
        return lower, upper, start.clip(lower, upper), scale

    def _assembly(self, stiffness: float) -> Assembly:
        assembly, n = Assembly(), self.guess.size
        self._add_objective(assembly, stiffness)
        pieces = assembly.add_sites(self.piece, n)
        inputs = {"state": self.states[:-1], "first": self.first, "last": self.last, "length": self.lengths}
        for name, places in inputs.items():
            pieces.gather.add(pieces.input(name), places.reshape(n, -1))
        joints = assembly.rows.add((n, 6), 0, 0, 1)
        pieces.scatter.add(joints, pieces.output("state"))
        assembly.linear.add(joints, self.states[1:], -1.0)

        torques, strongest = pieces.output("torques"), limits(self.gyro)[1]
        pieces.scatter.add(assembly.rows.add(torques.shape, -strongest, strongest, strongest), torques)
        sweeps = assembly.rows.add((n, 2), -WIDEST_SWEEP_RAD, WIDEST_SWEEP_RAD, 1)
        assembly.linear.add(sweeps, self.states[1:, 4:])
        assembly.linear.add(sweeps, self.states[:-1, 4:], -1.0)

        state = ca.SX.sym("state", 6)
        left = left_to_turn(self.gyro, state[:4], alpha=state[4])
        end = assembly.add_sites(Block({"state": state}, ca.SX(0, 1), {"left": left}), 1)
        end.gather.add(end.input("state"), self.states[-1])
        end.scatter.add(assembly.rows.add((left.numel(),), 0, 0, 1), end.output("left"))
        return assembly

    def _add_objective(self, assembly: Assembly, stiffness: float) -> None:
        guess, stretch = self.guess, ca.SX.sym("stretch")
        cost = Block({"stretch": stretch}, ca.SX(0, 1), {"cost": stretch + stiffness * (stretch - 1) ** 2})
        objective = assembly.rows.add((1,), -np.inf, np.inf, guess.duration / guess.size / WEIGHT)
        costs = assembly.add_sites(cost, guess.size)
        costs.gather.add(costs.input("stretch")[:, 0], self.lengths, 1 / guess.lengths)
        costs.scatter.add(objective, costs.output("cost")[:, 0], guess.lengths)


def length_range(gyro: Gyro, duration: float) -> tuple[float, float]:
    """Rounding would decide the rates and torques of a shorter piece, and the body nutate in a longer one."""
    jolt = np.sqrt(gyro.satellite(scaled=True).rotor_inertia / limits(gyro)[1])
    return max(1e-8 * duration, 1e-3 * jolt), gyro.moments[0] / gyro.moments[1]


def nearest(angle: float, to: float) -> float:
    """Of the angles that are whole turns apart."""
    return to + remainder(angle - to, 2 * np.pi)
