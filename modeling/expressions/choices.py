"""Either-or rules on variables that no constraint function states: ordered sets and semi-continuity."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class OrderedSet:
    """A special ordered set: at most `order` of its members are not zero, and those are neighbors.

    Attributes:
        name: What its file calls it.
        order: 1 or 2.
        members: The variables' places in x, in the set's order.
    """

    name: str
    order: Literal[1, 2]
    members: tuple[int, ...]


@dataclass(frozen=True)
class SemiContinuous:
    """The variable at this place in x is zero, or else lies between `lower` and `upper`."""

    variable: int
    lower: float
    upper: float


Choice = OrderedSet | SemiContinuous


def held_bounds(choices: Iterable[Choice], x: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    """Narrow `lower` and `upper`, in copies, so that each choice stays as it is, or most nearly is, at x."""
    lower, upper = lower.copy(), upper.copy()
    for choice in choices:
        if isinstance(choice, OrderedSet):
            members = np.array(choice.members)
            run_sizes = np.convolve(np.abs(x[members]), np.ones(choice.order), "valid")
            first = run_sizes.argmax()  # of the neighbors that may stay nonzero
            zero = np.r_[members[:first], members[first + choice.order :]]
            lower[zero], upper[zero] = np.maximum(lower[zero], 0), np.minimum(upper[zero], 0)
        else:
            place = choice.variable
            is_on = abs(x[place] - np.clip(x[place], choice.lower, choice.upper)) < abs(x[place])
            least, most = (choice.lower, choice.upper) if is_on else (0.0, 0.0)
            lower[place], upper[place] = max(lower[place], least), min(upper[place], most)
    return lower, upper
