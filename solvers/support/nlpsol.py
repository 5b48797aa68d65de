"""Runs CasADi's solvers: each is built once for a body and kept, and watched as it iterates."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf
from time import perf_counter
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.expressions.compiled import Buffered, expressions, function_of
from orbitbench.modeling.outcome import Cause, Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import captured
from orbitbench.solvers.support.interrupts import interrupted
from orbitbench.solvers.support.meter import Tally
from orbitbench.solvers.support.options import option_error
from orbitbench.solvers.support.progress import TIME_LIMIT, OutOfTime, Progress

# These silence CasADi's own wrapper and spare it work. None reaches a solver.
WRAPPER_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "inputs_check": False,
}
KEPT_SOLVERS = 4  # for each body and plug-in: enough for a cold start, a warm one and their retries
TRAIL_BYTES = 2**22  # of iterates that are kept unread


class Tap(ca.Callback):
    """A way from CasADi back to Python. Each solve sets `eval_buffer`, which gives one number."""

    def __init__(self, sizes: Sequence[int]) -> None:
        ca.Callback.__init__(self)
        self.sizes = sizes
        self.construct("tap", {})

    def get_n_in(self) -> int:
        return len(self.sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.sizes[index])

    def has_eval_buffer(self) -> bool:
        return True

    @staticmethod
    def answer(results: tuple[Any, ...], stop: object) -> int:
        """Write whether the solver must stop, and return CasADi's code for no error."""
        results[0].cast("d")[0] = bool(stop)
        return 0


