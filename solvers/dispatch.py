"""The `solve` function of one run: it runs a backend within its steps, and keeps the clock and the record."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from time import perf_counter
from typing import TYPE_CHECKING, Any, get_args

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.strategies.calls.attempt import Attempt
from orbitbench.modeling.strategies.loop import run_steps
from orbitbench.modeling.strategies.record import Call, Record
from orbitbench.solvers.backend import Backend, Settings
from orbitbench.solvers.registry import choose_backend, find_backend
from orbitbench.solvers.support.meter import EVALUATION_LIMIT, Meter, Tally

if TYPE_CHECKING:
    from orbitbench.modeling.program import Kind, Program

# Once time is up a solver is still started, so that it can hand back its first point.
SHORTEST_LIMIT_S = 1e-9
CLAIMS = get_args(Claim)


class Dispatcher(Record):
    """Implements `Solve` for one run. Importing a backend counts neither as time nor against the limit.

    A program passes through the backend's outer steps, `lift-norms`, its inner steps and `stages`.

    Args:
        named: The user's solver, or None for the best one for each program.
        settings: The user's options, the seed, the mode, and the time limit of the whole run.
        without: The steps that are switched off.
        asker: To whom a call is put down that no step asked for.
        now: The clock.
        meter: The limit of evaluations and the trace. Default: neither.

    Attributes:
        used: The backends that programs went to, by name. One that only a step called is not among them.
        decisive: The outcome whose status is the run's.
    """

    def __init__(
        self,
        named: Backend | None,
        settings: Settings,
        without: Iterable[str] = (),
        asker: str = "method",
        now: Callable[[], float] = perf_counter,
        meter: Meter | None = None,
    ) -> None:
        super().__init__(settings.mode, without, asker)
        self.seed = settings.seed
        self.named = named
        self.used: dict[str, Backend] = {}
        self.decisive: Outcome | None = None
        self._settings = settings
        self._now = now
        self._start = now()
        self.meter = meter or Meter()
        if self.meter.rows is not None:
            self.meter.elapsed_s = self.elapsed_s

    def __call__(self, program: Program) -> Outcome:
        if not hasattr(program, "body"):
            raise TypeError(f"solve takes a Program, as from model.program(), not a {type(program).__name__}")
        if program.choices:  # a method has handed on a file's program as it is
            return resolve_name("orbitbench.modeling.strategies.programs:solve_program")(program, self)
        if self.mode == "raw":
            program = replace(program, guess=program.typed_guess)
        backend = choose_backend(program, self.named)
        self.used[backend.name] = backend
        self.meter.remaining(program.lower.size)  # n is that of the program before any reduction
        self.decisive = self._solve(
            backend, Attempt(program, backend.name, backend.aids, self.solver_options)
        )
        return self.decisive

    def delegate(self, solver: str, program: Program, tuning: Mapping[str, Any] | None = None) -> Outcome:
        backend = find_backend(solver)
        return self._solve(backend, Attempt(program, backend.name, backend.aids, {}, tuning or {}))

    @property
    def solver_options(self) -> Mapping[str, Any]:
        return self._settings.options

    def takes(self, kind: Kind) -> bool:
        return self.named is None or kind in self.named.takes

    def elapsed_s(self) -> float:
        return self._now() - self._start

    def remaining_s(self) -> float:
        if self.meter.is_spent:
            return 0.0  # so every step that stops for the clock stops for this too
        limit = self._settings.time_limit_s
        return math.inf if limit is None else limit - self.elapsed_s()

    def remaining_evaluations(self, variables: int) -> float:
        return self.meter.remaining(variables)

    def rest_on(self, outcome: Outcome) -> None:
        self.decisive = outcome

    def _solve(self, backend: Backend, attempt: Attempt) -> Outcome:
        if not backend.is_loaded:
            before_imports = self._now()
            with suppress(ImportError):  # `backend.solve` explains it
                backend.function  # noqa: B018
            self._start += self._now() - before_imports
        return run_steps(backend.aids.outer_steps, attempt, self, partial(self._lift_norms, backend))

    def _lift_norms(self, backend: Backend, attempt: Attempt) -> Outcome:
        from orbitbench.modeling.reductions.lift_norms import LiftedNorms  # a method may need no CasADi

        program, steps = attempt.program, backend.aids.inner_steps
        work = partial(self._order_stages, backend)
        if not (backend.aids.lift_norms and LiftedNorms.accepts(program)):
            return run_steps(steps, attempt, self, work)
        self.note("lift-norms")
        lifted = LiftedNorms.of(program)
        outcome = run_steps(steps, replace(attempt, program=lifted.apply(program)), self, work)
        return lifted.restore(outcome, program)

    def _order_stages(self, backend: Backend, attempt: Attempt) -> Outcome:
        if not backend.aids.stages:
            return self._call(backend, attempt)
        from orbitbench.modeling.reductions.stages import Stages  # SciPy is slow to import

        stages = Stages.of(attempt.program, attempt.shortest_stage)
        if refusal := stages.refusal():
            raise Stopped("unsupported", f"{backend.name} {refusal}. casadi:ipopt can take it.")
        self.note("stages")
        outcome = self._call(backend, replace(attempt, program=stages.apply(attempt.program)))
        return stages.restore(outcome, attempt.program)

    def _call(self, backend: Backend, attempt: Attempt) -> Outcome:
        """Hand a program to a backend once, within the limits that remain, and put that on record."""
        program, has_limit = attempt.program, self._settings.time_limit_s is not None
        tally = Tally(program, self.meter, self.asker, attempt.evaluations)
        if tally.allowance <= 0:
            self.meter.is_spent = True
            return _end_at_evaluation_limit(Outcome("limit", program=program), tally)
        settings = replace(
            self._settings,
            options=attempt.options,
            time_limit_s=max(self.remaining_s(), SHORTEST_LIMIT_S) if has_limit else None,
            tuning=attempt.tuning,
            will_be_polished=attempt.will_be_polished,
            tally=tally,
        )
        started = self._now()
        outcome = _solve_counted(backend, program, settings, tally)
        solve_s = self._now() - started
        if program.is_symbolic:
            program.symbolic.raise_failure()
        if outcome.status == "limit" and outcome.cause is None and self.remaining_s() <= 0:
            outcome = replace(outcome, cause="time")
        if not tally.is_seen:
            tally.evaluations += int(outcome.evaluations or 0)
        tally.is_spent |= tally.evaluations > tally.allowance
        if tally.is_spent:
            outcome = _end_at_evaluation_limit(outcome, tally)
        tally.close(None if outcome.is_proof else outcome.x)

        is_counted = tally.is_seen or outcome.evaluations is not None
        call = Call(
            solver=backend.name,
            step=self.asker,
            options=dict(settings.options if outcome.options is None else outcome.options),
            variables=program.lower.size,
            constraints=program.constraint_lower.size,
            status=outcome.status,
            iterations=None if outcome.iterations is None else int(outcome.iterations),
            evaluations=tally.evaluations if is_counted else None,
            solve_s=solve_s,
            gradients=tally.gradients if tally.is_seen else None,
            jacobians=tally.jacobians if tally.is_seen else None,
            hessians=tally.hessians if tally.is_seen else None,
            counted_by="harness" if tally.is_seen else "solver" if is_counted else None,
        )
        self.add(call)
        return outcome


def _solve_counted(backend: Backend, program: Program, settings: Settings, tally: Tally) -> Outcome:
    """A bundled backend evaluates through the tally, and a user's gets a program that does."""
    if isinstance(backend.run, str):
        return _require_well_formed(backend.solve(program, settings), program, backend)
    counted = copy(program)  # unlike `replace`, this keeps what is known of its kind
    vars(counted)["counter"] = tally
    return _require_well_formed(replace(backend.solve(counted, settings), program=program), program, backend)


