"""The clock, the counts and the best point of one solve."""

from dataclasses import replace
from math import inf, isfinite
from time import perf_counter

from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.interrupts import interrupted

FEASIBLE = 1e-9
NOT_FINITE = "the objective or a constraint is not a finite number at the guess"


class OutOfTime(Exception):
    """Leaves a library from within a callback."""


class Progress:
    """`best` is the feasible point of least objective among those noted."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self.deadline = settings.deadline()
        self.verbose = settings.verbose
        self.best: Vector | None = None
        self.least = inf
        self.history: list[float] = []
        self._lower = program.constraint_lower - FEASIBLE
        self._upper = program.constraint_upper + FEASIBLE
        self.program = program

    def must_stop(self) -> bool:
        return perf_counter() > self.deadline or interrupted()

    def note(self, x: Vector, f: float, g: Vector) -> None:
        if f < self.least and isfinite(f) and ((self._lower <= g) & (g <= self._upper)).all():
            lower, upper = self.program.lower, self.program.upper
            if ((lower - FEASIBLE <= x) & (x <= upper + FEASIBLE)).all():
                self.best, self.least = x.copy(), f

    def record(self, value: float) -> None:
        """End an iteration of a method that prints nothing itself."""
        self.history.append(float(value))
        if self.verbose:
            print(f"{len(self.history):6d}  {value: .12e}", flush=True)

    def conclude(self, outcome: Outcome) -> Outcome:
        """At a limit, the best feasible point takes the place of the last one."""
        if outcome.status != "limit" or self.best is None:
            return outcome
        best = self.best.clip(self.program.lower, self.program.upper)
        return replace(outcome, x=best, multipliers=None, bound_multipliers=None)
