"""A checker's verdict."""

from collections.abc import Sequence
from dataclasses import dataclass

from orbitbench.modeling.errors import GLOBAL_GAP, BoundKind, Optimality, Residual, relative_gap

__all__ = ["BoundKind", "Check", "Optimality", "Residual"]


@dataclass(frozen=True)
class Check:
    """What a checker has shown of a solution.

    Attributes:
        residuals: What must hold for the solution to count at all. Optimality is not among them.
        objective: As the checker computes it.
        bound: No solution has a better objective.
        bound_kind: Whose word the bound is: `proven` by the checker, `claimed` by a solver, or `sampled`.
        note: Says where the check is weaker than usual.
        is_stationary: Whether the first-order conditions hold, with multipliers that the checker found.
        shortfall: A sentence on why no more than feasibility is shown: what fails and by how much, or why
            the checker cannot decide.
        refutes_duals: Whether the duals that came with the solution are wrong. That costs only them.
    """

    residuals: Sequence[Residual] = ()
    objective: float | None = None
    bound: float | None = None
    bound_kind: BoundKind | None = None
    note: str = ""
    is_stationary: bool = False
    shortfall: str = ""
    refutes_duals: bool = False

    @property
    def passed(self) -> bool:
        return bool(self.residuals) and all(residual.passed for residual in self.residuals)

    @property
    def gap(self) -> float | None:
        """The relative distance from an accepted objective to the bound."""
        if self.objective is None or self.bound is None or not self.passed:
            return None
        return relative_gap(self.objective, self.bound)

    @property
    def optimality(self) -> Optimality | None:
        """How much is shown: `global`, `stationary` or `feasible`. None unless the check has passed."""
        if not self.passed:
            return None
        if self.gap is not None and self.gap <= GLOBAL_GAP:
            return "global"
        return "stationary" if self.is_stationary else "feasible"
