"""What a formulation's steps hand to one another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.posed import Posed

AnInstance = TypeVar("AnInstance")
ASolution = TypeVar("ASolution")


@dataclass(frozen=True, eq=False)
class Task(Generic[AnInstance]):
    """A posed model to solve and read.

    Attributes:
        instance: The problem's instance.
        posed: Its model.
        start: Where the solver starts in place of the model's guess: values by name, or an earlier
            answer's `values`.
        parameters: Values by name, in place of those that the model's parameters have.
        pose: Poses another instance with the same formulation and options.
    """

    instance: AnInstance
    posed: Posed[Any]
    start: Any = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    pose: Callable[[AnInstance], Posed[Any]] | None = None

    def with_options(self, **options: Any) -> Self:
        """The same task, solved with these options in place of its own."""
        return replace(self, posed=replace(self.posed, options={**self.posed.options, **options}))


@dataclass(frozen=True, eq=False)
class Answer(Generic[ASolution]):
    """A problem's solution, not yet checked.

    Attributes:
        solution: What the checker gets.
        outcome: The solver's account, whose status says how the run ended.
        values: The model's values that the solution was read from; None if no model was solved.
        parameters: Those of the task that the values answer.
    """

    solution: ASolution
    outcome: Outcome = field(default_factory=lambda: Outcome("success"))
    values: Any = None
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def succeeded(self) -> bool:
        return self.outcome.status == "success"


# Raises `Stopped` where the solver returns no point.
Proceed = Callable[[Task[Any]], Answer[Any]]
