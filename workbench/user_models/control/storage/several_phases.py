"""A `Multiphase` as plain data: what the user declared, with one graph for all of its expressions."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any, Literal

import casadi as ca
import numpy as np
from pydantic import NonNegativeInt

from orbitbench.modeling.control.declaring.statement import Statement
from orbitbench.modeling.control.optimal_control import Multiphase, declared_symbols
from orbitbench.modeling.control.phases import PhasedProblem
from orbitbench.modeling.control.problem import shared_name
from orbitbench.modeling.declaring.symbols import column
from orbitbench.problems.schema import Array, Keys
from orbitbench.user_models.control.storage.parts import (
    LIMITS,
    StoredConstraint,
    StoredPhase,
    StoredQuantity,
    blame_the_file,
    count_entries,
    count_rows,
    damage_error,
    declare_constraints,
    declare_quantities,
    declare_relations,
    in_order,
    read_table,
    restore_graph,
    store_graph,
    store_parameters,
    store_phase,
)

Columns = Mapping[str, ca.SX]


class StoredPhaseOfMany(StoredPhase):
    integrals: list[NonNegativeInt]  # the size of each


class StoredLink(Keys):
    """`given` are the states whose starts the graph has, and `free` those that are not to be linked."""

    earlier: str
    later: str
    given: list[str]
    free: list[str]


class StoredModel(Keys):
    """`graph` gives the model's expressions from its named symbols. `opaque` says why there is none."""

    problem: Literal["optimal-control"]
    format: Literal[1] = 1
    name: str
    tolerance: float
    maximize: bool
    parameters: dict[str, Array]
    variables: dict[str, StoredQuantity]
    constraints: dict[str, StoredConstraint]
    order: list[str]  # of the names above, which a JSON tool may have sorted
    phases: list[StoredPhaseOfMany]
    links: list[StoredLink]
    graph: dict[str, Any] | None = None
    opaque: str = ""


def store(problem: PhasedProblem, tolerance: float) -> dict[str, Any]:
    """The fields of a `StoredModel`, as plain data."""
    return _declarations(problem, tolerance) | store_graph(
        _inputs(problem.statement), _outputs(problem.statement)
    )


def restore(stored: StoredModel) -> Multiphase:
    """The model that was stored, or an `InputError` if its graph is missing or damaged."""
    inputs, outputs = restore_graph(stored.name, stored.graph, stored.opaque)
    with blame_the_file():
        model = _declare(stored, inputs, outputs)
        model.problem()
    return model


def redeclare(problem: PhasedProblem, tolerance: float) -> Multiphase:
    """A new model that states this problem, also where its expressions cannot be stored."""
    stored = StoredModel.from_data({"problem": "optimal-control", **_declarations(problem, tolerance)})
    return _declare(stored, _inputs(problem.statement), _outputs(problem.statement))


def state_the_same(one: PhasedProblem, other: PhasedProblem) -> bool:
    """Whether two problems have the same parts, limits and expressions. Guesses do not count."""
    if one.statement.built is other.statement.built:
        return np.array_equal(one.phases[0].parameters, other.phases[0].parameters)
    first, second = (_without_guesses(store(problem, 0.0)) for problem in (one, other))
    return "graph" in first and first == second


def _without_guesses(stored: dict[str, Any]) -> dict[str, Any]:
    for part in stored, *stored["phases"]:
        part.pop("duration_guess", None)
        for group in "states", "controls", "variables":
            for quantity in part.get(group, {}).values():
                quantity.pop("guess", None)
    return stored


def _declarations(problem: PhasedProblem, tolerance: float) -> dict[str, Any]:
    statement = problem.statement
    whole = [store_phase(phase) for phase in problem.phases]
    ends = {name: bounds for phase in whole for name, bounds in phase["end_constraints"].items()}
    phases = []
    for fields, stated in zip(whole, statement.phases, strict=True):
        declared = {
            "states": {name: fields["states"][name] for name in stated.states},
            "variables": {name: fields["variables"][name] for name in stated.variables},
            "end_constraints": {name: fields["end_constraints"][name] for name in stated.ends},
            "order": [*stated.quantities, *stated.path, *stated.ends],
            "integrals": [integrand.expression.numel() for integrand in stated.integrands.values()],
        }
        phases.append(fields | declared)
    links = [
        {
            "earlier": problem.names[link.earlier],
            "later": problem.names[link.later],
            "given": [name for name, start in link.starts.items() if start is not None],
            "free": [name for name, start in link.starts.items() if start is None],
        }
        for link in statement.links.values()
    ]
    return {
        "name": statement.name,
        "tolerance": tolerance,
        "maximize": statement.maximize,
        "parameters": store_parameters(problem.phases[0]),
        "variables": {name: whole[0]["variables"][name] for name in statement.variables},
        "constraints": {name: ends[shared_name(name)] for name in statement.ends},
        "order": [*statement.parameters, *statement.variables, *statement.ends],
        "phases": phases,
        "links": links,
    }