class _Counted(ca.Callback):
    """A program's objective, or also its constraints, evaluated through a tally that may refuse."""

    def __init__(self, program: Program, tally: Tally, with_constraints: bool) -> None:
        ca.Callback.__init__(self)
        self._program, self._tally = program, tally
        self._values = Buffered(function_of(program.symbolic, "values"))
        self._sizes = [1, program.constraint_lower.size] if with_constraints else [1]
        self.construct("counted", {})

    def get_n_in(self) -> int:
        return 2

    def get_n_out(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense([self._program.lower.size, self._program.parameters.size][index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, given: tuple[Any, ...], results: tuple[Any, ...]) -> int:
        parameters = self._program.parameters
        try:
            values = self._tally.evaluate(np.frombuffer(given[0]), lambda x: self._values(x, parameters))
        except OutOfTime:
            values = np.nan, np.nan  # the solver steps back, until its iteration ends and it is stopped
        for result, value in zip(results, values, strict=False):
            if result:
                np.frombuffer(result)[:] = value
        return 0


def count_calls(stats: Mapping[str, Any], tally: Tally) -> None:
    """Take a call's counts from CasADi, which stands between the solver and the program's functions."""

    def total(*functions: str) -> int:
        return sum(stats.get(f"n_call_nlp_{name}", 0) for name in functions)

    if not tally.is_seen:
        tally.evaluations += total("f", "fg")
    tally.is_seen = True
    tally.gradients += total("grad_f", "jac_fg")
    tally.jacobians += total("jac_g", "jac_fg") if tally.program.constraint_lower.size else 0
    tally.hessians += total("hess_l") + stats.get("n_call_fwd1_nlp_grad_l", 0)  # Uno asks for products


class Built(NamedTuple):
    """A solver, and the callback that was built into it."""

    solver: Buffered
    tap: Tap


class _Kept(NamedTuple):
    options: Mapping[str, Any]
    built: Built


@contextmanager
def kept(
    program: Program, plugin: str, options: Mapping[str, Any], make: Callable[[], Built]
) -> Iterator[Built]:
    """The body's solver for these options. It leaves the cache while in use: no two solves share buffers."""
    entries: list[_Kept] = program.symbolic.cache.setdefault(plugin, [])
    found = [index for index, entry in enumerate(entries) if entry.options == options]
    built = entries.pop(found[0]).built if found else make()
    yield built
    built.tap.eval_buffer = None  # it holds the body, which holds it
    entries[:] = [_Kept(options, built), *entries[: KEPT_SOLVERS - 1]]


def build(plugin: str, program: Program, settings: Settings, options: Mapping[str, Any]) -> Buffered:
    """CasADi's `nlpsol` for the program's body. Options that it refuses are an `InputError`."""
    nlp = expressions(program.symbolic)
    may_print = settings.options or plugin == "sqpmethod"  # a refusal, or the banner of qpOASES
    try:
        with captured() if may_print else nullcontext() as printed:
            return Buffered(ca.nlpsol(plugin, plugin, nlp, {**WRAPPER_OPTIONS, **options}))
    except RuntimeError as error:
        if printed is None or not settings.options:
            raise
        reason = printed.getvalue() if plugin == "ipopt" else ""
        raise option_error(f"casadi:{plugin}", settings.options, reason or error) from None


def arguments(program: Program) -> tuple[Any, ...]:
    """The inputs of an `nlpsol`, in order. CasADi's multipliers have the sign opposite to ours."""
    return (
        program.guess,
        program.parameters,
        program.lower,
        program.upper,
        program.constraint_lower,
        program.constraint_upper,
        0.0 if program.bound_dual_guess is None else -program.bound_dual_guess,
        0.0 if program.dual_guess is None else -program.dual_guess,
    )


Ended = tuple[Outcome, Mapping[str, Any]]  # with CasADi's statistics, if it gave any


class _Iterate(NamedTuple):
    x: bytes
    f: float
    g: bytes


@dataclass(frozen=True)
class Plugin:
    """One of CasADi's solvers that take an iteration callback.

    Attributes:
        name: CasADi's name for it.
        claim: Reads its statistics.
        functions: The options that hand it a program's derivatives.
        evaluator: CasADi's name for the function by which it evaluates the objective.
        child_above: With more variables one iteration can outlast a time limit, so it runs in a child.
    """

    name: str
    claim: Callable[[Mapping[str, Any]], Claim]
    functions: Callable[[Program], Mapping[str, Any]]
    evaluator: str = "nlp_f"
    child_above: float = inf

    def solve(self, program: Program, settings: Settings, options: Mapping[str, Any]) -> Outcome:
        """Call the solver once with these options of `nlpsol`, of which one that is None is left out."""
        trail = _Trail(program, settings)
        if trail.tally.is_on:
            return trail.conclude(self._run_counted(trail, settings, options))
        with kept(program, self.name, options, partial(self._build, program, settings, options)) as built:
            if program.lower.size > self.child_above and hasattr(os, "fork"):
                outcome, counts = self._run_in_child(built, trail)
            else:
                outcome, counts = self._run(built, trail, trail.keep)
        if counts:
            count_calls(counts, trail.tally)
        return trail.conclude(outcome)

    def _run_counted(self, trail: "_Trail", settings: Settings, options: Mapping[str, Any]) -> Outcome:
        """Run a solver that is built for this call alone, and shows the tally each evaluation."""
        program = trail.program
        counted = _Counted(program, trail.tally, with_constraints=self.evaluator == "nlp_fg")
        inputs = [ca.MX.sym("x", program.lower.size), ca.MX.sym("p", program.parameters.size)]
        evaluator = {self.evaluator: ca.Function(self.evaluator, inputs, counted.call(inputs))}
        options = {name: value for name, value in options.items() if name != "iteration_callback"}
        options["cache"] = self.functions(program).get("cache", {}) | evaluator
        outcome, counts = self._run(self._build(program, settings, options), trail, trail.keep)
        count_calls(counts, trail.tally)
        return outcome

    def _build(self, program: Program, settings: Settings, options: Mapping[str, Any]) -> Built:
        n, m = program.lower.size, program.constraint_lower.size
        tap = Tap([n, 1, m, n, m, program.parameters.size])
        options = {"iteration_callback": tap, **self.functions(program), **options}
        given = {name: value for name, value in options.items() if value is not None}
        return Built(build(self.name, program, settings, given), tap)

    def _run(self, built: Built, trail: "_Trail", keep: Callable[[_Iterate], Any]) -> Ended:
        built.tap.eval_buffer = partial(trail.watch, keep)
        x, _, _, lam_x, lam_g, _ = built.solver(*arguments(trail.program))
        try:
            stats = built.solver.buffer.stats()
        except RuntimeError:  # sqpmethod leaves its status unset where a subproblem fails
            return trail.unfinished("failed", "a subproblem failed"), {}
        history = stats["iterations"]["obj"] if "iterations" in stats else trail.history
        outcome = Outcome(
            "limit" if trail.stopped else self.claim(stats),
            x=x.copy(),
            multipliers=-lam_g,
            bound_multipliers=-lam_x,
            solver_status=TIME_LIMIT if trail.stopped else str(stats["return_status"]),
            iterations=stats["iter_count"] if history else 0,
            evaluations=stats.get(f"n_call_{self.evaluator}"),
            history=history,
        )
        return outcome, stats

    def _run_in_child(self, built: Built, trail: "_Trail") -> Ended:
        from orbitbench.solvers.support.forking import Hung, Report, in_child  # slow to import

        def work(report: Report) -> Ended:
            def keep(iterate: _Iterate) -> None:
                trail.keep(iterate)
                report(iterate)

            return self._run(built, trail, keep)

        try:
            return in_child(work, trail.keep, trail.deadline)
        except OutOfTime:
            return trail.unfinished("limit", TIME_LIMIT), {}
        except Hung as error:
            return trail.unfinished("failed", str(error), "hung"), {}


class _Trail:
    """The iterates of one call, copied unread: few calls need the best, and a sweep would feel it."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self.program = program
        self.tally = settings.tally_for(program)
        self.deadline = settings.deadline()
        self.stopped = False
        self.history: list[float] = []
        self._settings = settings
        self._latest = b""
        self._unread: list[_Iterate] = []
        self._room = TRAIL_BYTES // (program.lower.nbytes + program.constraint_lower.nbytes)

    def watch(self, keep: Callable[[_Iterate], Any], given: tuple[Any, ...], results: tuple[Any, ...]) -> int:
        """The iteration callback."""
        x, f, g = given[:3]
        if f is None:  # Uno passes only the point
            objective, rows = self.program.evaluate(np.frombuffer(x))
            keep(_Iterate(bytes(x), float(objective[0]), rows.tobytes()))
        else:
            keep(_Iterate(bytes(x), f.cast("d")[0], bytes(g or b"")))
        self.stopped = perf_counter() > self.deadline or interrupted() or self.tally.is_spent
        return Tap.answer(results, self.stopped)

    def keep(self, iterate: _Iterate) -> None:
        self._latest = iterate.x
        self.history.append(iterate.f)
        if self.tally.is_on:
            self.tally.end_iteration_at(np.frombuffer(iterate.x), iterate.f, np.frombuffer(iterate.g))
        self._unread.append(iterate)
        if len(self._unread) > self._room:
            self._review()

    def unfinished(self, claim: Claim, word: str, cause: Cause | None = None) -> Outcome:
        """The outcome of a solver that gave none."""
        x = np.frombuffer(self._latest) if self._latest else self.program.guess
        return Outcome(
            claim,
            x.copy(),
            solver_status=word,
            iterations=len(self.history),
            history=self.history,
            cause=cause,
        )

    def conclude(self, outcome: Outcome) -> Outcome:
        """As `Progress.conclude`, which at a limit needs the iterates read."""
        if outcome.status == "limit":
            f, g = self.program.evaluate(outcome.point)
            self._review()
            self._progress.note(outcome.point, f.sum(), g)
        return replace(self._progress.conclude(outcome), program=self.program)

    @cached_property
    def _progress(self) -> Progress:
        return Progress(self.program, self._settings)

    def _review(self) -> None:
        for iterate in self._unread:
            self._progress.note(np.frombuffer(iterate.x), iterate.f, np.frombuffer(iterate.g))
        self._unread.clear()