def _end_at_evaluation_limit(outcome: Outcome, tally: Tally) -> Outcome:
    """The call's best point within the limit. One that a solver found beyond it, unseen, does not count."""
    has_front = outcome.front is not None and tally.evaluations <= tally.allowance
    best = outcome.x if has_front else tally.best_point()
    return replace(
        outcome,
        status="limit",
        cause="time",
        solver_status=EVALUATION_LIMIT,
        x=tally.program.guess if best is None else best,
        front=outcome.front if has_front else None,
        multipliers=None,
        bound_multipliers=None,
        bound=None,
        surrogate=None,
    )


def _require_well_formed(outcome: Outcome, program: Program, backend: Backend) -> Outcome:
    """The outcome with a plug-in's lists as arrays. A wrong status or size ends the run as `failed`."""
    import numpy as np

    if outcome.status not in CLAIMS:
        raise Stopped("failed", f"{backend.name} must return an Outcome whose status is one of {CLAIMS}.")
    variables, rows = program.guess.size, program.constraint_lower.size
    converted: dict[str, Any] = {}
    for name, size in {"x": variables, "multipliers": rows, "bound_multipliers": variables}.items():
        given = getattr(outcome, name)
        if given is None or (type(given) is np.ndarray and given.shape == (size,) and given.dtype == float):
            continue
        converted[name] = np.asarray(given, float).ravel()
        if (count := converted[name].size) != size:
            raise Stopped("failed", f"{backend.name} returned {count} values in `{name}`, not {size}.")
    return replace(outcome, **converted) if converted else outcome
