"""The clock, the history and the best point of one call."""

from dataclasses import replace
from math import inf, isfinite
from time import perf_counter

from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.interrupts import interrupted
from orbitbench.solvers.support.meter import OutOfTime

__all__ = ["FEASIBLE", "NOT_FINITE", "TIME_LIMIT", "OutOfTime", "Progress"]

FEASIBLE = 1e-9  # the violation that a best point may have: well within the checker's tolerance
AS_GOOD = 1e-9  # a relative difference of objectives that is not worth losing the multipliers for
NOT_FINITE = "the objective or a constraint is not a finite number at the guess"
TIME_LIMIT = "time limit"


class Progress:
    """Watches one call.

    Attributes:
        deadline: The reading of `time.perf_counter` at which it must end.
        best: The feasible point of least objective among those noted.
        least: Its objective.
        history: One value for each iteration.
        tally: The harness's count of the call.
    """

    def __init__(self, program: Program, settings: Settings) -> None:
        self.program = program
        self.settings = settings
        self.tally = settings.tally_for(program)
        self.deadline = settings.deadline()
        self.best: Vector | None = None
        self.least = inf
        self.history: list[float] = []

    def must_stop(self) -> bool:
        """Whether time is up, or Ctrl-C was pressed."""
        return perf_counter() > self.deadline or interrupted()

    def note(self, x: Vector, f: float, g: Vector) -> None:
        """Keep this point, with objective f and constraint values g, if it is the best feasible one."""
        if f < self.least and isfinite(f) and self._is_feasible(x, g):
            self.best, self.least = x.copy(), f

    def record(self, value: float) -> None:
        """End an iteration of a method that prints nothing itself."""
        self.history.append(float(value))
        self.tally.end_iteration(value)
        if self.settings.verbose:
            print(f"{len(self.history):6d}  {value: .12e}", flush=True)

    def conclude(self, outcome: Outcome) -> Outcome:
        """The outcome with its point within the bounds, and at a limit with the best feasible point.

        In raw mode the point stays as it came back.
        """
        program = self.program
        if outcome.solver_status == TIME_LIMIT:
            outcome = replace(outcome, cause="time")
        if self.settings.is_raw or outcome.x is None:
            return outcome
        x = outcome.x.clip(program.lower, program.upper)
        if outcome.status != "limit" or self.best is None or self._is_as_good_as_best(x):
            return outcome if x.tobytes() == outcome.x.tobytes() else replace(outcome, x=x)
        best = self.best.clip(program.lower, program.upper)
        return replace(outcome, x=best, multipliers=None, bound_multipliers=None)

    def _is_as_good_as_best(self, x: Vector) -> bool:
        if not self.program.is_symbolic:  # an evaluation may be dear, and would go uncounted
            return False
        f, g = self.program.evaluate(x)
        return self._is_feasible(x, g) and f.sum() <= self.least + AS_GOOD * abs(self.least)

    def _is_feasible(self, x: Vector, g: Vector) -> bool:
        program = self.program
        meets_rows = _is_within(g, program.constraint_lower, program.constraint_upper)
        return meets_rows and _is_within(x, program.lower, program.upper)


def _is_within(values: Vector, lower: Vector, upper: Vector) -> bool:
    return bool(((lower - FEASIBLE <= values) & (values <= upper + FEASIBLE)).all())
