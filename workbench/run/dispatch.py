"""The `solve` function that a formulation is given: it picks the backend, and keeps the clock and counts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome
from orbitbench.run import clock
from orbitbench.solvers.backend import Backend, Settings
from orbitbench.solvers.registry import choose_backend

if TYPE_CHECKING:
    from orbitbench.modeling.program import Kind, Program

# Once time is up a solver is still started, so that it can hand back its first point.
SHORTEST_LIMIT_S = 1e-3


class Dispatcher:
    """Implements `Solve` for one run. Importing a backend counts neither as time nor against the limit."""

    def __init__(
        self,
        named: Backend | None,
        options: Mapping[str, Any],
        seed: int,
        time_limit_s: float | None,
        verbose: bool,
    ) -> None:
        self.seed = seed
        self.named = named
        self.used: dict[str, Backend] = {}
        self.decisive: Outcome | None = None
        self.solver_s = 0.0
        self.iterations: int | None = None
        self.evaluations: int | None = None
        self._settings = Settings(options, time_limit_s, seed, verbose)
        self._start = clock.now()

    def __call__(self, program: Program) -> Outcome:
        if not hasattr(program, "body"):
            raise TypeError(f"solve takes a Program, as from model.program(), not a {type(program).__name__}")
        backend = choose_backend(program, self.named)
        before_imports = clock.now()
        with suppress(ImportError):  # `backend.solve` explains it
            backend.function  # noqa: B018
        started = clock.now()
        self._start += started - before_imports
        self.used[backend.name] = backend
        settings = self._settings
        if settings.time_limit_s is not None:
            settings = replace(settings, time_limit_s=max(self.remaining_s(), SHORTEST_LIMIT_S))
        try:
            outcome = _well_formed(backend.solve(program, settings), program, backend)
        finally:
            self.solver_s += clock.now() - started
        self.iterations = _total(self.iterations, outcome.iterations)
        self.evaluations = _total(self.evaluations, outcome.evaluations)
        self.decisive = outcome
        return outcome

    def takes(self, kind: Kind) -> bool:
        return self.named is None or kind in self.named.takes

    def elapsed_s(self) -> float:
        return clock.now() - self._start

    def remaining_s(self) -> float:
        limit = self._settings.time_limit_s
        return math.inf if limit is None else limit - self.elapsed_s()

    def rest_on(self, outcome: Outcome) -> None:
        self.decisive = outcome
        if not self.used:
            self.iterations, self.evaluations = outcome.iterations, outcome.evaluations


def _total(so_far: int | None, more: int | None) -> int | None:
    return so_far if more is None else (so_far or 0) + int(more)


def _well_formed(outcome: Outcome, program: Program, backend: Backend) -> Outcome:
    """A plug-in may return lists for arrays, or the wrong number of values."""
    import numpy as np

    claims = ("success", "infeasible", "unbounded", "limit", "failed")
    if outcome.status not in claims:
        raise Stopped("failed", f"{backend.name} must return an Outcome whose status is one of {claims}.")
    sizes = {"x": program.guess.size, "multipliers": program.constraint_lower.size}
    arrays: dict[str, Any] = {}
    for name, size in sizes.items():
        if (given := getattr(outcome, name)) is not None:
            arrays[name] = np.asarray(given, float).ravel()
            if (count := arrays[name].size) != size:
                raise Stopped("failed", f"{backend.name} returned {count} values in `{name}`, not {size}.")
    return replace(outcome, **arrays)
