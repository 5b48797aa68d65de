"""A snapshot of a user's model. It becomes plain data only when it is stored."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import InstanceOf, ValidationError

from orbitbench.modeling.control.declaring.display import lines
from orbitbench.modeling.control.optimal_control import ControlModel
from orbitbench.modeling.control.phases import PhasedProblem
from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.control.starting.warm_start import apply_start
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.expressions.printing import as_html, as_latex, as_text
from orbitbench.problems.schema import Solution
from orbitbench.user_models.control.solution import ControlAnswer, ControlSolution, PhasedSolution
from orbitbench.user_models.control.storage import one_phase, several_phases
from orbitbench.user_models.snapshot import Snapshot


class ControlInstance(Snapshot):
    """An `OptimalControl` or a `Multiphase` as it stood when it was handed over.

    Attributes:
        tolerance: Of the check, relative to each quantity's magnitude.
        statement: The model in its standard form, with its parameter values.
        warm_start: For each phase, the mesh and multipliers of an earlier solution, if it had them.
        is_warm_started: Whether an earlier solution has replaced the model's guess.
    """

    problem: Literal["optimal-control"] = "optimal-control"
    tolerance: float
    statement: InstanceOf[ControlProblem] | InstanceOf[PhasedProblem]
    warm_start: list[InstanceOf[Guess]] | None = None
    is_warm_started: bool = False

    @property
    def phases(self) -> tuple[ControlProblem, ...]:
        return self.statement.phases if isinstance(self.statement, PhasedProblem) else (self.statement,)

    @property
    def maximizes(self) -> bool:
        return self.phases[0].equations.maximize

    def to_data(self) -> dict[str, Any]:
        return {
            "problem": self.problem,
            "format": self.format,
            **self._storage.store(self.statement, self.tolerance),
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any], folder: Path | None = None) -> Self:
        """A key beside the stored ones that is a parameter's name overrides that parameter."""
        storage: Any = several_phases if "phases" in data else one_phase
        parameters = data.get("parameters")
        fields = storage.StoredModel.model_fields.keys()
        names = parameters.keys() - fields if isinstance(parameters, Mapping) else set()
        stored = storage.StoredModel.from_data(
            {key: value for key, value in data.items() if key not in names}
        )
        overrides = {name: data[name] for name in names if name in data}
        model = storage.restore(stored)
        return cls(name=model.name, tolerance=model.tolerance, statement=model.problem(overrides))

    @property
    def _storage(self) -> Any:
        """The module that stores this kind of model."""
        return several_phases if isinstance(self.statement, PhasedProblem) else one_phase

    def as_model(self) -> ControlModel:
        return self._storage.redeclare(self.statement, self.tolerance)

    def solution_of(self, values: Any) -> ControlAnswer:
        try:
            if isinstance(self.statement, PhasedProblem):
                return PhasedSolution.of(values, self.statement)
            return ControlSolution.of(values, self.statement.equations)
        except ValidationError:
            outcome = values.outcome
            raise Stopped(
                "limit" if outcome.status == "limit" else "failed",
                f"The solver ended at a point where the model is not finite ({outcome.solver_status}). "
                "Give a guess, or bounds, that keep every expression defined.",
            ) from None

    def start_from(self, earlier: Solution) -> ControlSolution | PhasedSolution:
        return _require_control_solution(earlier)

    def is_same_model(self, other: Snapshot) -> bool:
        if not isinstance(other, ControlInstance) or other._storage is not self._storage:
            return False
        return self._storage.state_the_same(self.statement, other.statement)

    def __repr__(self) -> str:
        kind = "Multiphase" if isinstance(self.statement, PhasedProblem) else "OptimalControl"
        return as_text(f"{kind} '{self.name}'", lines(self.statement, latex=False))

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self.name, lines(self.statement, latex=False))

    def _repr_latex_(self) -> str:
        return as_latex(lines(self.statement, latex=True))


def adapt(model: ControlModel, overrides: Mapping[str, Any], warm_start: Solution | None) -> ControlInstance:
    """The snapshot of a model with these parameter values, and with an earlier solution as its guess."""
    start = None if warm_start is None else _require_control_solution(warm_start)
    problem, earlier = apply_start(model.problem(overrides), start)
    return ControlInstance(
        name=model.name,
        tolerance=model.tolerance,
        statement=problem,
        warm_start=earlier,
        is_warm_started=start is not None,
    )


def _require_control_solution(earlier: Solution) -> ControlSolution | PhasedSolution:
    if not isinstance(earlier, ControlSolution | PhasedSolution):
        raise InputError(
            "warm_start: should be a result of an OptimalControl or a Multiphase, as the model is one."
        )
    return earlier
