"""What CasADi's solvers share: they are built once for a body, and watched at each iteration."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.capture import captured
from orbitbench.solvers.compiled import Buffered, expressions
from orbitbench.solvers.interrupts import interrupted
from orbitbench.solvers.options import refused
from orbitbench.solvers.progress import Progress

COMMON = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
KEPT_SOLVERS = 4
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
        built = program.symbolic.cache.setdefault(self.name, [])
        # A solver leaves the cache while in use, so that no two solves share its buffers.
        found = [entry for entry in built if entry[0] == options]
        if found:
            built.remove(found[0])
        _, solver, watcher = found[0] if found else (options, *self._build(program, settings, options))
        watcher.eval_buffer = trail.add
        x, f, g, lam_x, lam_g, _ = solver(
            program.guess,
            program.parameters,
            program.lower,
            program.upper,
            program.constraint_lower,
            program.constraint_upper,
            0.0 if program.bound_dual_guess is None else -program.bound_dual_guess,
            0.0 if program.dual_guess is None else -program.dual_guess,
        )
        stats = solver.buffer.stats()
        outcome = Outcome(
            "limit" if trail.stopped else self.claim(stats),
            np.minimum(np.maximum(x, program.lower), program.upper),
            -lam_g,
            -lam_x,
            "time limit" if trail.stopped else str(stats["return_status"]),
            iterations=stats["iter_count"] if stats.get(self.counter) != 0 else 0,
            evaluations=stats.get(self.counter),
            history=stats["iterations"]["obj"] if "iterations" in stats else trail.history,
            program=program,
        )
        if outcome.status == "limit":
            trail.review().note(x, f[0], g)
            outcome = trail.review().conclude(outcome)
        elif outcome.status == "failed":
            from orbitbench.solvers.oracle import accept_if_optimal  # SciPy is slow to import

            outcome = accept_if_optimal(program, outcome)
        del watcher.eval_buffer  # the trail holds the body, which holds the watcher
        built[:] = [(options, solver, watcher), *built[: KEPT_SOLVERS - 1]]
        return outcome

    def _build(self, program: Program, settings: Settings, options: Mapping[str, Any]) -> tuple[Any, Any]:
        watcher = _Watcher(program)
        nlp = expressions(program.symbolic)
        whole = {**COMMON, "iteration_callback": watcher, **self.parts(program), **options}
        if not settings.options:
            return Buffered(ca.nlpsol(self.name, self.name, nlp, whole)), watcher
        try:
            with captured() as printed:
                return Buffered(ca.nlpsol(self.name, self.name, nlp, whole)), watcher
        except RuntimeError as error:
            reason = printed.getvalue() if self.name == "ipopt" else ""
            raise refused(f"casadi:{self.name}", settings.options, reason or error) from None


def own_derivatives(program: Program) -> dict[str, Any]:
    """For Ipopt and Bonmin, which take the derivatives that a body brings just as they are."""
    return {"no_nlp_grad": True, **program.symbolic.derivatives}


class _Trail:
    """The iterates of one solve. They are copied unread: few solves need the best, and a sweep would feel it."""

    def __init__(self, program: Program, deadline: float) -> None:
        self.program, self.deadline = program, deadline
        self.stopped = False
        self.history: list[float] = []
        self._unread: list[tuple[bytes, float, bytes]] = []
        self._room = TRAIL_BYTES // (8 * (program.lower.size + program.constraint_lower.size))

    def add(self, arguments: tuple[Any, ...], results: tuple[Any, ...]) -> int:
        x, f, g = arguments[:3]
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
        results[0].cast("d")[0] = self.stopped
        return 0

    @cached_property
    def _progress(self) -> Progress:
        return Progress(self.program, Settings())

    def review(self) -> Progress:
        for x, f, g in self._unread:
            self._progress.note(np.frombuffer(x), f, np.frombuffer(g))
        self._unread.clear()
        return self._progress


class _Watcher(ca.Callback):
    """CasADi's iteration callback. Each solve sets `eval_buffer` to its own trail's `add`."""

    def __init__(self, program: Program) -> None:
        ca.Callback.__init__(self)
        n, m = program.lower.size, program.constraint_lower.size
        self.sizes = (n, 1, m, n, m, program.parameters.size)
        self.construct("watcher", {})

    def get_n_in(self) -> int:
        return len(self.sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.sizes[index])

    def has_eval_buffer(self) -> bool:
        return True
