"""A plain model, a `Program` or a Pyomo model as the problem `model`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.declaring.symbols import Parameter, parameter_values
from orbitbench.modeling.layout import Layout, Parts
from orbitbench.modeling.model import Model
from orbitbench.modeling.program import Program
from orbitbench.problems.problem import Problem
from orbitbench.problems.schema import Instance, Solution
from orbitbench.user_models.plain.checker import check
from orbitbench.user_models.plain.direct import direct
from orbitbench.user_models.plain.instance import ModelInstance
from orbitbench.user_models.plain.solution import ModelSolution

PROBLEM = Problem(
    name="model",
    summary="A user's own algebraic model",
    unit="",
    instance=ModelInstance,
    solution=ModelSolution,
    check=check,
    figures={"solution": "orbitbench.user_models.plain.figures:solution_figure"},
)
FORMULATIONS = (Formulation("direct", direct, "The model as it stands, scaled where its sizes call for it"),)


def preferred(instance: Instance) -> list[str]:
    return ["direct"]


def adapt(model: Model, overrides: Mapping[str, Any], warm_start: Solution | None) -> ModelInstance:
    return ModelInstance.of(model.name, model.program(overrides), model.layout, warm_start)


def adapt_program(
    program: Program, overrides: Mapping[str, Any], warm_start: Solution | None
) -> ModelInstance:
    """A program's parameters go by the one name `p`."""
    layout = Layout(
        _parts(program.variables, program.lower.size, "x"),
        _parts(program.constraints, program.constraint_lower.size, "g"),
        _parts({}, program.parameters.size, "p"),
    )
    return adapt_instance(ModelInstance.of("program", program, layout), overrides, warm_start)


def adapt_instance(
    instance: ModelInstance, overrides: Mapping[str, Any], warm_start: Solution | None
) -> ModelInstance:
    if not overrides and warm_start is None:
        return instance
    program, parts = instance.program, instance.layout.parameters
    known = {
        name: Parameter(name, None, part.shape, program.parameters[part.place])
        for name, part in parts.items()
    }
    program = replace(program, parameters=parameter_values(known, overrides))
    return ModelInstance.of(instance.name, program, instance.layout, warm_start, instance.load_back)


def _parts(places: Mapping[str, slice], size: int, whole: str) -> Parts:
    """By the program's own names if they cover the vector in order, and otherwise as one part."""
    sizes = {name: len(range(size)[place]) for name, place in places.items()}
    named = Parts.of((name, () if count == 1 else (count,), None) for name, count in sizes.items())
    return named if named.size == size and named.slices() == places else Parts.of([(whole, (size,), None)])
