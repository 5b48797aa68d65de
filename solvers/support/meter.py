"""The harness's own count of a run's evaluations, their limit, and their trace.

A run has one `Meter`, and each call of a backend a `Tally`. With no limit and no trace a tally only counts.
"""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf, isfinite, nan
from numbers import Real
from operator import attrgetter
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

from orbitbench.modeling.errors import InputError

if TYPE_CHECKING:
    from orbitbench.modeling.outcome import Outcome
    from orbitbench.modeling.program import Program, Vector

MOST_EVALUATIONS = 10**15  # which JSON's readers still hold exactly
EVALUATION_LIMIT = "max_evaluations"  # in place of a library's own word
MULTIPLE = re.compile(r"(\d{1,9})?[*x]?\(n\+1\)")
# These steps pose helper programs, whose objectives say nothing of the run's progress.
UNTRACED_STEPS = ("confirm", "certify")
HOPELESS = 1e-3  # a violation that is not worth showing to the checker


class OutOfTime(Exception):
    """Leaves a library from within a callback.

    Attributes:
        outcome: What the call had reached by then, if whoever stopped it knows.
    """

    def __init__(self, outcome: Outcome | None = None) -> None:
        super().__init__()
        self.outcome = outcome


class OutOfEvaluations(OutOfTime):
    """The same, at the limit of evaluations."""


@dataclass(frozen=True)
class Budget:
    """A limit of evaluations: `count`, times n + 1 if it `scales` with the number of variables."""

    count: int
    scales: bool = False

    @classmethod
    def read(cls, given: Any) -> Budget | None:
        """A user's `max_evaluations`, or an `InputError` with the cure. None is no limit."""
        if given is None:
            return None
        text = given.replace(" ", "") if isinstance(given, str) else ""
        multiple = MULTIPLE.fullmatch(text)
        count = int(multiple[1] or 1) if multiple else int(text[:20]) if text.isdecimal() else given
        is_number = isinstance(count, Real) and not isinstance(count, bool)
        if not (is_number and 1 <= float(count) <= MOST_EVALUATIONS and count == int(count)):
            raise InputError(
                f'max_evaluations: should be a positive whole number, or a multiple such as "100 (n + 1)", '
                f"not {given!r}."
            )
        return cls(int(count), scales=multiple is not None)


class TraceRow(NamedTuple):
    """A point of a run, in its model's units and sense. `violation` is its largest, in absolute terms."""

    evaluations: int
    time_s: float
    objective: float
    violation: float


class Meter:
    """The limit and the trace of one run.

    Attributes:
        limit: The most evaluations. A multiple of n + 1 is None until the first program tells n.
        evaluations: Those of the calls that have ended.
        is_spent: Whether the limit has stopped something.
        rows: The trace; None if it is off.
        start_objective: At the first program's guess, for a trace.
        elapsed_s: The run's clock.
    """

    def __init__(self, budget: Budget | None = None, trace: bool = False) -> None:
        self.budget = budget
        self.limit = None if budget is None or budget.scales else budget.count
        self.evaluations = 0
        self.is_spent = False
        self.rows: list[TraceRow] | None = [] if trace else None
        self.start_objective: float | None = None
        self.elapsed_s: Callable[[], float] = perf_counter

    def remaining(self, variables: int) -> float:
        """How many evaluations are left. The first to ask says how many variables the run has."""
        if self.budget is None:
            return inf
        if self.limit is None:
            self.limit = self.budget.count * (variables + 1)
        return self.limit - self.evaluations


class _Point(NamedTuple):
    x: Vector
    f: float
    violation: float


