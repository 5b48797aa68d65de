"""An `OptimalControl` as plain data: its standard form."""

from collections.abc import Mapping
from typing import Any, Literal

import casadi as ca
import numpy as np

from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.problem import ControlProblem, Equations
from orbitbench.modeling.declaring.symbols import column
from orbitbench.problems.schema import Array
from orbitbench.user_models.control.storage.parts import (
    LIMITS,
    StoredPhase,
    blame_the_file,
    count_entries,
    count_rows,
    damage_error,
    declare_quantities,
    declare_relations,
    in_order,
    restore_graph,
    store_graph,
    store_parameters,
    store_phase,
)

INPUTS = ("t", "x", "u", "k", "p")
OUTPUTS = ("rates", "integrands", "path", "ends", "limits", "objective")


class StoredModel(StoredPhase):
    """`graph` gives the `OUTPUTS` of the standard form from its `INPUTS`. `opaque` says why there is none."""

    problem: Literal["optimal-control"]
    format: Literal[1] = 1
    tolerance: float
    maximize: bool
    parameters: dict[str, Array]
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
    parts = (
        "signature",
        "parameters",
        "path_constraints",
        "end_constraints",
        "algebraics",
        "algebraic_equations",
        "maximize",
    )
    if any(getattr(first, name) != getattr(second, name) for name in parts):
        return False
    graph = _graph(first).get("graph")
    return graph is not None and graph == _graph(second).get("graph")


def _inputs(equations: Equations) -> dict[str, ca.SX]:
    return {name: getattr(equations, name) for name in INPUTS}


def _outputs(equations: Equations) -> dict[str, ca.SX]:
    return {name: ca.vec(getattr(equations, name)) for name in OUTPUTS}


def _graph(equations: Equations) -> dict[str, Any]:
    return store_graph(_inputs(equations), _outputs(equations))


def _declarations(problem: ControlProblem, tolerance: float) -> dict[str, Any]:
    whole = {
        "tolerance": tolerance,
        "maximize": problem.equations.maximize,
        "parameters": store_parameters(problem),
    }
    return store_phase(problem) | whole


def restore(stored: StoredModel) -> OptimalControl:
    """The model that was stored, or an `InputError` if its graph is missing or damaged."""
    inputs, outputs = restore_graph(stored.name, stored.graph, stored.opaque)
    _require_sizes(stored, inputs, outputs)
    with blame_the_file():
        return _declare(stored, inputs, outputs)


def _require_sizes(stored: StoredModel, inputs: Mapping[str, ca.SX], outputs: Mapping[str, ca.SX]) -> None:
    if inputs.keys() != set(INPUTS) or outputs.keys() != set(OUTPUTS):
        raise damage_error(f"its graph should give {', '.join(OUTPUTS)} from {', '.join(INPUTS)}.")
    nx, nu, nv = map(count_entries, (stored.states, stored.controls, stored.variables))
    needed = {
        "t": 1,
        "x": nx,
        "u": nu,
        "k": 1 + nv + 2 * (nx + nu) + outputs["integrands"].numel(),  # duration, variables, ends, integrals
        "p": sum(value.size for value in stored.parameters.values()),
        "rates": nx,
        "objective": 1,
        "limits": LIMITS * (nx + nu + nv),
        "path": count_rows(stored.path_constraints),
        "ends": count_rows(stored.end_constraints),
    }
    for name, size in needed.items():
        if (found := {**inputs, **outputs}[name].numel()) != size:
            raise damage_error(f"'{name}' in its graph has {found} entries, not {size}.")


def _declare(
    stored: StoredModel, inputs: Mapping[str, ca.SX], outputs: Mapping[str, ca.SX]
) -> OptimalControl:
    """Declare the stored parts in their order, with the `outputs` rewritten in the new model's symbols."""
    model = OptimalControl(
        stored.name, stored.duration, duration_guess=stored.duration_guess, tolerance=stored.tolerance
    )

    def substitute(name: str, **symbols: ca.SX) -> ca.SX:
        return ca.substitute(outputs[name], column(inputs[key] for key in symbols), column(symbols.values()))

    parameters = in_order(stored.order, stored.parameters)
    p = column(model.parameter(name, each if each.ndim else float(each)) for name, each in parameters.items())
    declare_quantities(model, stored, limits=ca.reshape(substitute("limits", p=p), -1, LIMITS))
    x, u, variables = (
        column(model[name] for name in in_order(stored.order, group))
        for group in (stored.states, stored.controls, stored.variables)
    )
    running = ca.vertcat(x, u)
    constants = column([model.duration, variables, model.at_start(running), model.at_end(running)])
    symbols = {"t": model.time, "x": x, "u": u, "p": p}
    no_integrals = ca.SX.zeros(outputs["integrands"].numel())  # no integrand holds one
    integrands = substitute("integrands", k=ca.vertcat(constants, no_integrals), **symbols)
    symbols["k"] = column([constants, *map(model.integral, integrands.elements())])

    declare_relations(model, stored, *(substitute(name, **symbols) for name in ("rates", "path", "ends")))
    optimize = model.maximize if stored.maximize else model.minimize
    optimize(substitute("objective", **symbols))
    return model
