"""What the stored forms of all control models are made of."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import prod
from typing import Annotated, Any, TypeVar

import casadi as ca
import numpy as np
from pydantic import Field, PositiveFloat

from orbitbench.modeling.control.declaring.phase import Phase
from orbitbench.modeling.control.declaring.quantities import MAX_SIZE
from orbitbench.modeling.control.optimal_control import Multiphase
from orbitbench.modeling.control.problem import ControlProblem, split
from orbitbench.modeling.declaring.symbols import Shape, slices
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.expressions.graph import from_graph, to_graph
from orbitbench.modeling.program import Vector
from orbitbench.problems.schema import Array, Keys

LIMITS = 4  # for each entry of a quantity: its two bounds, and its initial and final values
DAMAGED = "The stored model is damaged:"
Part = TypeVar("Part")


class StoredQuantity(Keys):
    """`guess` has one row for each of some even times. Without a guess there is no table."""

    size: Annotated[int, Field(ge=1, le=MAX_SIZE)]
    guess: Array | None = None


class StoredConstraint(Keys):
    lower: list[float | None]
    upper: list[float | None]


class StoredPhase(Keys):
    """`algebraics` and `equations` name those of the controls and path constraints that are such."""

    name: str
    duration: tuple[float, float | None]
    duration_guess: PositiveFloat
    states: dict[str, StoredQuantity]
    controls: dict[str, StoredQuantity]
    variables: dict[str, StoredQuantity]
    path_constraints: dict[str, StoredConstraint]
    end_constraints: dict[str, StoredConstraint]
    algebraics: list[str] = Field(default_factory=list)
    equations: list[str] = Field(default_factory=list)
    order: list[str]  # of all names, which a JSON tool may have sorted


def store_phase(problem: ControlProblem) -> dict[str, Any]:
    """The fields of a `StoredPhase`, as plain data."""
    equations = problem.equations
    fields = {
        "name": equations.name,
        "duration": _with_nulls(problem.chosen_bounds[:, 0]),
        "duration_guess": float(problem.chosen_guess[0]),
        "states": _store_quantities(equations.states, problem.state_guess),
        "controls": _store_quantities(equations.controls, problem.control_guess),
        "variables": _store_quantities(equations.variables, problem.chosen_guess[None, 1:]),
        "path_constraints": _store_constraints(equations.path_constraints, problem.path_bounds),
        "end_constraints": _store_constraints(equations.end_constraints, problem.end_bounds),
        "order": [
            *equations.parameters,
            *equations.states,
            *equations.controls,
            *equations.variables,
            *equations.path_constraints,
            *equations.end_constraints,
        ],
    }
    if equations.algebraics:
        fields |= {"algebraics": list(equations.algebraics), "equations": list(equations.algebraic_equations)}
    return fields


def store_parameters(problem: ControlProblem) -> dict[str, Any]:
    """The parameters' values by name, as plain data."""
    return {
        name: value.tolist()
        for name, value in split(problem.equations.parameters, problem.parameters).items()
    }


def store_graph(inputs: Mapping[str, ca.SX], outputs: Mapping[str, ca.SX]) -> dict[str, Any]:
    """The field `graph`, or else `opaque`, which says why there is none."""
    try:
        return {"graph": to_graph(inputs, outputs)}
    except InputError as error:
        return {"opaque": str(error)}


def restore_graph(name: str, graph: Any, opaque: str) -> tuple[dict[str, ca.SX], dict[str, ca.SX]]:
    """The inputs and the outputs of the model of this name, or an `InputError` if they are not stored."""
    if graph is None:
        raise InputError(
            f"The model '{name}' is not stored, since {opaque or 'its graph is missing'}. "
            "Solve it again from its Python file."
        )
    return from_graph(graph)


def _with_nulls(bounds: Vector) -> list[float | None]:
    return [float(bound) if np.isfinite(bound) else None for bound in bounds]


