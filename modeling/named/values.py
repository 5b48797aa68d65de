"""A solver's answer to a plain model, by the model's own names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from orbitbench.modeling.errors import Ending, Stopped, suggest
from orbitbench.modeling.named.named_program import NamedProgram
from orbitbench.modeling.outcome import Outcome

PROOFS = {
    "infeasible": "The solver proved that no point meets all the constraints. Relax one, or look for a slip.",
    "unbounded": "The solver proved that the objective improves without end. Add the bound that is missing.",
}


class Values(Mapping[str, Any]):
    """Each variable's value in its declared shape. Raises `Stopped` if the outcome holds no finite point.

    Attributes:
        named: The program that was solved.
        outcome: The solver's account of it.
        variables: The values by name.
    """

    def __init__(self, named: NamedProgram, outcome: Outcome) -> None:
        if outcome.status == "infeasible" or outcome.status == "unbounded":
            raise Stopped(outcome.status, PROOFS[outcome.status])
        if not all(part is None or np.isfinite(part).all() for part in outcome.optimal_multipliers):
            outcome = replace(outcome, multipliers=None, bound_multipliers=None)  # they cost only the duals
        if not np.isfinite(outcome.point).all():
            ending: Ending = "limit" if outcome.status == "limit" else "failed"
            raise Stopped(
                ending, "The solver's answer holds NaN or an infinity. Try another guess or solver."
            )
        self.named = named
        self.outcome = outcome
        self.variables = named.layout.variables.shaped(outcome.point)

    def __getitem__(self, name: str) -> Any:
        if name not in self.variables:
            raise KeyError(f"The model has no variable '{name}'. {suggest(str(name), self.variables)}")
        return self.variables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.variables)

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def succeeded(self) -> bool:
        return self.outcome.status == "success"

    @cached_property
    def duals(self) -> dict[str, Any] | None:
        """By constraint, the derivative of the model's optimum by the right-hand side, if the solver says."""
        rows, _ = self.outcome.optimal_multipliers
        if rows is None:
            return None
        return self.named.layout.constraints.shaped(self.named.program.in_sense(rows))

    @cached_property
    def bound_duals(self) -> dict[str, Any] | None:
        """By variable, the derivative of the model's optimum by its active bound, if the solver says."""
        _, bounds = self.outcome.optimal_multipliers
        if bounds is None:
            return None
        return self.named.layout.variables.shaped(self.named.program.in_sense(bounds))

    @property
    def solver_bound(self) -> float | None:
        """The solver's own bound on the optimum, as from branch and bound."""
        bound = self.outcome.global_bound
        return None if bound is None else float(self.named.program.in_sense(bound))
