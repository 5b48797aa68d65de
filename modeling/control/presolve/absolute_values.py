"""Absolute values of what the controls set, as in the least fuel, on whose kinks smooth solvers fail.

Each |e| becomes a further control s with -s <= e <= s. The problem is the same if s is pressed down.
"""

from contextlib import suppress
from dataclasses import replace

import casadi as ca
import numpy as np

from orbitbench.modeling.control.presolve.rewriting import add_controls, rewrite
from orbitbench.modeling.control.problem import GUESS_SAMPLES, ControlProblem, Equations, per_equations
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, is_at_users_limit
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.declaring.symbols import column
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve

NAME = "(absolute values)"
SAMPLES = 21  # of the guess, from which the size of each s is taken
LOOSE = 1e-4  # of that size: a greater slack shows that s is not pressed down
CEILING = 1e3  # times the guess: where s is not pressed down, a solver soon shows it


def lift_absolute_values(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with the further controls, and unless those come down, with the problem as it was stated."""
    smooth = list(map(_without_kinks, task.problems, task.sketches))
    if any(smooth):
        with suppress(Stopped):  # a global solver needs bounds, and does not mind kinks
            found = proceed(task.restate(smooth))
            if found.succeeded and all(map(_is_tight, found.answer.phases)):
                return found
            if not found.succeeded and is_at_users_limit(found, solve):
                return found
    return proceed(task)


def _without_kinks(problem: ControlProblem, guess: Guess) -> ControlProblem | None:
    """The problem with those further controls; None if it has no such absolute value."""
    lifted = _lift_equations(problem.equations)
    if lifted is None:
        return None
    count = lifted.nu - problem.equations.nu
    equations = problem.equations
    at = np.linspace(0, 1, SAMPLES)
    unbounded = np.tile([[-np.inf], [np.inf]], count)
    found = replace(
        problem,
        equations=lifted,
        control_bounds=np.hstack([problem.control_bounds, unbounded]),
        path_bounds=np.hstack([problem.path_bounds, np.tile([[0], [np.inf]], 2 * count)]),
    )
    controls = np.hstack([guess.u(at) + guess.scales.u / 2, np.zeros((at.size, count))])
    k = np.insert(guess.k, np.repeat([equations.parts.u0.stop, equations.parts.uf.stop], count), 0.0)
    arguments = found.values(at * guess.duration, guess.x(at), controls, k).path[:, -count:]
    sizes = abs(arguments).max(axis=0)
    sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)
    found.control_bounds[1, -count:] = CEILING * sizes
    control_guess = np.hstack([problem.control_guess, np.tile(sizes, (GUESS_SAMPLES, 1))])
    return replace(found, control_guess=control_guess)


def _is_tight(trajectory: Trajectory) -> bool:
    """Whether every further control has come down to its absolute value."""
    if NAME not in trajectory.problem.equations.controls:
        return True
    (count,) = trajectory.problem.equations.controls[NAME]
    later = slice(1, None)
    controls = trajectory.u(trajectory.fractions[later])
    times = trajectory.time[later]
    states = trajectory.state_values[later]
    path = trajectory.problem.values(times, states, controls, trajectory.k).path
    slack = np.minimum(path[:, -count:], path[:, -2 * count : -count])
    is_below_ceiling = controls[:, -count:] < trajectory.problem.control_bounds[1, -count:] / 2
    return bool((is_below_ceiling & (slack <= LOOSE * trajectory.scales.u[-count:])).all())


@per_equations
def _lift_equations(equations: Equations) -> Equations | None:
    """The equations with a control s for each |e|, and the rows s - e and s + e; None if there is none."""
    found: dict[int, tuple[ca.SX, ca.SX]] = {}

    def rule(node: ca.SX) -> ca.SX:
        if node.is_op(ca.OP_FABS) and ca.depends_on(argument := node.dep(0), equations.u):
            return found.setdefault(argument.element_hash(), (ca.SX.sym("s"), argument))[0]
        return node

    pointwise = rewrite(equations, equations.pointwise, [ca.OP_FABS], rule)
    if not found:
        return None
    sizes = column(size for size, _ in found.values())
    arguments = column(argument for _, argument in found.values())
    return add_controls(equations, NAME, sizes, ca.vertcat(pointwise, sizes - arguments, sizes + arguments))
