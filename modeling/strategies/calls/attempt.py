"""What the steps around a call hand to one another, and which of them a solver gets."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.strategies.loop import Step

if TYPE_CHECKING:
    from orbitbench.modeling.program import Program


@dataclass(frozen=True)
class Aids:
    """The reductions and steps that a solver needs. A user's solver has none.

    Attributes:
        lift_norms: It needs derivatives everywhere, so it gets the reduction `lift-norms`.
        stages: It factors stage by stage, so it gets the reduction `stages`.
        scale: Its first step is as long as the gradient, so a steep objective is flattened.
        accept: It may stall at an optimum, short of the tolerance that we ask for.
        restart: It may stop short of an optimum, and get further from a fresh start there.
        fallbacks: For `retry`, options to try in turn after a failure.
        polisher: For `polish`, the local solver that finishes its point.
        searches: It samples a box. Any other solver with a polisher is a branch and bound.
        is_global: It branches to the global optimum, so that a polish must not lead to another.
        confirm: It may claim that there is no optimum without proving it.
    """

    lift_norms: bool = False
    stages: bool = False
    scale: bool = False
    accept: bool = False
    restart: bool = False
    fallbacks: tuple[Mapping[str, Any], ...] = ()
    polisher: str = ""
    searches: bool = False
    is_global: bool = False
    confirm: bool = False

    @cached_property
    def outer_steps(self) -> list[Step]:
        """The steps on the program as it was posed, the outermost first."""
        for_trees = "polish_global_tree" if self.is_global else "polish_branch_and_bound"
        polish = "polish_search" if self.searches else for_trees
        return _select_steps((self.confirm, "confirm", "confirm_claim"), (self.polisher, "polish", polish))

    @cached_property
    def inner_steps(self) -> list[Step]:
        """The steps on the program with its norms lifted, the outermost first."""
        return _select_steps(
            (self.fallbacks, "retry", "retry_with_fallbacks"),
            (self.stages, "retry", "retry_with_longer_stages"),
            (self.restart, "restart", "restart_until_optimal"),
            (self.accept, "accept", "accept_optimal_stall"),
            (self.scale, "scale", "flatten_objective"),
        )


def _select_steps(*rows: tuple[object, str, str]) -> list[Step]:
    """The steps of the rows (is wanted, name, function). Each is imported on first use, from its own file."""
    return [Step(name, f"{__package__}.{name}:{function}") for is_wanted, name, function in rows if is_wanted]


@dataclass(frozen=True, eq=False)
class Attempt:
    """A call that is to be made.

    Attributes:
        program: What to solve.
        solver: The backend's full name.
        aids: What that backend needs.
        options: The user's native options, which no step overrides.
        tuning: A step's native options, which override the backend's defaults.
        will_be_polished: Whether a local solver finishes the point.
        shortest_stage: The fewest variables of a stage, in place of the reduction's default.
        evaluations: Those of a black box that a step spent to prepare the call, which count as the call's.
    """

    program: Program
    solver: str
    aids: Aids
    options: Mapping[str, Any]
    tuning: Mapping[str, Any] = field(default_factory=dict)
    will_be_polished: bool = False
    shortest_stage: int | None = None
    evaluations: int = 0

    def fell_short(self, outcome: Outcome) -> bool:
        """Whether the solver gave up, or ran into a limit that cannot be the user's."""
        if outcome.status == "limit":
            return not self.options and outcome.cause != "time"
        return outcome.status == "failed"


Proceed = Callable[[Attempt], Outcome]
