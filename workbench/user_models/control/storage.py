"""A model as plain data. It is read back by declaring it again, so it meets the same tests as a user's."""

from collections.abc import Mapping
from math import prod
from typing import Annotated, Any, Literal, TypeVar

import casadi as ca
import numpy as np
from pydantic import Field, PositiveFloat

from orbitbench.modeling.control.declaring.quantities import MAX_SIZE
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.problem import ControlProblem, Equations, split
from orbitbench.modeling.declaring.symbols import Shape, column, slices
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.expressions.graph import from_graph, to_graph
from orbitbench.modeling.program import Vector
from orbitbench.problems.schema import Array, Keys

INPUTS = ("t", "x", "u", "k", "p")
OUTPUTS = ("rates", "integrands", "path", "ends", "limits", "objective")
LIMITS = 4  # for each entry of a quantity: its two bounds, and its initial and final values
Part = TypeVar("Part")


class StoredQuantity(Keys):
    """`guess` has one row for each of some even times. Without a guess there is no table."""

    size: Annotated[int, Field(ge=1, le=MAX_SIZE)]
    guess: Array | None = None


class StoredConstraint(Keys):
    lower: list[float | None]
    upper: list[float | None]


class StoredModel(Keys):
    """`graph` gives the `OUTPUTS` of the standard form from its `INPUTS`. `opaque` says why there is none."""

    problem: Literal["optimal-control"]
    format: Literal[1] = 1
    name: str
    tolerance: float
    maximize: bool
    duration: tuple[float, float | None]
    duration_guess: PositiveFloat
    parameters: dict[str, Array]
    states: dict[str, StoredQuantity]
    controls: dict[str, StoredQuantity]
    variables: dict[str, StoredQuantity]
    path_constraints: dict[str, StoredConstraint]
    end_constraints: dict[str, StoredConstraint]
    order: list[str]  # of all names above, which a JSON tool may have sorted
    graph: dict[str, Any] | None = None
    opaque: str = ""


def store(problem: ControlProblem, tolerance: float) -> dict[str, Any]:
    """The fields of a `StoredModel`, as plain data."""
    return _declarations(problem, tolerance) | _graph(problem.equations)


def redeclare(problem: ControlProblem, tolerance: float) -> OptimalControl:
    """A new model that states this problem, also where its expressions cannot be stored."""
    stored = StoredModel.from_data({"problem": "optimal-control", **_declarations(problem, tolerance)})
    return _declare(stored, _inputs(problem.equations), _outputs(problem.equations))


def state_the_same(one: ControlProblem, other: ControlProblem) -> bool:
    """Whether two problems have the same parts, limits and expressions. Guesses do not count."""
    numbers = "parameters", "chosen_bounds", "path_bounds", "end_bounds"
    if not all(np.array_equal(getattr(one, name), getattr(other, name)) for name in numbers):
        return False
    first, second = one.equations, other.equations
    if first is second:
        return True
    parts = "signature", "parameters", "path_constraints", "end_constraints", "maximize"
    if any(getattr(first, name) != getattr(second, name) for name in parts):
        return False
    graph = _graph(first).get("graph")
    return graph is not None and graph == _graph(second).get("graph")


def _inputs(equations: Equations) -> dict[str, ca.SX]:
    return {name: getattr(equations, name) for name in INPUTS}


def _outputs(equations: Equations) -> dict[str, ca.SX]:
    return {name: ca.vec(getattr(equations, name)) for name in OUTPUTS}


def _graph(equations: Equations) -> dict[str, Any]:
    try:
        return {"graph": to_graph(_inputs(equations), _outputs(equations))}
    except InputError as error:
        return {"opaque": str(error)}


def _declarations(problem: ControlProblem, tolerance: float) -> dict[str, Any]:
    equations = problem.equations
    return {
        "name": equations.name,
        "tolerance": tolerance,
        "maximize": equations.maximize,
        "duration": _with_nulls(problem.chosen_bounds[:, 0]),
        "duration_guess": float(problem.chosen_guess[0]),
        "parameters": {
            name: value.tolist() for name, value in split(equations.parameters, problem.parameters).items()
        },
        "states": _quantities(equations.states, problem.state_guess),
        "controls": _quantities(equations.controls, problem.control_guess),
        "variables": _quantities(equations.variables, problem.chosen_guess[None, 1:]),
        "path_constraints": _constraints(equations.path_constraints, problem.path_bounds),
        "end_constraints": _constraints(equations.end_constraints, problem.end_bounds),
        "order": [
            *equations.parameters,
            *equations.states,
            *equations.controls,
            *equations.variables,
            *equations.path_constraints,
            *equations.end_constraints,
        ],
    }


def _with_nulls(bounds: Vector) -> list[float | None]:
    return [float(bound) if np.isfinite(bound) else None for bound in bounds]


def _quantities(shapes: Mapping[str, Shape], guesses: Vector) -> dict[str, Any]:
    def table(guess: Vector) -> dict[str, Any]:
        steady = (guess == guess[0]).all()
        return {} if np.isnan(guess).any() else {"guess": (guess[:1] if steady else guess).tolist()}

    return {
        name: {"size": prod(shapes[name]), **table(guess)} for name, guess in split(shapes, guesses).items()
    }


def _constraints(shapes: Mapping[str, Shape], bounds: Vector) -> dict[str, Any]:
    places = slices((name, prod(shape)) for name, shape in shapes.items())
    return {
        name: {"lower": _with_nulls(bounds[0, at]), "upper": _with_nulls(bounds[1, at])}
        for name, at in places.items()
    }


