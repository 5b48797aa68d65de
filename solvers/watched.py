"""Runs those of CasADi's solvers that call back at each iteration, with a clock and a best point."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.interrupts import interrupted
from orbitbench.solvers.nlpsol import Built, Tap, arguments, build, kept
from orbitbench.solvers.progress import Progress

TRAIL_BYTES = 2**22


@dataclass(frozen=True)
class Plugin:
    """`claim` reads the solver's statistics. `parts` gives the options that only building needs."""

    name: str
    claim: Callable[[Mapping[str, Any]], Claim]
    parts: Callable[[Program], Mapping[str, Any]]
    counter: str = "n_call_nlp_f"

    def solve(self, program: Program, settings: Settings, options: Mapping[str, Any]) -> Outcome:
        trail = _Trail(program, settings.deadline())
        with kept(program, self.name, options, lambda: self._build(program, settings, options)) as (
            solver,
            tap,
        ):
            tap.eval_buffer = trail.add
            x, _, _, lam_x, lam_g, _ = solver(*arguments(program))
            stats = solver.buffer.stats()
            outcome = Outcome(
                "limit" if trail.stopped else self.claim(stats),
                np.minimum(np.maximum(x, program.lower), program.upper),
                -lam_g,
                -lam_x,
                "time limit" if trail.stopped else str(stats["return_status"]),
                iterations=stats["iter_count"] if trail.history else 0,
                evaluations=stats.get(self.counter),
                history=stats["iterations"]["obj"] if "iterations" in stats else trail.history,
                program=program,
            )
            if outcome.status == "limit":
                (f,), g = program.evaluate(x)
                trail.review().note(x, f, g)
                return trail.review().conclude(outcome)
        if outcome.status == "failed":
            from orbitbench.solvers.oracle import accept_if_optimal  # SciPy is slow to import

            return accept_if_optimal(program, outcome)
        return outcome

    def _build(self, program: Program, settings: Settings, options: Mapping[str, Any]) -> Built:
        n, m = program.lower.size, program.constraint_lower.size
        tap = Tap([n, 1, m, n, m, program.parameters.size])
        return build(
            self.name, program, settings, {"iteration_callback": tap, **self.parts(program), **options}
        ), tap


class _Trail:
    """The iterates of one solve. They are copied unread: few solves need the best, and a sweep would feel it."""

    def __init__(self, program: Program, deadline: float) -> None:
        self.program, self.deadline = program, deadline
        self.stopped = False
        self.history: list[float] = []
        self._unread: list[tuple[bytes, float, bytes]] = []
        self._room = TRAIL_BYTES // (8 * (program.lower.size + program.constraint_lower.size))

    def add(self, given: tuple[Any, ...], results: tuple[Any, ...]) -> int:
        x, f, g = given[:3]
        if f is None:  # Uno passes only the point
            objective, rows = self.program.evaluate(np.frombuffer(x))
            f, g = float(objective[0]), rows.tobytes()
        else:
            f = f.cast("d")[0]
        self.history.append(f)
        self._unread.append((bytes(x), f, bytes(g or b"")))
        if len(self._unread) > self._room:
            self.review()
        self.stopped = perf_counter() > self.deadline or interrupted()
        return Tap.answer(results, self.stopped)

    @cached_property
    def _progress(self) -> Progress:
        return Progress(self.program, Settings())

    def review(self) -> Progress:
        for x, f, g in self._unread:
            self._progress.note(np.frombuffer(x), f, np.frombuffer(g))
        self._unread.clear()
        return self._progress
