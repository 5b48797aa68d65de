"""Runs those of CasADi's solvers that call back at each iteration, with a clock and a best point."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from orbitbench.modeling.expressions.compiled import Buffered
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.interrupts import interrupted
from orbitbench.solvers.support.nlpsol import Built, Tap, arguments, build, kept
from orbitbench.solvers.support.progress import OutOfTime, Progress

TRAIL_BYTES = 2**22
Iterate = tuple[bytes, float, bytes]


@dataclass(frozen=True)
class Plugin:
    """`claim` reads the solver's statistics. `parts` gives the options that only building needs.

    Above `child_above` variables it runs in a child process: for a solver whose one iteration can outlast a
    time limit, or that may end the process.
    """

    name: str
    claim: Callable[[Mapping[str, Any]], Claim]
    parts: Callable[[Program], Mapping[str, Any]]
    counter: str = "n_call_nlp_f"
    child_above: float = inf

    def solve(self, program: Program, settings: Settings, options: Mapping[str, Any]) -> Outcome:
        trail = _Trail(program, settings.deadline())
        with kept(program, self.name, options, partial(self._build, program, settings, options)) as built:
            if program.lower.size > self.child_above and hasattr(os, "fork"):
                outcome = self._run_in_child(*built, trail)
            else:
                outcome = self._run(*built, trail, trail.keep)
        if outcome.status == "limit":
            return trail.conclude(outcome)
        if outcome.status == "failed":
            from orbitbench.solvers.support.oracle import accept_if_optimal  # SciPy is slow to import

            return accept_if_optimal(program, outcome)
        return outcome

    def _build(self, program: Program, settings: Settings, options: Mapping[str, Any]) -> Built:
        n, m = program.lower.size, program.constraint_lower.size
        tap = Tap([n, 1, m, n, m, program.parameters.size])
        options = {"iteration_callback": tap, **self.parts(program), **options}
        return build(self.name, program, settings, {k: v for k, v in options.items() if v is not None}), tap

    def _run(self, solver: Buffered, tap: Tap, trail: "_Trail", keep: Callable[[Iterate], Any]) -> Outcome:
        program = trail.program
        tap.eval_buffer = partial(trail.watch, keep)
        x, _, _, lam_x, lam_g, _ = solver(*arguments(program))
        try:
            stats = solver.buffer.stats()
        except RuntimeError:  # sqpmethod leaves its status unset where a subproblem fails
            return trail.unfinished("failed", "a subproblem failed")
        history = stats["iterations"]["obj"] if "iterations" in stats else trail.history
        return Outcome(
            "limit" if trail.stopped else self.claim(stats),
            np.minimum(np.maximum(x, program.lower), program.upper),
            -lam_g,
            -lam_x,
            "time limit" if trail.stopped else str(stats["return_status"]),
            iterations=stats["iter_count"] if history else 0,
            evaluations=stats.get(self.counter),
            history=history,
            program=program,
        )

    def _run_in_child(self, solver: Buffered, tap: Tap, trail: "_Trail") -> Outcome:
        from orbitbench.solvers.support.forking import Hung, Report, in_child

        def work(report: Report) -> Outcome:
            def keep(iterate: Iterate) -> None:
                trail.keep(iterate)
                report(iterate)

            return replace(self._run(solver, tap, trail, keep), program=None)

        try:
            return in_child(work, trail.keep, trail.deadline)
        except OutOfTime:
            return trail.unfinished("limit", "time limit")
        except Hung as error:
            return trail.unfinished("failed", str(error))


class _Trail:
    """The iterates of one solve, copied unread: few solves need the best, and a sweep would feel it."""

    def __init__(self, program: Program, deadline: float) -> None:
        self.program, self.deadline = program, deadline
        self.stopped = False
        self.history: list[float] = []
        self._latest = b""
        self._unread: list[Iterate] = []
        self._room = TRAIL_BYTES // (8 * (program.lower.size + program.constraint_lower.size))

    def watch(self, keep: Callable[[Iterate], Any], given: tuple[Any, ...], results: tuple[Any, ...]) -> int:
        x, f, g = given[:3]
        if f is None:  # Uno passes only the point
            objective, rows = self.program.evaluate(np.frombuffer(x))
            keep((bytes(x), float(objective[0]), rows.tobytes()))
        else:
            keep((bytes(x), f.cast("d")[0], bytes(g or b"")))
        self.stopped = perf_counter() > self.deadline or interrupted()
        return Tap.answer(results, self.stopped)

    def keep(self, iterate: Iterate) -> None:
        self._latest = iterate[0]
        self.history.append(iterate[1])
        self._unread.append(iterate)
        if len(self._unread) > self._room:
            self._review()

    def unfinished(self, claim: Claim, word: str) -> Outcome:
        """The outcome of a solver that gave none."""
        x = np.frombuffer(self._latest) if self._latest else self.program.guess
        x = x.clip(self.program.lower, self.program.upper)
        return Outcome(claim, x, solver_status=word, iterations=len(self.history), history=self.history)

    def conclude(self, outcome: Outcome) -> Outcome:
        f, g = self.program.evaluate(outcome.point)
        self._review()
        self._progress.note(outcome.point, f.sum(), g)
        return self._progress.conclude(outcome)

    @cached_property
    def _progress(self) -> Progress:
        return Progress(self.program, Settings())

    def _review(self) -> None:
        for x, f, g in self._unread:
            self._progress.note(np.frombuffer(x), f, np.frombuffer(g))
        self._unread.clear()
