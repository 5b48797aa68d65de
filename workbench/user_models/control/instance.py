"""A snapshot of a user's model. It becomes plain data only when it is stored."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import InstanceOf, ValidationError

from orbitbench.modeling.control.display import lines
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.problem import GUESS_SAMPLES, ControlProblem
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.expressions.printing import as_html, as_latex, as_text
from orbitbench.problems.schema import Solution
from orbitbench.user_models.control.solution import ControlSolution
from orbitbench.user_models.control.storage import StoredModel, restore, store
from orbitbench.user_models.snapshot import Snapshot


class ControlInstance(Snapshot):
    problem: Literal["optimal-control"] = "optimal-control"
    tolerance: float
    statement: InstanceOf[ControlProblem]
    warm_start: InstanceOf[Guess] | None = None

    @property
    def maximizes(self) -> bool:
        return self.statement.equations.maximize

    def to_data(self) -> dict[str, Any]:
        return {"problem": self.problem, "format": self.format, **store(self.statement, self.tolerance)}

    @classmethod
    def from_data(cls, data: Mapping[str, Any], folder: Path | None = None) -> Self:
        """A key beside the stored ones that is a parameter's name overrides that parameter."""
        parameters = data.get("parameters")
        names = (
            parameters.keys() - StoredModel.model_fields.keys() if isinstance(parameters, Mapping) else set()
        )
        stored = StoredModel.from_data({key: value for key, value in data.items() if key not in names})
        overrides = {name: data[name] for name in names if name in data}
        model = restore(stored)
        return cls(name=model.name, tolerance=model.tolerance, statement=model.problem(overrides))

    def as_model(self) -> OptimalControl:
        return restore(StoredModel.from_data(self.to_data()))

    def solution_of(self, values: Trajectory) -> ControlSolution:
        try:
            return ControlSolution.of(values, self.statement.equations)
        except ValidationError:
            outcome = values.outcome
            raise Stopped(
                "limit" if outcome.status == "limit" else "failed",
                f"The solver ended at a point where the model is not finite ({outcome.solver_status}). "
                "Give a guess, or bounds, that keep every expression defined.",
            ) from None

    def start_from(self, earlier: Solution) -> Guess | None:
        if not isinstance(earlier, ControlSolution):
            raise InputError("warm_start: should be a result of an OptimalControl, as the model is one.")
        return earlier.as_guess(self.statement.equations)

    def is_same_model(self, other: Snapshot) -> bool:
        return self.to_data() == other.to_data()

    def __repr__(self) -> str:
        return as_text(f"OptimalControl '{self.name}'", lines(self.statement, latex=False))

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self.name, lines(self.statement, latex=False))

    def _repr_latex_(self) -> str:
        return as_latex(lines(self.statement, latex=True))


def adapt(
    model: OptimalControl, overrides: Mapping[str, Any], warm_start: Solution | None
) -> ControlInstance:
    problem, start = model.problem(overrides), None
    if warm_start is not None:
        if not isinstance(warm_start, ControlSolution):
            raise InputError("warm_start: should be a result of an OptimalControl, as the model is one.")
        problem, start = _guessed_from(problem, warm_start), warm_start.as_guess(problem.equations)
    return ControlInstance(name=model.name, tolerance=model.tolerance, statement=problem, warm_start=start)


def _guessed_from(problem: ControlProblem, earlier: ControlSolution) -> ControlProblem:
    """Whatever the earlier solution has of the same name and size starts as it was there."""
    e, times = problem.equations, np.linspace(0, earlier.duration, GUESS_SAMPLES)
    known = {name: earlier.at(name, times) for name in earlier.polynomials}
    known |= {name: np.array([value]) for name, value in earlier.variables.items()}
    tables = problem.state_guess.copy(), problem.control_guess.copy(), problem.chosen_guess[None, 1:].copy()
    matched = False
    for shapes, table in zip((e.states, e.controls, e.variables), tables, strict=True):
        first = 0
        for name, shape in shapes.items():
            size = shape[0] if shape else 1
            if name in known and known[name].shape[1:] == shape:
                table[:, first : first + size] = known[name][: len(table)].reshape(-1, size)
                matched = True
            first += size
    if not matched:
        raise InputError(
            "warm_start: its solution has no state or control with a name and size of this model."
        )
    chosen = np.append(np.clip(earlier.duration, *problem.chosen_bounds[:, 0]), tables[2])
    return replace(problem, state_guess=tables[0], control_guess=tables[1], chosen_guess=chosen)
