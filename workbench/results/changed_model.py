"""The part of a result that holds a posed model which the user changed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from orbitbench.modeling.errors import InputError
from orbitbench.problems.schema import Instance, Solution
from orbitbench.registry import find_problem
from orbitbench.run.targets import instance_from_data, located
from orbitbench.user_models import MODEL_KINDS


@dataclass(frozen=True, eq=False)
class ChangedModel:
    """A formulation's model as it was solved, and its own solution.

    Attributes:
        stated: The model. A stored one stays plain data until it is needed.
        solution: By the model's own names; None if the solver gave no point.
    """

    stated: Instance | Mapping[str, Any]
    solution: Any

    @cached_property
    def instance(self) -> Any:
        """The model as an instance of its own kind, which prints as its equations."""
        if isinstance(self.stated, Instance):
            return self.stated
        with located("changed_model.instance"):
            return instance_from_data(self.stated, None)

    def to_data(self) -> dict[str, Any]:
        return {
            "instance": self.stated.to_data() if isinstance(self.stated, Instance) else self.stated,
            "solution": None if self.solution is None else self.solution.to_data(),
        }

    @classmethod
    def from_data(cls, instance: Mapping[str, Any], solution: Mapping[str, Any] | None) -> "ChangedModel":
        kind = instance.get("problem")
        if not isinstance(kind, str) or kind not in MODEL_KINDS:
            raise InputError(f"changed_model.instance.problem: should be one of {', '.join(MODEL_KINDS)}.")
        with located("changed_model.solution"):
            read: Solution | None = (
                None if solution is None else find_problem(kind).solution.from_data(solution)
            )
        return cls(instance, read)
