"""A plain model as JSON data, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from sys import float_info
from typing import Annotated, Any, Literal

import casadi as ca
import numpy as np
from pydantic import Field, NonNegativeInt, field_validator, model_validator
from scipy import sparse

from orbitbench.modeling.declaring.symbols import join
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.expressions.choices import Choice, OrderedSet, SemiContinuous
from orbitbench.modeling.expressions.graph import from_graph, to_graph
from orbitbench.modeling.expressions.quadratic import Quadratic, QuadraticRows
from orbitbench.modeling.named.layout import Layout, Parts
from orbitbench.modeling.named.named_program import NamedProgram
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector
from orbitbench.problems.mistakes import listing
from orbitbench.problems.schema import Keys


class _Part(Keys):
    """Lists hold the entries column by column, and null is no bound."""

    name: str
    shape: Annotated[tuple[NonNegativeInt, ...], Field(max_length=2)]
    labels: list[str] | None = None

    @model_validator(mode="after")
    def _require_sizes(self) -> "_Part":
        for key, values in self:
            if isinstance(values, list) and len(values) != prod(self.shape):
                raise ValueError(f"has {len(values)} values in '{key}' for a shape of {list(self.shape)}")
        if self.labels is not None and len(set(self.labels)) != len(self.labels):
            raise ValueError("has the same label twice")
        return self


class _Parameter(_Part):
    value: list[float]


class _Constraint(_Part):
    lower: list[float | None]
    upper: list[float | None]


class _Variable(_Constraint):
    guess: list[float]
    typed_guess: list[float] | None = None  # the start of raw mode, where that is another
    integer: list[bool]


class _Terms(Keys):
    """The functions of a model that came as matrices, in place of a graph. Function 0 is the objective."""

    constants: list[float]
    functions: list[NonNegativeInt]
    variables: list[NonNegativeInt]
    weights: list[float]
    products: list[tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt, float]]

    @staticmethod
    def data_of(rows: QuadraticRows) -> dict[str, Any]:
        linear = rows.linear.tocoo()
        return {
            "constants": rows.constant.tolist(),
            "functions": linear.row.tolist(),
            "variables": linear.col.tolist(),
            "weights": linear.data.tolist(),
            "products": [[*map(int, places), weight] for *places, weight in rows.products.tolist()],
        }

    def body(self, layout: Layout) -> Quadratic:
        height, width = 1 + layout.constraints.size, layout.variables.size
        is_sound = (
            len(self.constants) == height
            and len(self.functions) == len(self.variables) == len(self.weights)
            and max(self.functions, default=0) < height
            and max(self.variables, default=0) < width
            and all(row < height and max(left, right) < width for row, left, right, _ in self.products)
        )
        if not is_sound or layout.parameters:
            raise listing([f"should state {height} functions of {width} variables"], "terms")
        linear = sparse.csr_array((self.weights, (self.functions, self.variables)), shape=(height, width))
        return Quadratic(QuadraticRows.of_terms(linear, np.array(self.constants), self.products))


class _Stored(Keys):
    problem: Literal["model"]
    format: Literal[1] = 1
    name: str
    maximize: bool
    variables: Annotated[list[_Variable], Field(min_length=1)]
    constraints: list[_Constraint]
    parameters: list[_Parameter]
    choices: list[OrderedSet | SemiContinuous] = []
    terms: _Terms | None = None
    graph: Any

    @field_validator("variables", "constraints", "parameters")
    @classmethod
    def _require_distinct_names(cls, parts: list[_Part]) -> list[_Part]:
        if len({part.name for part in parts}) < len(parts):
            raise ValueError("has the same name twice")
        return parts


def store(named: NamedProgram) -> dict[str, Any]:
    """A model as plain data. Where the expressions cannot be stored, `unstored` says why."""
    name, program, layout = named.name, named.program, named.layout
    is_as_typed = np.array_equal(program.guess, program.typed_guess)
    data = {
        "problem": "model",
        "format": 1,
        "name": name,
        "maximize": program.maximize,
        "variables": _parts_data(
            layout.variables,
            lower=program.lower,
            upper=program.upper,
            guess=program.guess,
            integer=program.integer,
            **({} if is_as_typed else {"typed_guess": program.typed_guess}),
        ),
        "constraints": _parts_data(
            layout.constraints, lower=program.constraint_lower, upper=program.constraint_upper
        ),
        "parameters": _parts_data(layout.parameters, value=program.parameters),
    }
    if program.choices:
        data["choices"] = [_choice_data(choice) for choice in program.choices]
    if isinstance(program.body, Quadratic):
        return data | {"terms": _Terms.data_of(program.body.rows)}
    if not program.is_symbolic:
        return data | {"unstored": "it is a black box"}
    body = program.symbolic
    try:
        return data | {"graph": to_graph({"x": body.x, "p": body.p}, {"f": body.f, "g": body.g})}
    except InputError as cause:
        return data | {"unstored": str(cause)}


def state_the_same(one: NamedProgram, other: NamedProgram) -> bool:
    """Whether two models have the same parts, limits and expressions. Guesses do not count."""
    first, second = one.program, other.program
    numbers = ("lower", "upper", "integer", "constraint_lower", "constraint_upper", "parameters")
    if one.layout != other.layout or (first.maximize, first.choices) != (second.maximize, second.choices):
        return False
    if not all(np.array_equal(getattr(first, name), getattr(second, name)) for name in numbers):
        return False
    if first.body is second.body:
        return True
    functions, others = (data.get("graph") or data.get("terms") for data in (store(one), store(other)))
    return functions is not None and functions == others


def _choice_data(choice: Choice) -> dict[str, Any]:
    if isinstance(choice, OrderedSet):
        return {"name": choice.name, "order": choice.order, "members": list(choice.members)}
    # JSON has no infinity, and the variable's own bounds say where there is none.
    lower, upper = np.nan_to_num([choice.lower, choice.upper]).tolist()
    return {"variable": choice.variable, "lower": lower, "upper": upper}


def _restore_choices(stored: list[Choice], size: int) -> tuple[Choice, ...]:
    choices: list[Choice] = []
    for choice in stored:
        if isinstance(choice, OrderedSet):
            is_sound = choice.order < len(choice.members) and all(0 <= k < size for k in choice.members)
        else:
            is_sound = 0 <= choice.variable < size and choice.lower <= choice.upper
            lower = -np.inf if choice.lower == -float_info.max else choice.lower
            upper = np.inf if choice.upper == float_info.max else choice.upper
            choice = replace(choice, lower=lower, upper=upper)
        if not is_sound:
            raise listing([f"should name variables among the model's {size}"], "choices")
        choices.append(choice)
    return tuple(choices)


def _parts_data(parts: Parts, **columns: Any) -> list[dict[str, Any]]:
    lists = {key: np.ma.masked_invalid(column).tolist() for key, column in columns.items()}
    return [
        {"name": name, "shape": list(part.shape)}
        | ({} if part.labels is None else {"labels": list(part.labels)})
        | {key: values[part.place] for key, values in lists.items()}
        for name, part in parts.items()
    ]


def load(data: Mapping[str, Any]) -> NamedProgram:
    """The model that `store` wrote. An `InputError` says what is wrong with the data."""
    if "unstored" in data:
        raise InputError(
            f"The model could not be stored as data, since {data['unstored']!s:.200}. "
            "So this file cannot be checked or run again: solve the model from its Python file."
        )
    stored = _Stored.from_data(
        {key: value for key, value in data.items() if key != "graph"} | {"graph": None}
    )
    groups: tuple[Sequence[_Part], ...] = (stored.variables, stored.constraints, stored.parameters)
    layout = Layout(*(Parts.of((p.name, p.shape, p.labels) for p in group) for group in groups))
    guess = _column(stored.variables, "guess")
    typed = join(np.array(part.typed_guess or part.guess, float) for part in stored.variables)
    program = Program(
        stored.terms.body(layout) if stored.terms else _restore_body(data.get("graph"), layout),
        lower=_column(stored.variables, "lower", -np.inf),
        upper=_column(stored.variables, "upper", np.inf),
        guess=guess,
        integer=_column(stored.variables, "integer") != 0,
        constraint_lower=_column(stored.constraints, "lower", -np.inf),
        constraint_upper=_column(stored.constraints, "upper", np.inf),
        parameters=_column(stored.parameters, "value"),
        variables=layout.variables.slices(),
        constraints=layout.constraints.slices(),
        maximize=stored.maximize,
        declared=DeclaredGuess(typed, guess),
        choices=_restore_choices(stored.choices, layout.variables.size),
    )
    return NamedProgram(stored.name, program, layout)


def _column(parts: Sequence[_Part], key: str, missing: float = 0.0) -> Vector:
    values = join(np.array(part[key], float) for part in parts)
    return np.where(np.isnan(values), missing, values)


def _restore_body(graph: Any, layout: Layout) -> Symbolic:
    sizes = {"x": layout.variables.size, "p": layout.parameters.size}
    if not isinstance(graph, Mapping) or graph.get("inputs") != sizes or not sizes["x"]:
        raise listing([f"should be an expression graph with the inputs {sizes}"], "graph")
    inputs, outputs = from_graph(graph)
    if (
        outputs.keys() != {"f", "g"}
        or outputs["f"].is_empty()
        or outputs["g"].numel() != layout.constraints.size
    ):
        raise listing([f"should have the outputs f and g, with {layout.constraints.size} rows in g"], "graph")
    return Symbolic(inputs["x"], ca.vec(inputs["p"]), outputs["f"], outputs["g"])