def _store_quantities(shapes: Mapping[str, Shape], guesses: Vector) -> dict[str, Any]:
    def table(guess: Vector) -> dict[str, Any]:
        steady = (guess == guess[0]).all()
        return {} if np.isnan(guess).any() else {"guess": (guess[:1] if steady else guess).tolist()}

    return {
        name: {"size": prod(shapes[name]), **table(guess)} for name, guess in split(shapes, guesses).items()
    }


def _store_constraints(shapes: Mapping[str, Shape], bounds: Vector) -> dict[str, Any]:
    places = slices((name, prod(shape)) for name, shape in shapes.items())
    return {
        name: {"lower": _with_nulls(bounds[0, at]), "upper": _with_nulls(bounds[1, at])}
        for name, at in places.items()
    }


def in_order(order: Sequence[str], group: Mapping[str, Part]) -> dict[str, Part]:
    """The group's parts in the order in which they were declared."""
    rank = {name: number for number, name in enumerate(order)}
    return {name: group[name] for name in sorted(group, key=lambda name: rank.get(name, 0))}


def declare_quantities(phase: Phase, stored: StoredPhase, limits: ca.SX, start: float = 0.0) -> None:
    """Declare the states, the controls and the variables of a phase that is guessed to start at this time.

    `limits` has a row for each of their entries.
    """
    row = 0
    for group, kind in (
        (stored.states, phase.state),
        (stored.controls, phase.control),
        (stored.variables, phase.variable),
    ):
        for name, quantity in in_order(stored.order, group).items():
            lower, upper, initial, final = ca.horzsplit(limits[row : row + quantity.size, :])
            ends = {"initial": initial, "final": final} if group is stored.states else {}
            guess = read_table(quantity.guess, start, stored.duration_guess)
            declare: Any = phase.algebraic if name in stored.algebraics else kind
            declare(name, quantity.size, bounds=(lower, upper), guess=guess, **ends)
            row += quantity.size


def declare_relations(phase: Phase, stored: StoredPhase, rates: ca.SX, path: ca.SX, ends: ca.SX) -> None:
    """Declare the dynamics, the equations and the constraints of a phase, from a column of each kind."""
    state_rows = slices((name, state.size) for name, state in in_order(stored.order, stored.states).items())
    phase.dynamics({name: rates[rows] for name, rows in state_rows.items()})
    declare_constraints(phase, in_order(stored.order, stored.path_constraints), path, stored.equations)
    declare_constraints(phase, in_order(stored.order, stored.end_constraints), ends)


def declare_constraints(
    owner: Phase | Multiphase,
    constraints: Mapping[str, StoredConstraint],
    bodies: ca.SX,
    equations: Sequence[str] = (),
) -> None:
    """Declare constraints from one column of their bodies. Those named in `equations` are algebraic."""
    rows = slices((name, len(constraint.lower)) for name, constraint in constraints.items())
    for name, constraint in constraints.items():
        if name in equations and isinstance(owner, Phase):
            owner.equations(bodies[rows[name], 0], name)
        else:
            owner.subject_to(bodies[rows[name], 0], name, bounds=(constraint.lower, constraint.upper))


def count_rows(constraints: Mapping[str, StoredConstraint]) -> int:
    return sum(len(constraint.lower) for constraint in constraints.values())


def count_entries(*groups: Mapping[str, StoredQuantity]) -> int:
    return sum(quantity.size for group in groups for quantity in group.values())


def read_table(table: Vector | None, start: float, duration: float) -> Any:
    """A stored table as the argument `guess`: one row is a constant, and more are a function of time."""
    if table is None or not table.ndim or not len(table):
        return table
    if len(table) == 1:
        return table[0]
    return lambda time: table[round(np.clip((time - start) / duration, 0, 1) * (len(table) - 1))]


@contextmanager
def blame_the_file() -> Iterator[None]:
    """Report a mistake in what is declared within as damage to the stored model."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(DAMAGED):
            raise
        # The line that the message names is one of ours, and means nothing to the user.
        cause = str(error).partition(", line ")[2].partition(": ")[2]
        raise damage_error(cause or str(error)) from None


def damage_error(cause: str) -> InputError:
    """The error to raise for a stored model that has this fault."""
    return InputError(f"{DAMAGED} {cause} Solve the model again to store it anew.")
