"""The functions of a program: CasADi expressions, or Python code."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitbench.modeling.expressions.lifting import Lifted, bent_rows, lift

Vector = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Symbolic:
    """Objective `f` and constraints `g` as CasADi expressions (SX or MX) of the columns `x` and `p`.

    The programs of a sweep share one body, so backends keep what they build from it in `cache`.
    A second-order cone is an ordinary row, norm(v) - t <= 0, and is found in the expression graph.
    A body may bring its own `derivatives`, and is then never expanded: `grad_f` (x, p) -> (f, gradient),
    `jac_g` (x, p) -> (g, Jacobian) and `hess_lag` (x, p, lam_f, lam_g) -> upper triangle.
    """

    x: Any
    p: Any
    f: Any
    g: Any
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)
    derivatives: Mapping[str, ca.Function] = field(default_factory=dict, repr=False)

    @cached_property
    def function(self) -> ca.Function:
        return ca.Function("program", [self.x, self.p], [self.f, self.g])

    @cached_property
    def bent(self) -> NDArray[np.bool_]:
        return bent_rows(self)

    @cached_property
    def lifted(self) -> Lifted | None:
        return lift(self)

    @cached_property
    def objectives(self) -> int:
        return int(self.f.numel())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Symbolic":
        """A body never changes, and the solvers in its cache cannot be copied."""
        return self

    def evaluate(self, x: Vector, p: Vector) -> tuple[Vector, Vector]:
        f, g = self.function(x, p)
        return f.full().ravel(), g.full().ravel()

    @property
    def is_transcription(self) -> bool:
        """Whether it comes from a control problem, which brings its own derivatives and its own units."""
        return bool(self.derivatives)

    @property
    def matrices(self) -> Any:
        """Its `QuadraticRows` if it came as matrices, in which case it builds its expressions on demand."""
        return None

    def in_units(self, x: Vector, g: Vector, f: float) -> "Symbolic":
        """The same functions where the variables, the constraints and the objective have these units."""
        objective, rows = self.function(self.x * x, self.p)
        return Symbolic(self.x, self.p, objective / f, rows / g if g.size else rows)

    def raise_failure(self) -> None:
        """Raise what Python code within the body raised while a library called it."""


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A Python function of a point that returns the objectives, then the constraint values.

    A system of equations has no objective: `objectives` is 0.
    """

    function: Callable[[Vector], ArrayLike]
    objectives: int = 1

    def evaluate(self, x: Vector, p: Vector) -> tuple[Vector, Vector]:
        values = np.atleast_1d(np.asarray(self.function(x), dtype=float))
        return values[: self.objectives], values[self.objectives :]
