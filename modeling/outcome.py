"""What a backend returns, and the `solve` function through which methods and steps get it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import TYPE_CHECKING, Any, Literal, Protocol

from orbitbench.modeling.errors import Optimality, Stopped

if TYPE_CHECKING:
    from contextlib import AbstractContextManager

    from orbitbench.modeling.program import Kind, Program, Vector
    from orbitbench.modeling.strategies.record import Call, Mode, StartRecord

Claim = Literal["success", "infeasible", "unbounded", "limit", "failed"]
Cause = Literal[
    "time",
    "generations",
    "open-gap",
    "hung",
    "no-feasible-point",
    "no-optimum",
    "unbounded-if-feasible",
    "cuts",
]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solver's own account of one program, which it minimized. Nothing here has been checked.

    Attributes:
        status: The claim. `infeasible` and `unbounded` mean proven; a solver that gives up has `failed`.
        x: The point reached, converged or not.
        multipliers: For each constraint, the derivative of the least f by its active bound.
        bound_multipliers: The same for each variable.
        solver_status: The library's own word.
        bound: A proven lower bound on f.
        front: With several objectives, one nondominated point a row.
        iterations: As the library counts them.
        evaluations: Of the objective.
        history: f by iteration.
        claims: What success claims of the point, as the backend declares it.
        program: The program that was solved. The caller of the backend sets it.
        options: Every option that the library was given, where those are more than the user's.
        cause: Why it ended as `limit` or `failed`, where a step can act on that. `no-optimum` is the
            library's unproven word, and `unbounded-if-feasible` lacks only a feasible point. `cuts` marks
            any end of a search whose cuts may have lost the optimum.
            `open-gap` is a tree that ended at our limit, not the user's, with its bound short of its point.
        nearly_feasible: A search's best point, which may miss the equations by a little, for the polish.
        surrogate: For a black box, the same outcome of a smooth program with the same values and slopes at x,
            on which the optimality conditions can be tested.
        remark: What a step has to tell the user about a success, in whole sentences.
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
    program: Program | None = field(default=None, repr=False)
    options: Mapping[str, Any] | None = field(default=None, repr=False)
    cause: Cause | None = None
    nearly_feasible: Vector | None = field(default=None, repr=False)
    surrogate: Outcome | None = field(default=None, repr=False)
    remark: str = ""
    claims: Optimality = "feasible"

    @property
    def point(self) -> Vector:
        """The point reached, converged or not. Ends the formulation if there is none."""
        if self.x is None or self.is_proof:
            status = "failed" if self.status == "success" else self.status
            raise Stopped(status, f"The solver returned no solution ({self.solver_status or self.status}).")
        return self.x

    @property
    def is_proof(self) -> bool:
        """Whether it claims that the program has no optimum."""
        return self.status in ("infeasible", "unbounded")

    @property
    def claims_optimum(self) -> bool:
        """Whether the solver says that its point is an optimum, if only a local one."""
        return self.status == "success" and self.claims != "feasible"

    @property
    def global_bound(self) -> float | None:
        """The solver's bound, where it is one on the whole program and the checker has none of its own."""
        program = self.program
        if program is None or self.bound is None or not isfinite(self.bound):
            return None
        if program.kind in ("linear", "conic"):
            return self.bound if program.has_integers else None
        return self.bound if self.claims == "global" else None

    @property
    def optimal_multipliers(self) -> tuple[Vector | None, Vector | None]:
        """Those of the rows and of the bounds, at the optimum of a continuous program with one objective."""
        program = self.program
        if self.status != "success" or self.multipliers is None or program is None:
            return None, None
        if program.has_integers or program.body.objectives > 1:
            return None, None
        return self.multipliers, self.bound_multipliers

    def select(self, program: Program, variables: Any, rows: Any) -> Outcome:
        """As the outcome of a program whose variables and rows have these places in the solved one."""
        return replace(
            self,
            program=program,
            x=None if self.x is None else self.x[variables],
            multipliers=None if self.multipliers is None else self.multipliers[rows],
            bound_multipliers=None if self.bound_multipliers is None else self.bound_multipliers[variables],
        )

    def __getitem__(self, variable: str) -> Vector:
        """The values of the variable of this name."""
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
    """The run, as a method or a step sees it: the chosen solver, the seed, the clock and the record."""

    seed: int
    mode: Mode
    asker: str

    def __call__(self, program: Program) -> Outcome:
        """Solve within the time that remains. Ends the run as `unsupported` if the solver cannot."""

    def delegate(self, solver: str, program: Program, tuning: Mapping[str, Any] | None = None) -> Outcome:
        """Solve with a solver that a step brings, and the step's native options in place of the user's."""

    @property
    def named(self) -> object | None:
        """The solver that the user named, or None: for a method that otherwise brings its own."""

    @property
    def solver_options(self) -> Mapping[str, Any]:
        """The native options that the user gave the solver."""

    def takes(self, kind: Kind) -> bool:
        """Whether the chosen solver accepts this kind of program; always true when none was named."""

    def remaining_s(self) -> float:
        """Seconds until the run's time limit; infinite without one, and zero once no evaluation is left."""

    def remaining_evaluations(self, variables: int) -> float:
        """What is left of `max_evaluations`, for a model of this size; infinite without that limit."""

    def add_start(self, start: StartRecord) -> None:
        """Put one of several starts on record, for `result.starts`."""

    def rest_on(self, outcome: Outcome) -> None:
        """Name the outcome that the answer comes from, where it is not the last one.

        That outcome's status says how the method ended. A method that judges its own ending, or calls no
        solver, may pass one of its own making, with its iteration count and history.
        """

    def allows(self, step: str) -> bool:
        """Whether this step may act."""

    def note(self, step: str) -> None:
        """Put on record that this step or reduction has acted."""

    def add(self, call: Call) -> None:
        """Put on record a call that a method made to a library itself."""

    def asked_by(self, step: str) -> AbstractContextManager[None]:
        """Put the calls made within down to this step."""
