"""A row in a problem's table of formulations and methods."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, Literal

from orbitbench.modeling.strategies.loop import Step

FormulationKind = Literal["formulation", "method"]


@dataclass(frozen=True)
class Formulation:
    """One way to solve a problem.

    A formulation is `pose(instance, *, option=default)`, which returns a `Posed` and calls no solver.
    A method is `run(instance, solve, *, option=default)`, which returns the problem's solution or raises
    `Stopped`. The annotated keyword-only arguments of either are its options.

    Attributes:
        name: As a user names it.
        run: The function, or its `module:name` to import on first use.
        summary: One line for lists.
        uses_solver: False for a method that never calls `solve`.
        seeded: Whether it draws from the run's seed itself.
        for_search: Whether it is the first choice of a global solver, which could take others but would not
            finish them.
        steps: What robust mode does around a formulation's model, the outermost first. Each gets a `Task`.
        if_infeasible: For a model that holds only some of the problem's solutions, as a grid does: the cure
            when a solver proves that it has none. The run is then `failed`, since that proves nothing of the
            problem.
    """

    name: str
    run: str | Callable[..., Any]
    summary: str = ""
    uses_solver: bool = True
    seeded: bool = False
    for_search: bool = False
    steps: tuple[Step, ...] = ()
    if_infeasible: str = ""

    @cached_property
    def function(self) -> Callable[..., Any]:
        return resolve_name(self.run) if isinstance(self.run, str) else self.run

    @cached_property
    def functions(self) -> tuple[Callable[..., Any], ...]:
        """Its own function and those of its steps, whose options together are its options."""
        return self.function, *(step.function for step in self.steps)

    @cached_property
    def kind(self) -> FormulationKind:
        """A method is told by its second argument, `solve`."""
        signature = inspect.signature(self.function)
        if "Posed" in str(signature.return_annotation):
            return "formulation"
        try:
            signature.bind_partial("instance", "solve")
        except TypeError:
            return "formulation"
        return "method"
