"""What the instances of users' models have in common."""

from abc import abstractmethod
from typing import Any

from orbitbench.problems.schema import Instance, Solution


class Snapshot(Instance):
    """A model as it stood at one moment. Later changes to the model leave it alone."""

    name: str

    @abstractmethod
    def as_model(self) -> Any:
        """A model that states the same, and that can be changed and solved."""

    @abstractmethod
    def solution_of(self, values: Any) -> Solution:
        """This model's solution, from the values that `solve_model` gave."""

    @abstractmethod
    def start_from(self, earlier: Solution) -> Any:
        """An earlier solution as the `start` of `solve_model`."""

    @abstractmethod
    def is_same_model(self, other: "Snapshot") -> bool:
        """Whether both state the same, their guesses aside."""
