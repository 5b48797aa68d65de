"""The `solve` function of one run: it picks the backend, calls it, and keeps the clock and the record."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.strategies.record import Call, Record
from orbitbench.solvers.backend import Backend, Settings
from orbitbench.solvers.registry import choose_backend

if TYPE_CHECKING:
    from orbitbench.modeling.program import Kind, Program

# Once time is up a solver is still started, so that it can hand back its first point.
SHORTEST_LIMIT_S = 1e-3


class Dispatcher(Record):
    """Implements `Solve` for one run. Importing a backend counts neither as time nor against the limit.

    Args:
        named: The user's solver, or None for the best one for each program.
        settings: The user's options, the seed, the mode, and the time limit of the whole run.
        without: The steps that are switched off.
        asker: To whom a call is put down that no step asked for.
        now: The clock.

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
    ) -> None:
        super().__init__(settings.mode, without, asker)
        self.seed = settings.seed
        self.named = named
        self.used: dict[str, Backend] = {}
        self.decisive: Outcome | None = None
        self._settings = settings
        self._now = now
        self._start = now()

    def __call__(self, program: Program) -> Outcome:
        if not hasattr(program, "body"):
            raise TypeError(f"solve takes a Program, as from model.program(), not a {type(program).__name__}")
        if self.mode == "raw":
            program = replace(program, guess=program.typed_guess)
        backend = choose_backend(program, self.named)
        self.used[backend.name] = backend
        self.decisive = self.call(backend, program, self._settings)
        return self.decisive

    def call(self, backend: Backend, program: Program, settings: Settings) -> Outcome:
        """Hand a program to a backend once, within the time that remains, and put that on record."""
        before_imports = self._now()
        with suppress(ImportError):  # `backend.solve` explains it
            backend.function  # noqa: B018
        started = self._now()
        self._start += started - before_imports
        if self._settings.time_limit_s is not None:
            settings = replace(settings, time_limit_s=max(self.remaining_s(), SHORTEST_LIMIT_S))
        outcome = _well_formed(backend.solve(program, settings), program, backend)
        call = Call(
            solver=backend.name,
            step=self.asker,
            options=dict(settings.options if outcome.options is None else outcome.options),
            variables=program.lower.size,
            constraints=program.constraint_lower.size,
            status=outcome.status,
            iterations=None if outcome.iterations is None else int(outcome.iterations),
            evaluations=None if outcome.evaluations is None else int(outcome.evaluations),
            solve_s=self._now() - started,
        )
        self.add(call)
        return outcome

    @property
    def solver_options(self) -> Mapping[str, Any]:
        return self._settings.options

    def takes(self, kind: Kind) -> bool:
        return self.named is None or kind in self.named.takes

    def elapsed_s(self) -> float:
        return self._now() - self._start

    def remaining_s(self) -> float:
        limit = self._settings.time_limit_s
        return math.inf if limit is None else limit - self.elapsed_s()

    def rest_on(self, outcome: Outcome) -> None:
        self.decisive = outcome


def _well_formed(outcome: Outcome, program: Program, backend: Backend) -> Outcome:
    """A plug-in may return lists for arrays, or the wrong number of values."""
    import numpy as np

    claims = ("success", "infeasible", "unbounded", "limit", "failed")
    if outcome.status not in claims:
        raise Stopped("failed", f"{backend.name} must return an Outcome whose status is one of {claims}.")
    variables, rows = program.guess.size, program.constraint_lower.size
    arrays: dict[str, Any] = {}
    for name, size in {"x": variables, "multipliers": rows, "bound_multipliers": variables}.items():
        if (given := getattr(outcome, name)) is not None:
            arrays[name] = np.asarray(given, float).ravel()
            if (count := arrays[name].size) != size:
                raise Stopped("failed", f"{backend.name} returned {count} values in `{name}`, not {size}.")
    return replace(outcome, **arrays)