def restore(stored: StoredModel) -> OptimalControl:
    """The model that was stored, or an `InputError` if its graph is missing or damaged."""
    if stored.graph is None:
        raise InputError(
            f"The model '{stored.name}' is not stored, since {stored.opaque or 'its graph is missing'}. "
            "Solve it again from its Python file."
        )
    inputs, outputs = from_graph(stored.graph)
    _require_sizes(stored, inputs, outputs)
    try:
        return _declare(stored, inputs, outputs)
    except InputError as error:
        # The line that the message names is one of this file, and means nothing to the user.
        cause = str(error).partition(", line ")[2].partition(": ")[2]
        raise _damaged(cause or str(error)) from None


def _require_sizes(stored: StoredModel, inputs: Mapping[str, ca.SX], outputs: Mapping[str, ca.SX]) -> None:
    if inputs.keys() != set(INPUTS) or outputs.keys() != set(OUTPUTS):
        raise _damaged(f"its graph should give {', '.join(OUTPUTS)} from {', '.join(INPUTS)}.")
    nx, nu, nv = (
        sum(q.size for q in group.values()) for group in (stored.states, stored.controls, stored.variables)
    )
    needed = {
        **{"t": 1, "x": nx, "u": nu, "k": 1 + nv + 2 * (nx + nu) + outputs["integrands"].numel()},
        **{"p": sum(value.size for value in stored.parameters.values()), "rates": nx, "objective": 1},
        "limits": LIMITS * (nx + nu + nv),
        "path": sum(len(constraint.lower) for constraint in stored.path_constraints.values()),
        "ends": sum(len(constraint.lower) for constraint in stored.end_constraints.values()),
    }
    for name, size in needed.items():
        if (found := {**inputs, **outputs}[name].numel()) != size:
            raise _damaged(f"'{name}' in its graph has {found} entries, not {size}.")


def _declare(
    stored: StoredModel, inputs: Mapping[str, ca.SX], outputs: Mapping[str, ca.SX]
) -> OptimalControl:
    """Declare the stored parts in their order, with the `outputs` rewritten in the new model's symbols."""
    model = OptimalControl(
        stored.name, stored.duration, duration_guess=stored.duration_guess, tolerance=stored.tolerance
    )

    def substitute(name: str, **symbols: ca.SX) -> ca.SX:
        return ca.substitute(outputs[name], column(inputs[key] for key in symbols), column(symbols.values()))

    parameters = _in_order(stored, stored.parameters)
    p = column(model.parameter(name, each if each.ndim else float(each)) for name, each in parameters.items())
    _declare_quantities(model, stored, limits=ca.reshape(substitute("limits", p=p), -1, LIMITS))
    x, u, variables = (
        column(model[name] for name in _in_order(stored, group))
        for group in (stored.states, stored.controls, stored.variables)
    )
    running = ca.vertcat(x, u)
    constants = column([model.duration, variables, model.at_start(running), model.at_end(running)])
    symbols = {"t": model.time, "x": x, "u": u, "p": p}
    no_integrals = ca.SX.zeros(outputs["integrands"].numel())  # no integrand holds one
    integrands = substitute("integrands", k=ca.vertcat(constants, no_integrals), **symbols)
    symbols["k"] = column([constants, *map(model.integral, integrands.elements())])

    rates = substitute("rates", **symbols)
    state_rows = slices((name, state.size) for name, state in _in_order(stored, stored.states).items())
    model.dynamics({name: rates[rows] for name, rows in state_rows.items()})
    _declare_constraints(model, _in_order(stored, stored.path_constraints), substitute("path", **symbols))
    _declare_constraints(model, _in_order(stored, stored.end_constraints), substitute("ends", **symbols))
    optimize = model.maximize if stored.maximize else model.minimize
    optimize(substitute("objective", **symbols))
    return model


def _in_order(stored: StoredModel, group: Mapping[str, Part]) -> dict[str, Part]:
    rank = {name: number for number, name in enumerate(stored.order)}
    return {name: group[name] for name in sorted(group, key=lambda name: rank.get(name, 0))}


def _declare_quantities(model: OptimalControl, stored: StoredModel, limits: ca.SX) -> None:
    """Declare the states, the controls and the variables. `limits` has a row for each of their entries."""
    groups = (
        (model.state, stored.states),
        (model.control, stored.controls),
        (model.variable, stored.variables),
    )
    row = 0
    for declare, group in groups:
        for name, quantity in _in_order(stored, group).items():
            lower, upper, initial, final = ca.horzsplit(limits[row : row + quantity.size, :])
            ends = {"initial": initial, "final": final} if group is stored.states else {}
            guess = _guess(quantity.guess, stored.duration_guess)
            declare(name, quantity.size, bounds=(lower, upper), guess=guess, **ends)
            row += quantity.size


def _declare_constraints(
    model: OptimalControl, constraints: Mapping[str, StoredConstraint], bodies: ca.SX
) -> None:
    rows = slices((name, len(constraint.lower)) for name, constraint in constraints.items())
    for name, constraint in constraints.items():
        model.subject_to(bodies[rows[name], 0], name, bounds=(constraint.lower, constraint.upper))


def _guess(table: Vector | None, duration: float) -> Any:
    """A stored table as the argument `guess`: one row is a constant, and more are a function of time."""
    if table is None or not table.ndim or not len(table):
        return table
    return (
        table[0] if len(table) == 1 else lambda time: table[round(min(time / duration, 1) * (len(table) - 1))]
    )


def _damaged(cause: str) -> InputError:
    return InputError(f"The stored model is damaged: {cause} Solve the model again to store it anew.")
