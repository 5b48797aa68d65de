"""The errors that every layer shares: those that are raised, and those that are measured."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Literal

Ending = Literal["infeasible", "unbounded", "limit", "failed", "unsupported"]
Optimality = Literal["feasible", "stationary", "global"]  # from the least to the most
BoundKind = Literal["proven", "claimed", "sampled"]

LONGEST_LIST = 30  # of the names that a message offers
GLOBAL_GAP = 1e-4  # the relative gap within which a solution is `global`, as is usual in branch and bound


class OrbitbenchError(Exception):
    """The base of every error that orbitbench raises on purpose."""


class InputError(OrbitbenchError, ValueError):
    """A user's mistake. The message names the place, the cause and the cure."""


class Stopped(OrbitbenchError):
    """Ends a formulation without a claim of success. The workbench turns it into a result.

    Args:
        status: `limit`, `failed`, `unsupported`, `infeasible` or `unbounded`.
        message: Why, and what to try.
        solution: The best answer so far, which is checked.
        certificate: Plain data that proves an `infeasible` claim to the problem's `check_certificate`.
    """

    def __init__(
        self,
        status: Ending,
        message: str,
        *,
        solution: Any = None,
        certificate: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.solution = solution
        self.certificate = certificate


@dataclass(frozen=True)
class Residual:
    """One measured violation.

    Attributes:
        name: What is violated.
        value: By how much. It passes at or under the tolerance, and never as NaN.
        tolerance: The largest value that passes.
        unit: Of the value and the tolerance.
    """

    name: str
    value: float
    tolerance: float
    unit: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.tolerance)


def relative_gap(objective: float, bound: float) -> float:
    """The distance between the two, over the larger of their magnitudes."""
    distance = abs(objective - bound)
    return distance / max(abs(objective), abs(bound)) if distance else 0.0


def suggest(name: str, known: Iterable[str]) -> str:
    """The cure for an unknown name, as a sentence: the nearest known one, or else a list of them."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    folded = name.casefold()
    extended = [c for c in by_folded if c.startswith(f"{folded}_")]
    if nearest := extended or get_close_matches(folded, by_folded, n=1):
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    names = list(by_folded.values())
    if not names:
        return "There are none to choose from."
    ending = ", ..." if len(names) > LONGEST_LIST else "."
    return f"Choose from: {', '.join(names[:LONGEST_LIST])}{ending}"
