"""The one solver-neutral form that every model becomes and every backend takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float64]
Kind = Literal["linear", "conic", "smooth", "black-box"]


@dataclass(frozen=True, eq=False)
class Symbolic:
    """Objective `f` and constraints `g` as CasADi expressions (SX or MX) of the columns `x` and `p`.

    The programs of a sweep share one body, so backends keep what they build from it in `cache`.
    """

    x: Any
    p: Any
    f: Any
    g: Any
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def function(self) -> ca.Function:
        return ca.Function("program", [self.x, self.p], [self.f, self.g])

    @cached_property
    def kind(self) -> Kind:
        return "linear" if ca.is_linear(ca.vertcat(self.f, self.g), self.x) else "smooth"

    @property
    def objectives(self) -> int:
        return int(self.f.numel())

    def evaluate(self, x: Vector, p: Vector) -> tuple[Vector, Vector]:
        f, g = self.function(x, p)
        return f.full().ravel(), g.full().ravel()


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A Python function of a point that returns the objectives, then the constraint values."""

    function: Callable[[Vector], ArrayLike]
    objectives: int = 1
    kind: Kind = field(default="black-box", init=False)

    def evaluate(self, x: Vector, p: Vector) -> tuple[Vector, Vector]:
        values = np.atleast_1d(np.asarray(self.function(x), dtype=float))
        return values[: self.objectives], values[self.objectives :]


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize f(x) with lower <= x <= upper and constraint_lower <= g(x) <= constraint_upper.

    A program always minimizes: `maximize` only records that f is the negative of the user's objective.
    `variables` and `constraints` name slices of x and g. `dual_guess` and `bound_dual_guess` warm-start
    the backends that can use them. `dataclasses.replace` gives a variant that shares the body.
    """

    body: Symbolic | BlackBox
    lower: Vector
    upper: Vector
    guess: Vector
    integer: NDArray[np.bool_]
    constraint_lower: Vector
    constraint_upper: Vector
    parameters: Vector = field(default_factory=lambda: np.empty(0))
    variables: Mapping[str, slice] = field(default_factory=dict)
    constraints: Mapping[str, slice] = field(default_factory=dict)
    maximize: bool = False
    dual_guess: Vector | None = None
    bound_dual_guess: Vector | None = None

    @classmethod
    def black_box(
        cls,
        function: Callable[[Vector], ArrayLike],
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        guess: ArrayLike | None = None,
        integer: ArrayLike = False,
        objectives: int = 1,
        constraint_bounds: Sequence[tuple[float, float]] = (),
    ) -> "Program":
        """A program over a box. `function` returns the objectives, then one value per constraint."""
        low, high = np.atleast_1d(np.asarray(lower, float)), np.atleast_1d(np.asarray(upper, float))
        limits = np.asarray(constraint_bounds, float).reshape(-1, 2)
        return cls(
            BlackBox(function, objectives),
            low,
            high,
            (low + high) / 2 if guess is None else np.atleast_1d(np.asarray(guess, float)),
            np.broadcast_to(np.asarray(integer, bool), low.shape),
            limits[:, 0],
            limits[:, 1],
        )

    @property
    def kind(self) -> Kind:
        return self.body.kind

    @property
    def has_integers(self) -> bool:
        return bool(self.integer.any())

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        """The objectives and the constraint values at a point."""
        return self.body.evaluate(x, self.parameters)
