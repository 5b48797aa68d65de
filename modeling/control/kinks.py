"""Absolute values of what the controls set, as in the least fuel, on whose kinks smooth solvers fail.

Each |e| becomes a further control s with -s <= e <= s. The problem is the same if s is pressed down.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from orbitbench.modeling.control.blocks import once
from orbitbench.modeling.control.problem import GUESS_SAMPLES, ControlProblem, Equations
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.symbols import column

NAME = "(absolute values)"
LOOSE = 1e-4
CEILING = 1e3  # times the guess: where s is not pressed down, a solver soon shows it


def without_kinks(problem: ControlProblem, guess: Guess) -> ControlProblem | None:
    """The problem with those further controls; None if it has no such absolute value."""
    lifted = _lifted(problem.equations)
    if lifted is None:
        return None
    count, e, at = lifted.nu - problem.equations.nu, problem.equations, np.linspace(0, 1, 21)
    unbounded = np.tile([[-np.inf], [np.inf]], count)
    found = replace(
        problem,
        equations=lifted,
        control_bounds=np.hstack([problem.control_bounds, unbounded]),
        path_bounds=np.hstack([problem.path_bounds, np.tile([[0], [np.inf]], 2 * count)]),
    )
    controls = np.hstack([guess.u(at) + guess.scales.u / 2, np.zeros((at.size, count))])
    k = np.insert(guess.k, np.repeat([e.parts["u0"].stop, e.parts["uf"].stop], count), 0.0)
    sizes = abs(found.values(at * guess.duration, guess.x(at), controls, k)[2][:, -count:]).max(axis=0)
    sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)
    found.control_bounds[1, -count:] = CEILING * sizes
    return replace(
        found, control_guess=np.hstack([problem.control_guess, np.tile(sizes, (GUESS_SAMPLES, 1))])
    )


def is_tight(trajectory: Trajectory) -> bool:
    """Whether every further control has come down to its absolute value."""
    (count,), later = trajectory.problem.equations.controls[NAME], slice(1, None)
    controls = trajectory.u(trajectory.fractions[later])
    path = trajectory.problem.values(
        trajectory.time[later], trajectory.state_values[later], controls, trajectory.k
    )[2]
    slack = np.minimum(path[:, -count:], path[:, -2 * count : -count])
    low = controls[:, -count:] < trajectory.problem.control_bounds[1, -count:] / 2
    return bool((low & (slack <= LOOSE * trajectory.scales.u[-count:])).all())


@once
def _lifted(e: Equations) -> Equations | None:
    symbols = ca.vertcat(e.t, e.x, e.u, e.k, e.p)
    function = ca.Function("model", [symbols], [ca.densify(e.pointwise)])
    operations = set(map(function.instruction_id, range(function.n_instructions())))
    if ca.OP_FABS not in operations or ca.OP_CALL in operations:
        return None
    outputs, sizes, arguments = _replayed(function, symbols, e.u)
    if not (count := sizes.numel()):
        return None
    first, last = e.parts["u0"].stop, e.parts["uf"].stop
    return replace(
        e,
        controls={**e.controls, NAME: (count,)},
        path_constraints={**e.path_constraints, NAME: (2 * count,)},
        u=ca.vertcat(e.u, sizes),
        k=ca.vertcat(
            e.k[:first, 0], ca.SX.sym("s0", count), e.k[first:last, 0], ca.SX.sym("sf", count), e.k[last:, 0]
        ),
        rates=column(outputs[: e.nx]),
        integrands=column(outputs[e.nx : e.nx + e.nq]),
        path=column([*outputs[e.nx + e.nq :], sizes - arguments, sizes + arguments]),
        cache={},
    )


def _replayed(function: ca.Function, symbols: ca.SX, controls: ca.SX) -> tuple[list[ca.SX], ca.SX, ca.SX]:
    """The outputs with a new symbol for each absolute value; those symbols; and their arguments."""
    work: dict[int, ca.SX] = {}
    outputs: dict[int, ca.SX] = {}
    found: dict[int, tuple[ca.SX, ca.SX]] = {}
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if operation == ca.OP_OUTPUT:
            outputs[targets[1]] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[targets[0]] = symbols[sources[1]]
        elif operation == ca.OP_CONST:
            work[targets[0]] = ca.SX(function.instruction_constant(step))
        elif operation == ca.OP_FABS and ca.depends_on(argument := work[sources[0]], controls):
            work[targets[0]] = found.setdefault(argument.element_hash(), (ca.SX.sym("s"), argument))[0]
        else:
            apply = ca.SX.unary if len(sources) == 1 else ca.SX.binary
            work[targets[0]] = apply(operation, *(work[source] for source in sources))
    sizes, arguments = (column(pair[side] for pair in found.values()) for side in (0, 1))
    return [outputs[row] for row in sorted(outputs)], sizes, arguments
