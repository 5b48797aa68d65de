"""A model with gimbal limits as a program: multiple shooting over a spline whose knots are free."""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.formulations.gyro.steps.spline import Dynamics, Spline
from orbitbench.modeling.control.transcription.assembly import Assembly, Block
from orbitbench.modeling.control.transcription.nlp_functions import Body
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.mechanics.vectors import Floats

# So that no piece outruns its integrator, and gains by the error.
WIDEST_SWEEP_RAD = 0.8
LEAST_STRETCH, GREATEST_STRETCH = 0.02, 3.0  # of a piece's length, in one solve
# Rounding would decide the rates of a shorter piece, and its torques.
SHORTEST_OF_DURATION = 1e-8
SHORTEST_OF_JOLT = 1e-3  # of the time in which the greatest torque turns a gimbal by about a radian
WEIGHT = 10  # of an average piece in the objective, so that a barrier does not push far from the guess


@dataclass(frozen=True)
class Fit:
    """The spline at which a solver stopped, and the solver's account."""

    spline: Spline
    outcome: Outcome

    @property
    def succeeded(self) -> bool:
        return self.outcome.status == "success"


def fit_spline(gyro: Gyro, dynamics: Dynamics, guess: Spline, solve: Solve, stiffness: float) -> Fit:
    """Find the shortest turn with as many pieces as the guess has, in one call of the solver.

    Args:
        gyro: The instance.
        dynamics: The model.
        guess: Where the solver starts.
        solve: The run.
        stiffness: The weight of a change of the lengths, many of which the duration leaves undecided.
    """
    layout = _Layout(dynamics, guess.size)
    lower, upper, start, scale = _unknowns(gyro, dynamics, guess, layout)
    free = lower < upper
    assembly = Assembly()
    _add_objective(assembly, guess, layout, stiffness)
    _add_constraints(assembly, dynamics, layout)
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
    solve.note("transcribe")
    outcome = solve(program)
    found = start.copy()
    if outcome.x is not None and np.isfinite(outcome.x).all():
        found[free] = outcome.x * scale[free]
    found = found.clip(lower, upper)
    spline = Spline(found[layout.lengths], found[layout.states], found[layout.first], found[layout.last])
    return Fit(spline, outcome)


def longest_piece_s(gyro: Gyro) -> float:
    """The body would nutate within a longer piece."""
    return gyro.moments[0] / gyro.momentum


class _Layout:
    """Where the fields of a spline lie among the unknowns. Continuous rates are shared by two pieces."""

    def __init__(self, dynamics: Dynamics, pieces: int) -> None:
        counts = [dynamics.width * (pieces + 1), 2 * (pieces + dynamics.is_smooth), pieces]
        self.size = sum(counts)
        states, rates, self.lengths = np.split(np.arange(self.size), np.cumsum(counts[:-1]))
        self.states, self.rates = states.reshape(pieces + 1, -1), rates.reshape(-1, 2)
        self.first, self.last = self.rates[:pieces], self.rates[-pieces:]


class _Unknowns(NamedTuple):
    lower: Floats
    upper: Floats
    start: Floats
    scale: Floats


def _unknowns(gyro: Gyro, dynamics: Dynamics, guess: Spline, layout: _Layout) -> _Unknowns:
    problem, width = dynamics.problem, dynamics.width
    start = np.zeros(layout.size)
    start[layout.states] = guess.states
    start[layout.first] = guess.first
    start[layout.last] = guess.last
    start[layout.lengths] = guess.lengths

    lower, upper = np.zeros((2, layout.size))
    bounds = np.hstack([problem.state_bounds, problem.control_bounds])
    lower[layout.states], upper[layout.states] = bounds[:, :width]
    lower[layout.rates], upper[layout.rates] = bounds[:, width : width + 2]
    lower[layout.states[0]] = upper[layout.states[0]] = problem.initial[:width]
    if dynamics.is_smooth:
        lower[layout.rates[[0, -1]]] = upper[layout.rates[[0, -1]]] = 0.0
    jolt_s = np.sqrt(gyro.rotor_inertia_kg_m2 / (gyro.max_gimbal_torque_n_m or np.inf))
    shortest_s = max(SHORTEST_OF_DURATION * guess.duration_s, SHORTEST_OF_JOLT * jolt_s)
    lower[layout.lengths] = np.maximum(LEAST_STRETCH * guess.lengths, np.minimum(shortest_s, guess.lengths))
    upper[layout.lengths] = np.minimum(GREATEST_STRETCH * guess.lengths, longest_piece_s(gyro))

    scale = np.ones(layout.size)
    typical_rates = np.minimum(gyro.max_gimbal_rate_rad_s, WIDEST_SWEEP_RAD / guess.lengths)
    scale[layout.first] = scale[layout.last] = typical_rates[:, None]
    scale[layout.lengths] = guess.lengths
    return _Unknowns(lower, upper, start.clip(lower, upper), scale)


def _add_objective(assembly: Assembly, guess: Spline, layout: _Layout, stiffness: float) -> None:
    stretch = ca.SX.sym("stretch")
    cost = Block({"stretch": stretch}, ca.SX(0, 1), {"cost": stretch + stiffness * (stretch - 1) ** 2})
    objective = assembly.rows.add((1,), -np.inf, np.inf, guess.duration_s / guess.size / WEIGHT)
    costs = assembly.add_sites(cost, guess.size)
    costs.gather.add(costs.input("stretch")[:, 0], layout.lengths, 1 / guess.lengths)
    costs.scatter.add(objective, costs.output("cost")[:, 0], guess.lengths)


def _add_constraints(assembly: Assembly, dynamics: Dynamics, layout: _Layout) -> None:
    problem, count = dynamics.problem, layout.lengths.size
    pieces = assembly.add_sites(dynamics.piece, count)
    inputs = {
        "state": layout.states[:-1],
        "first": layout.first,
        "last": layout.last,
        "length": layout.lengths,
    }
    for name, unknowns in inputs.items():
        pieces.gather.add(pieces.input(name), unknowns.reshape(count, -1))
    joints = assembly.rows.add((count, dynamics.width), 0, 0, 1)
    pieces.scatter.add(joints, pieces.output("state"))
    assembly.linear.add(joints, layout.states[1:], -1.0)

    hulls = pieces.output("hull").reshape(count, dynamics.steps + 1, -1)
    lower, upper = problem.path_bounds
    pieces.scatter.add(assembly.rows.add(hulls.shape, lower, upper, dynamics.path_sizes), hulls)

    sweeps = assembly.rows.add((count, 2), -WIDEST_SWEEP_RAD, WIDEST_SWEEP_RAD, 1)
    assembly.linear.add(sweeps, layout.states[1:, -2:])
    assembly.linear.add(sweeps, layout.states[:-1, -2:], -1.0)

    end = assembly.add_sites(dynamics.end, 1)
    end.gather.add(end.input("state"), layout.states[-1])
    lower, upper = problem.end_bounds
    end.scatter.add(assembly.rows.add(lower.shape, lower, upper, 1), end.output("conditions"))
