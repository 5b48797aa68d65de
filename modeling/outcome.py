"""What a backend returns, and the `solve` function through which a formulation gets it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, Protocol

from orbitbench.modeling.errors import Stopped

if TYPE_CHECKING:
    from orbitbench.modeling.program import Kind, Program, Vector

Claim = Literal["success", "infeasible", "unbounded", "limit", "failed"]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solver's own account of one program, which it minimized. Nothing here has been checked.

    `infeasible` and `unbounded` mean proven; a local solver that gives up has `failed`. A multiplier is the
    derivative of the least f with respect to the active bound, of a constraint or of a variable. `history`
    holds f by iteration, `bound` a proven lower bound on f, and `front` one nondominated point per row.
    """

    status: Claim
    x: Vector | None = None
    multipliers: Vector | None = None
    bound_multipliers: Vector | None = None
    solver_status: str = ""
    bound: float | None = None
    front: Vector | None = None
    iterations: int | None = None
    evaluations: int | None = None
    history: Sequence[float] = ()
    program: Program | None = field(default=None, repr=False)  # set by `solve`

    @property
    def point(self) -> Vector:
        """The point reached, converged or not. Ends the formulation if there is none."""
        if self.x is None or self.status in ("infeasible", "unbounded"):
            status = "failed" if self.status == "success" else self.status
            raise Stopped(status, f"The solver returned no solution ({self.solver_status or self.status}).")
        return self.x

    def __getitem__(self, variable: str) -> Vector:
        assert self.program is not None
        return self.point[self.program.variables[variable]]

    def dual(self, constraint: str) -> Vector | None:
        """The derivative of the model's own objective, minimized or maximized, by the right-hand side."""
        assert self.program is not None
        if self.multipliers is None:
            return None
        rows = self.multipliers[self.program.constraints[constraint]]
        return -rows if self.program.maximize else rows


class Solve(Protocol):
    """A formulation's way to the chosen solver, and to the run's seed and clock."""

    seed: int

    def __call__(self, program: Program) -> Outcome:
        """Solve within the time that remains. Ends the run as `unsupported` if the solver cannot."""

    @property
    def named(self) -> object | None:
        """The solver that the user named, or None: for a method that otherwise brings its own."""

    def takes(self, kind: Kind) -> bool:
        """Whether the chosen solver accepts this kind of program; always true when none was named."""

    def remaining_s(self) -> float:
        """Seconds until the run's time limit; infinite without one."""

    def rest_on(self, outcome: Outcome) -> None:
        """Name the outcome that the answer comes from, where it is not the last one.

        That outcome's status says how the method ended. A method that judges its own ending, or calls no
        solver, may pass one of its own making, with its iteration count and history.
        """