class Tally:
    """The counts of one call, and its best points if the run has a limit or a trace.

    Args:
        program: The one that the backend got.
        meter: The run's. Default: one with no limit and no trace.
        step: Who asked for the call.
        spent: Evaluations that a step made to prepare it.

    Attributes:
        allowance: The most evaluations of this call.
        is_seen: Whether the backend's evaluations passed through here.
        is_on: Whether it needs to be shown each evaluation as it happens.
        is_spent: Whether it has refused one.
    """

    def __init__(self, program: Program, meter: Meter | None = None, step: str = "", spent: int = 0) -> None:
        self.program = program
        self.meter = meter = meter or Meter()
        self.evaluations, self.gradients, self.jacobians, self.hessians = spent, 0, 0, 0
        self.allowance = meter.remaining(program.lower.size)
        self.is_seen = self.is_spent = False
        self.is_on = meter.budget is not None or meter.rows is not None
        self._rows = None if step in UNTRACED_STEPS else meter.rows
        # No point here is as good as another in both objective and violation. The least violation is first.
        self._front: list[_Point] = []
        self._first: _Point | None = None
        self._latest: _Point | None = None
        self._is_latest_in_trace = False

    def __deepcopy__(self, memo: dict[int, Any]) -> Tally:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """It cannot count in another process, so a program travels there without it."""
        return type(None), ()

    def is_for(self, program: Program) -> bool:
        """False for a subproblem that a solver has made."""
        return program.body is self.program.body

    def evaluate(self, x: Vector, function: Callable[[Vector], Any]) -> Any:
        """Count an evaluation, make it with this function, and note its objectives and constraints.

        Raises:
            OutOfEvaluations: Instead, if none is left.
        """
        self.is_seen = True
        if self.evaluations >= self.allowance:
            self.is_spent = True
            raise OutOfEvaluations
        self.evaluations += 1
        if not self.is_on:
            return function(x)
        at = _copy(x)  # a black box may change its argument
        f, g = function(x)
        self._latest = self._measure(at, f, g)
        self._first = self._first or self._latest
        self._is_latest_in_trace = self._improves(self._latest) or self._first is self._latest
        if self._is_latest_in_trace:
            self._trace(self._latest)
        return f, g

    def end_iteration(self, objective: float) -> None:
        """Trace an iteration: at the latest point if that has this objective, or else at the best."""
        if self._rows is None or self._latest is None:
            return
        if self._latest.f != objective and self._front:
            self._trace(next((each for each in self._front if each.f == objective), self._front[0]))
        elif not self._is_latest_in_trace:
            self._trace(self._latest)
        self._is_latest_in_trace = False

    def end_iteration_at(self, x: Vector, objective: float, g: Vector) -> None:
        """Trace an iteration that ended at this point."""
        if self._rows is not None:
            self._trace_unless_last(self._measure(x, objective, g))

    def best_point(self) -> Vector | None:
        """The one of least objective that the checker finds feasible, or else the least infeasible."""
        from orbitbench.modeling.kkt.assessment import assess_feasibility  # a method may need no CasADi

        for point in reversed(self._front[1:]):
            if point.violation < HOPELESS and assess_feasibility(self.program, point.x).is_feasible:
                return point.x
        return self._front[0].x if self._front else None

    def close(self, x: Vector | None) -> None:
        """Add the call to the run's count, and end its trace with the point that it returned."""
        if self._rows is not None:
            with suppress(Exception):  # the call has met the same error, and reports it
                if self.meter.start_objective is None:
                    self.meter.start_objective = self._in_users_terms(self._recall(self.program.guess).f)
                if x is not None:
                    self._trace_unless_last(self._recall(x))
        self.meter.evaluations += self.evaluations
        self.meter.is_spent |= self.is_spent
        self.allowance, self.is_on, self._rows = inf, False, None  # a solver may have kept the program

    def _recall(self, x: Vector) -> _Point:
        """The point as it was seen, since an evaluation may be dear; or else evaluated now, uncounted."""
        for point in filter(None, [self._first, self._latest, *self._front]):
            if (point.x == x).all():
                return point
        return self._measure(x, *self.program.evaluate(x.copy()))

    def _measure(self, x: Vector, f: Any, g: Vector) -> _Point:
        import numpy as np

        program = self.program
        outside = np.maximum(program.lower - x, x - program.upper)
        if program.has_integers:
            outside = np.maximum(outside, program.integer * np.abs(x - x.round()))
        with np.errstate(invalid="ignore"):
            misses = np.concatenate(
                [outside * program.variable_units, program.violation(g) * program.row_units]
            )
        violation = float(misses.max(initial=0.0))
        return _Point(x, float(np.sum(f)), violation if violation >= 0 else inf)

    def _improves(self, point: _Point) -> bool:
        """Take a point into the front, unless another is at least as good in both respects."""
        front, violation = self._front, attrgetter("violation")
        place = bisect_right(front, point.violation, key=violation)
        if not isfinite(point.f + point.violation) or (place and front[place - 1].f <= point.f):
            return False
        end = place
        while end < len(front) and front[end].f >= point.f:
            end += 1
        front[bisect_left(front, point.violation, key=violation) : end] = [point]
        return True

    def _in_users_terms(self, f: float) -> float:
        is_single = self.program.body.objectives <= 1
        return float(self.program.in_sense(f * self.program.objective_unit)) if is_single else nan

    def _row(self, point: _Point) -> TraceRow:
        count = self.meter.evaluations + self.evaluations
        return TraceRow(count, self.meter.elapsed_s(), self._in_users_terms(point.f), point.violation)

    def _trace(self, point: _Point) -> None:
        if self._rows is not None:
            self._rows.append(self._row(point))

    def _trace_unless_last(self, point: _Point) -> None:
        row = self._row(point)
        if self._rows is not None and not (self._rows and self._rows[-1]._replace(time_s=row.time_s) == row):
            self._rows.append(row)


def _copy(x: Any) -> Vector:
    import numpy as np  # `orbitbench list` reads the table of solvers without it

    return np.array(x, float).ravel()
