"""How `locate-switches` and `refine` shape the first mesh.

Controls that may switch start as steps, which show their arcs and cannot chatter. Intervals shrink toward
an end at which the dynamics are fast.
"""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.numerics.mesh import GRADING, NARROWEST_LAYER
from orbitbench.modeling.control.presolve.linearity import find_switching_controls
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, solve_on_mesh
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Vector

LEAP = 0.5  # of the range between the bounds, from one node to the next
NEARBY = np.arange(-2, 4)  # the nodes around a leap, since at the switch itself the Hamiltonian may be flat


def can_locate(task: ControlTask, solve: Solve) -> bool:
    """Whether switching times may become unknowns. They make a linear model nonlinear."""
    return solve.takes("smooth") and not task.plan.is_fixed


def step_linear_controls(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with the bounded controls that enter linearly as steps."""
    if task.plan.is_fixed or task.problem.switching.size:
        return proceed(task)
    switching = find_switching_controls(task.problem, task.sketch)
    if not switching.size:
        return proceed(task)
    return proceed(replace(task, problem=replace(task.problem, switching=switching)))


def step_linear_controls_to_locate(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """The same where their switches can be located. Elsewhere it is for `refine` to shorten the steps."""
    return step_linear_controls(task, solve, proceed) if can_locate(task, solve) else proceed(task)


def step_jumping_controls(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed, and if further controls turn out to jump between their bounds, solve with those as steps."""
    found = proceed(task)
    if not found.succeeded or task.plan.is_fixed:
        return found
    jumping = find_jumping_controls(found.trajectory)
    if not jumping.size:
        return found
    problem = found.task.problem
    task = replace(found.task, problem=replace(problem, switching=np.union1d(problem.switching, jumping)))
    stepped = solve_on_mesh(task.on(task.first_mesh(), replace(found.trajectory, multipliers=None)), solve)
    return stepped if stepped.succeeded else found


def grade_toward_layers(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed on a mesh that shrinks toward the ends, if a mode there is brief for its intervals."""
    if task.plan.is_fixed:
        return proceed(task)
    guess, nx = task.sketch, task.problem.equations.nx
    ends = np.array([0.0, 1.0])
    slopes = task.problem.slopes(ends * guess.duration, guess.x(ends), guess.u(ends), guess.k)
    decay_rates = abs(np.linalg.eigvals(finite(slopes[:, :nx, :nx])).real).max(axis=1)
    layers = 1 / (decay_rates * guess.duration + NARROWEST_LAYER)
    widest_interval = 1 / task.plan.scheme.arc_intervals()
    return proceed(replace(task, layers=layers) if GRADING * layers.min() < widest_interval else task)


def find_jumping_controls(trajectory: Trajectory) -> Index:
    """The bounded controls that enter nonlinearly and leap, because the Hamiltonian is not convex in them."""
    problem, multipliers = trajectory.problem, trajectory.multipliers
    room = problem.control_bounds[1] - problem.control_bounds[0]
    candidates = (room > 0) & (room < np.inf) & ~problem.tied
    candidates[problem.switching] = False
    if multipliers is None or not candidates.any():
        return np.zeros(0, int)

    u = trajectory.u(trajectory.fractions)
    leaps = np.diff(u, axis=0)
    leaps[0] = 0.0  # the first value is extrapolated
    before, controls = np.nonzero(candidates & (abs(leaps) > LEAP * room))
    if not controls.size:
        return controls
    nodes = (before[:, None] + NEARBY).clip(1, len(u) - 1).ravel()
    before = before.repeat(NEARBY.size)
    controls = controls.repeat(NEARBY.size)
    across = leaps[before] * np.eye(room.size)[controls]

    def hamiltonian(share_of_leap: float) -> Vector:
        steering = u[before] + share_of_leap * across
        values = problem.values(
            trajectory.time[nodes], trajectory.state_values[nodes], steering, trajectory.k
        )
        return values.hamiltonian(multipliers.costates[nodes], multipliers.integrals)

    bulges = 2 * hamiltonian(0.5) > hamiltonian(0) + hamiltonian(1)
    return np.unique(controls[bulges])
