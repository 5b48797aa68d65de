"""A snapshot of a user's model. It becomes plain data only when it is stored."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import InstanceOf, ValidationError

from orbitbench.modeling.control.declaring.display import lines
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.control.starting.warm_start import apply_start
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.expressions.printing import as_html, as_latex, as_text
from orbitbench.problems.schema import Solution
from orbitbench.user_models.control.solution import ControlSolution
from orbitbench.user_models.control.storage import StoredModel, redeclare, restore, state_the_same, store
from orbitbench.user_models.snapshot import Snapshot


class ControlInstance(Snapshot):
    problem: Literal["optimal-control"] = "optimal-control"
    tolerance: float
    statement: InstanceOf[ControlProblem]
    warm_start: InstanceOf[Guess] | None = None
    is_warm_started: bool = False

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
        return redeclare(self.statement, self.tolerance)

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

    def start_from(self, earlier: Solution) -> ControlSolution:
        return _control_solution(earlier)

    def is_same_model(self, other: Snapshot) -> bool:
        return isinstance(other, ControlInstance) and state_the_same(self.statement, other.statement)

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
    """The snapshot of a model with these parameter values, and with an earlier solution as its guess."""
    start = None if warm_start is None else _control_solution(warm_start)
    problem, earlier = apply_start(model.problem(overrides), start)
    return ControlInstance(
        name=model.name,
        tolerance=model.tolerance,
        statement=problem,
        warm_start=earlier,
        is_warm_started=start is not None,
    )


def _control_solution(earlier: Solution) -> ControlSolution:
    if not isinstance(earlier, ControlSolution):
        raise InputError("warm_start: should be a result of an OptimalControl, as the model is one.")
    return earlier
