"""The step `scale` for one call: a steep objective is flattened at the point where the solver starts."""

from dataclasses import replace

import casadi as ca
import numpy as np

from orbitbench.modeling.expressions.compiled import function_of
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import BlackBox, Program, Symbolic, Vector
from orbitbench.modeling.strategies.calls.attempt import Attempt, Proceed

# A quasi-Newton method's first Hessian is the identity, so its first step is as long as the gradient.
STEEPEST_SLOPE = 10.0
DIFFERENCE = 1e-6  # relative; only the slope's order of magnitude matters


def flatten_objective(attempt: Attempt, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed with the objective divided so that no slope at the guess exceeds `STEEPEST_SLOPE`."""
    program = attempt.program
    size = program.lower.size
    if not program.is_symbolic and solve.remaining_evaluations(size) <= size + 1:
        return proceed(attempt)  # the differences would leave the solver nothing
    start = program.guess.clip(program.lower, program.upper)
    if program.is_symbolic:
        slopes = function_of(program.symbolic, "grad_f")(start, program.parameters)[1].full()
    else:
        slopes = _estimate_slopes(program, start)
    evaluations = 0 if program.is_symbolic else slopes.size + 1
    unit = float(np.abs(slopes).max(initial=0)) / STEEPEST_SLOPE
    if not 1 < unit < np.inf:
        if evaluations:
            attempt = replace(attempt, evaluations=evaluations)
        return proceed(attempt)

    outcome = proceed(replace(attempt, program=_divide_objective(program, unit), evaluations=evaluations))
    return replace(
        outcome,
        program=program,
        multipliers=None if outcome.multipliers is None else unit * outcome.multipliers,
        bound_multipliers=None if outcome.bound_multipliers is None else unit * outcome.bound_multipliers,
        history=[unit * value for value in outcome.history],
    )


def _estimate_slopes(program: Program, start: Vector) -> Vector:
    """A black box's slope in each free variable, by one step toward the farther bound."""
    room_above, room_below = program.upper - start, start - program.lower
    length = DIFFERENCE * np.maximum(np.abs(start), np.minimum(1, program.upper - program.lower))
    up, down = np.minimum(length, room_above), -np.minimum(length, room_below)
    steps = np.where(room_above >= room_below, up, down)
    slopes = []
    try:
        here = program.evaluate(start.copy())[0].sum()
        for index in np.flatnonzero(steps):
            neighbor = start.copy()
            neighbor[index] += steps[index]
            slopes.append((program.evaluate(neighbor)[0].sum() - here) / steps[index])
    except Exception:  # the call meets the same error, and reports it
        return np.empty(0)
    return np.array(slopes)


def _divide_objective(program: Program, unit: float) -> Program:
    body = program.body
    program = replace(program, objective_unit=program.objective_unit * unit)
    if isinstance(body, BlackBox):

        def divided(x: Vector) -> Vector:
            objectives, constraints = body.evaluate(x, program.parameters)
            return np.r_[objectives / unit, constraints]

        return replace(program, body=BlackBox(divided, body.objectives))
    if _with_unit_as_parameter not in body.cache:
        body.cache[_with_unit_as_parameter] = _with_unit_as_parameter(body)
    return replace(
        program, body=body.cache[_with_unit_as_parameter], parameters=np.r_[program.parameters, unit]
    )


def _with_unit_as_parameter(body: Symbolic) -> Symbolic:
    """A body that calls the first derivatives of this one, so that nothing is differentiated again."""
    x, parameters = ca.MX.sym("x", body.x.numel()), ca.MX.sym("p", body.p.numel() + 1)
    p, unit = ca.vertsplit(parameters, [0, body.p.numel(), parameters.numel()])
    f, g = function_of(body, "values")(x, p)
    outputs = {
        "grad_f": [part / unit for part in function_of(body, "grad_f")(x, p)],
        "jac_g": list(function_of(body, "jac_g")(x, p)),
    }
    derivatives = {name: ca.Function(name, [x, parameters], parts) for name, parts in outputs.items()}
    return Symbolic(x, parameters, f / unit, g, derivatives=derivatives)