def _inputs(statement: Statement) -> dict[str, ca.SX]:
    return {name: ca.vec(symbol) for name, symbol in statement.scope.symbols.items()}


def _outputs(statement: Statement) -> dict[str, ca.SX]:
    assert statement.objective is not None
    outputs = {
        "objective": statement.objective.expression,
        "limits": column([ca.vertcat(*(variable.limits for variable in statement.variables.values()))]),
        "constraints": column(constraint.body for constraint in statement.ends.values()),
    }
    for number, phase in enumerate(statement.phases):
        outputs |= {
            f"limits {number}": column(
                [ca.vertcat(*(quantity.limits for quantity in phase.quantities.values()))]
            ),
            f"integrands {number}": column(integrand.expression for integrand in phase.integrands.values()),
            f"rates {number}": column(phase.rates[name].expression for name in phase.states),
            f"path {number}": column(constraint.body for constraint in phase.path.values()),
            f"ends {number}": column(constraint.body for constraint in phase.ends.values()),
        }
    for number, link in enumerate(statement.links.values()):
        outputs |= {
            f"link {number} {name}": start for name, start in link.starts.items() if start is not None
        }
    return outputs


def _declare(stored: StoredModel, inputs: Columns, outputs: Columns) -> Multiphase:
    """Declare the stored parts in their order, with the `outputs` rewritten in the new model's symbols."""
    _require_sizes(stored, outputs)
    model = Multiphase(stored.name, tolerance=stored.tolerance)

    def rewrite(*kinds: str) -> dict[str, ca.SX]:
        """The outputs of these kinds, in the symbols that are declared so far."""
        names = [name for name in outputs if name.partition(" ")[0] in kinds]
        symbols = declared_symbols(model)
        known = [name for name in inputs if name in symbols and symbols[name].numel() == inputs[name].numel()]
        old, new = (column(table[name] for name in known) for table in (inputs, symbols))
        return dict(zip(names, ca.substitute([outputs[name] for name in names], [old], [new]), strict=True))

    for name, value in in_order(stored.order, stored.parameters).items():
        model.parameter(name, value if value.ndim else float(value))
    _declare_quantities(model, stored, rewrite("limits"))
    integrands = rewrite("integrands")
    for number, (phase, own) in enumerate(zip(model.phases, stored.phases, strict=True)):
        for integrand in ca.vertsplit(integrands[f"integrands {number}"], [0, *accumulate(own.integrals)]):
            phase.integral(integrand)

    written = rewrite("rates", "path", "ends", "link", "constraints", "objective")
    for number, (phase, own) in enumerate(zip(model.phases, stored.phases, strict=True)):
        declare_relations(phase, own, *(written[f"{kind} {number}"] for kind in ("rates", "path", "ends")))
    for number, link in enumerate(stored.links):
        starts = {name: written[f"link {number} {name}"] for name in link.given}
        model.link(link.earlier, link.later, **dict.fromkeys(link.free) | starts)
    declare_constraints(model, in_order(stored.order, stored.constraints), written["constraints"])
    optimize = model.maximize if stored.maximize else model.minimize
    optimize(written["objective"])
    return model


def _declare_quantities(model: Multiphase, stored: StoredModel, limits: Columns) -> None:
    """Declare the model's variables, and the phases with their states, controls and variables."""
    table = ca.reshape(limits["limits"], count_entries(stored.variables), LIMITS)
    row = 0
    for name, variable in in_order(stored.order, stored.variables).items():
        lower, upper, _, _ = ca.horzsplit(table[row : row + variable.size, :])
        model.variable(name, variable.size, bounds=(lower, upper), guess=read_table(variable.guess, 0.0, 1.0))
        row += variable.size
    start = 0.0
    for number, own in enumerate(stored.phases):
        phase = model.phase(own.name, own.duration, duration_guess=own.duration_guess)
        rows = count_entries(own.states, own.controls, own.variables)
        declare_quantities(phase, own, ca.reshape(limits[f"limits {number}"], rows, LIMITS), start)
        start += own.duration_guess


def _require_sizes(stored: StoredModel, outputs: Columns) -> None:
    needed: dict[str, int | None] = {
        "objective": 1,
        "limits": LIMITS * count_entries(stored.variables),
        "constraints": count_rows(stored.constraints),
    }
    for number, phase in enumerate(stored.phases):
        needed |= {
            f"limits {number}": LIMITS * count_entries(phase.states, phase.controls, phase.variables),
            f"integrands {number}": sum(phase.integrals),
            f"rates {number}": count_entries(phase.states),
            f"path {number}": count_rows(phase.path_constraints),
            f"ends {number}": count_rows(phase.end_constraints),
        }
    for number, link in enumerate(stored.links):
        needed |= dict.fromkeys(f"link {number} {name}" for name in link.given)
    for name, size in needed.items():
        if name not in outputs:
            raise damage_error(f"its graph lacks '{name}'.")
        if size not in (None, outputs[name].numel()):
            raise damage_error(f"'{name}' in its graph has {outputs[name].numel()} entries, not {size}.")
