"""Either-or rules on variables that no constraint function states: ordered sets and semi-continuity."""

from dataclasses import dataclass
from typing import Literal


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
