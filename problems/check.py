"""A checker's verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from orbitbench.modeling.errors import Residual

__all__ = ["BoundKind", "Check", "Residual"]

BoundKind = Literal["proven", "sampled"]


@dataclass(frozen=True)
class Check:
    """The residuals of a solution, with its objective and bound as the checker computes them.

    `note` says where the check is weaker than usual.
    """

    residuals: Sequence[Residual] = ()
    objective: float | None = None
    bound: float | None = None
    bound_kind: BoundKind | None = None
    note: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.residuals) and all(residual.passed for residual in self.residuals)

    @property
    def gap(self) -> float | None:
        """The relative distance from an accepted objective to the bound."""
        if self.objective is None or self.bound is None or not self.passed:
            return None
        distance = abs(self.objective - self.bound)
        return distance / max(abs(self.objective), abs(self.bound)) if distance else 0.0
