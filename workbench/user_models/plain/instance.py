"""A snapshot of a plain model: its program, and the names of the program's parts."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import InstanceOf

from orbitbench.modeling.errors import InputError
from orbitbench.modeling.model import Model
from orbitbench.modeling.named.layout import Layout
from orbitbench.modeling.named.named_program import NamedProgram
from orbitbench.modeling.named.standard_form import named_program
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.program import Program
from orbitbench.problems.schema import Solution
from orbitbench.user_models.plain import storage
from orbitbench.user_models.plain.solution import ModelSolution
from orbitbench.user_models.snapshot import Snapshot


class ModelInstance(Snapshot):
    """`named` is the model, and `started` the same with its warm start, if it has one."""

    problem: Literal["model"] = "model"
    named: InstanceOf[NamedProgram]
    started: InstanceOf[NamedProgram]

    @classmethod
    def of(cls, named: NamedProgram, warm_start: Solution | None = None) -> "ModelInstance":
        started = named
        if warm_start is not None:
            started = replace(named, program=named.started_from(_plain_solution(warm_start)))
        return cls(name=named.name, named=named, started=started)

    @classmethod
    def from_data(cls, data: Mapping[str, Any], folder: Path | None = None) -> "ModelInstance":
        return cls.of(storage.load(data))

    def to_data(self) -> dict[str, Any]:
        return storage.store(self.started)

    @property
    def program(self) -> Program:
        return self.named.program

    @property
    def layout(self) -> Layout:
        return self.named.layout

    @property
    def maximizes(self) -> bool:
        return self.program.maximize

    def as_model(self) -> Model | NamedProgram:
        return Model.from_program(self.named) if Model.can_hold(self.named) else self.named

    def solution_of(self, values: Values) -> ModelSolution:
        return ModelSolution.of(values)

    def start_from(self, earlier: Solution) -> ModelSolution:
        return _plain_solution(earlier)

    def is_same_model(self, other: Snapshot) -> bool:
        return isinstance(other, ModelInstance) and storage.state_the_same(self.named, other.named)

    def receive(self, solution: Solution) -> None:
        if self.named.load_back and isinstance(solution, ModelSolution):
            x, duals, bound_duals = solution.vectors(self.layout)
            if x is not None:
                self.named.load_back(x, duals, bound_duals)

    def __repr__(self) -> str:
        return repr(self.named)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self.named._repr_html_()

    def _repr_latex_(self) -> str:
        return self.named._repr_latex_()


def adapt(model: Any, overrides: Mapping[str, Any], warm_start: Solution | None) -> ModelInstance:
    """The snapshot of a `Model`, a `Program`, a Pyomo model or another snapshot."""
    if isinstance(model, ModelInstance):
        if not overrides and warm_start is None:
            return model
        model = model.named
    return ModelInstance.of(named_program(model, overrides), warm_start)


def _plain_solution(earlier: Solution) -> ModelSolution:
    if not isinstance(earlier, ModelSolution):
        raise InputError(
            "warm_start: that result has no variable of this model. Give a result of this model."
        )
    return earlier
