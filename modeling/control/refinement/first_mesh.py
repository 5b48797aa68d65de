"""How `locate-switches` and `refine` shape the first mesh.

Controls that may switch start as steps, which show their arcs and cannot chatter. Intervals shrink toward
an end at which the dynamics are fast.
"""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.numerics.mesh import GRADING, NARROWEST_LAYER
from orbitbench.modeling.control.presolve.linearity import find_switching_controls
from orbitbench.modeling.control.problem import Index, Prepared
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, solve_on_mesh
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Vector

LEAP = 0.5  # of the range between the bounds, from one node to the next
NEARBY = np.arange(-2, 4)  # the nodes around a leap, since at the switch itself the Hamiltonian may be flat


def can_locate(task: ControlTask) -> bool:
    """Whether switching times may become unknowns. They make a linear model nonlinear."""
    return task.is_smooth and not task.plan.is_fixed


def step_linear_controls(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with the bounded controls that enter linearly as steps."""
    if task.plan.is_fixed or any(problem.switching.size for problem in task.problems):
        return proceed(task)
    switching = list(map(find_switching_controls, task.problems, task.sketches))
    return proceed(_with_switching(task, switching) if any(map(len, switching)) else task)


def _with_switching(task: ControlTask, further: list[Index]) -> ControlTask:
    """The task in which these controls of each phase switch too."""
    problems = [
        replace(problem, switching=np.union1d(problem.switching, controls))
        for problem, controls in zip(task.problems, further, strict=True)
    ]
    return replace(task, problems=problems)


def step_linear_controls_to_locate(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """The same where their switches can be located. Elsewhere it is for `refine` to shorten the steps."""
    return step_linear_controls(task, solve, proceed) if can_locate(task) else proceed(task)


def step_jumping_controls(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed, and if further controls turn out to jump between their bounds, solve with those as steps."""
    found = proceed(task)
    if not found.succeeded or task.plan.is_fixed:
        return found
    jumping = list(map(find_jumping_controls, found.answer.phases))
    if not any(map(len, jumping)):
        return found
    task = _with_switching(found.task, jumping)
    stepped = solve_on_mesh(task.on(task.first_meshes(), found.answer.without_multipliers()), solve)
    return stepped if stepped.succeeded else found


def grade_toward_layers(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed on a mesh that shrinks toward the ends, if a mode there is brief for its intervals."""
    if task.plan.is_fixed:
        return proceed(task)
    layers = list(map(_find_layers, task.problems, task.sketches))
    widest_interval = 1 / task.plan.scheme.arc_intervals()
    is_brief = [GRADING * widths.min() < widest_interval for widths in layers]
    if not any(is_brief):
        return proceed(task)
    return proceed(replace(task, layers=list(np.where(np.array(is_brief)[:, None], layers, 1.0))))


def _find_layers(problem: Prepared, guess: Guess) -> Vector:
    """How long the fastest mode lasts at the start and at the end, as fractions of the duration."""
    nx = problem.equations.nx
    ends = np.array([0.0, 1.0])
    slopes = problem.slopes(ends * guess.duration, guess.x(ends), guess.u(ends), guess.k)
    decay_rates = abs(np.linalg.eigvals(finite(slopes[:, :nx, :nx])).real).max(axis=1)
    return 1 / (decay_rates * guess.duration + NARROWEST_LAYER)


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
