"""Bonmin: branch and bound over Ipopt. Exact for a convex program, and a heuristic for any other.

It has no callback, its clock counts processor time, and it may end the process. So it runs in a child process
that is ended at the time limit, and each evaluation of its objective may report an incumbent.
"""

import io
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from math import floor, inf, log2
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.expressions.compiled import function_of
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import diverted, silenced
from orbitbench.solvers.support.forking import Hung, Report, in_child
from orbitbench.solvers.support.ipopt_options import ipopt_types, printed_manual
from orbitbench.solvers.support.nlpsol import Built, Ended, Tap, arguments, build, count_calls, kept
from orbitbench.solvers.support.options import convert_options, in_program_terms, option_error
from orbitbench.solvers.support.progress import TIME_LIMIT, OutOfTime

NAME = "casadi:bonmin"
DEFAULTS = {
    "tol": 1e-9,
    "integer_tolerance": 1e-8,
    "bound_relax_factor": 1e-10,
    "fixed_variable_treatment": "relax_bounds",  # else it crashes at a node with more equations than unknowns
}
# Bonmin's own 1e-5 would pass over a better answer. The algorithms that cut need it, or they find the same
# point again and again within the tolerance of their linear programs.
PLAIN_BRANCHING = {"cutoff_decr": 1e-8}
CLAIMS: dict[str, Claim] = {"SUCCESS": "success", "LIMIT_EXCEEDED": "limit"}
FEASIBLE = 1e-6  # the violation, and the distance from whole numbers, that an incumbent may have
SHORTEST_LIMIT_S, LONGEST_LIMIT_S = 1e-3, 1e9  # what its option takes
# A limit is built into the solver. Rounded down by at most 8%, it lets a sweep reuse one.
LIMITS_AN_OCTAVE = 8
DOUBTFUL_CUTS = "Bonmin's algorithms other than B-BB can cut off the optimum, even of a convex program."
FAILED_NODE = re.compile(r"NLP0014I.*FAILED\s+\S+\s+(?P<iterations>\d+)")  # a line of its log
UNSOLVED_NODE = "UnsolvedError"  # the algorithms that cut keep no such log, and abort with this


def solve(program: Program, settings: Settings) -> Outcome:
    """Call Bonmin once. Returns its incumbent with whole integers, and no multipliers."""
    options = _options(program, settings)
    news = _News()
    outcome = _run(program, settings, options, news)
    if news.has_node_at_limit:
        word = f"{outcome.solver_status}, with nodes cut off at max_iter"
        outcome = replace(outcome, status="limit", solver_status=word, cause=None)
    has_ended_search = outcome.status == "success" or outcome.cause == "no-optimum"
    if has_ended_search and program.has_integers and not _only_branches(options):
        outcome = replace(outcome, cause="cuts", remark=DOUBTFUL_CUTS)
    return replace(outcome, x=news.incumbent if outcome.x is None else outcome.x, options=options)


@dataclass
class _News:
    """What the child has told so far, which outlasts a crash and the time limit."""

    incumbent: Vector | None = None
    has_node_at_limit: bool = False

    def hear(self, fields: Mapping[str, Any]) -> None:
        vars(self).update(fields)


def _run(program: Program, settings: Settings, options: Mapping[str, Any], news: _News) -> Outcome:
    deadline = settings.deadline()
    is_tapped = settings.time_limit_s is not None or bool(settings.options)  # else it ends with its own point
    make = partial(_build, program, settings, options, is_tapped)
    key = {**options, "discrete": program.integer.tolist(), "is_tapped": is_tapped}
    printed = None
    try:
        with silenced(settings.verbose) as printed, kept(program, "bonmin", key, make) as built:
            outcome, stats = in_child(partial(_branch, program, built, options), news.hear, deadline)
    except OutOfTime:
        return Outcome("limit", solver_status=TIME_LIMIT, cause="time")
    except (Hung, RuntimeError) as error:
        if settings.options and "option" in str(error):
            raise option_error(NAME, settings.options, error) from None
        if "max_iter" in options and isinstance(printed, io.StringIO) and UNSOLVED_NODE in printed.getvalue():
            return Outcome("limit", solver_status="a node was not solved within max_iter")
        word = re.split(r"\n|\.cpp:\d+: ", str(error).strip())[-1]
        if settings.options:  # it aborts on some, such as a solver that it was built without
            word += f"; check the options {', '.join(settings.options)}"
        return Outcome("failed", solver_status=word)
    count_calls(stats, settings.tally_for(program))
    return outcome


def _branch(program: Program, built: Built, options: Mapping[str, Any], report: Report) -> Ended:
    """Run the search, and report each point that is better than all before it."""
    least = inf

    def watch(given: tuple[Any, ...], results: tuple[Any, ...]) -> int:
        nonlocal least
        x, value = np.frombuffer(given[0]), given[1].cast("d")[0]
        whole = _round(program, x)
        if value < least and np.abs(x - whole).max() <= FEASIBLE and _is_feasible(program, whole):
            least = value
            report({"incumbent": whole})
        return Tap.answer(results, False)

    built.tap.eval_buffer = watch
    with diverted(_Log(options.get("max_iter", inf), report)):
        x = _round(program, built.solver(*arguments(program))[0])
    stats = built.solver.buffer.stats()
    word = str(stats["return_status"])
    outcome = Outcome(CLAIMS.get(word, "failed"), solver_status=word, evaluations=stats["n_call_nlp_f"])
    if word == "INFEASIBLE":  # Ipopt's word at the nodes, and no proof
        return replace(outcome, cause="no-optimum"), stats
    # With no incumbent, it returns what its memory held.
    has_point = word == "SUCCESS" or not program.has_integers or _is_feasible(program, x)
    return replace(outcome, x=x) if has_point else outcome, stats


class _Log(io.StringIO):
    """Passes Bonmin's log on. Only there does it say that it dropped a node at Ipopt's `max_iter`."""

    def __init__(self, max_iter: float, report: Report) -> None:
        super().__init__()
        self._report = report
        self._max_iter = max_iter
        self._stream = sys.stdout
        self._unfinished_line = ""

    def write(self, text: str) -> int:
        *lines, self._unfinished_line = (self._unfinished_line + text).split("\n")
        for failed in filter(None, map(FAILED_NODE.search, lines)):
            if int(failed["iterations"]) >= self._max_iter:
                self._report({"has_node_at_limit": True})
        return self._stream.write(text)


def _build(program: Program, settings: Settings, options: Mapping[str, Any], is_tapped: bool) -> Built:
    body, tap = program.symbolic, Tap([program.lower.size, 1])
    wrapped: dict[str, Any] = {"bonmin": options, "discrete": program.integer.tolist(), **body.derivatives}
    if is_tapped:
        x, p = ca.MX.sym("x", body.x.numel()), ca.MX.sym("p", body.p.numel())
        f = function_of(body, "values")(x, p)[0]
        wrapped["cache"] = {"nlp_f": ca.Function("nlp_f", [x, p], [f + tap(x, f)])}
    return Built(build("bonmin", program, settings, wrapped), tap)


def _options(program: Program, settings: Settings) -> dict[str, Any]:
    # Its manual writes each option with this prefix.
    given = {name.removeprefix("bonmin."): value for name, value in settings.options.items()}
    given = convert_options(NAME, given, _types()) if given else {}
    options = settings.defaults(DEFAULTS | (PLAIN_BRANCHING if _only_branches(given) else {})) | {"sb": "yes"}
    if settings.time_limit_s is not None and settings.time_limit_s < LONGEST_LIMIT_S:
        octaves = log2(max(settings.time_limit_s, SHORTEST_LIMIT_S))
        seconds = 2 ** (floor(LIMITS_AN_OCTAVE * octaves) / LIMITS_AN_OCTAVE)
        options |= {"time_limit": seconds, "max_wall_time": seconds}
    return options | in_program_terms(program, given, values=["cutoff"], differences=["allowable_gap"])


def _only_branches(options: Mapping[str, Any]) -> bool:
    return options.get("algorithm", "B-BB").upper() == "B-BB"


def _round(program: Program, x: Vector) -> Vector:
    return np.where(program.integer, np.rint(x), x)


def _is_feasible(program: Program, x: Vector) -> bool:
    outside = np.r_[program.violation(program.evaluate(x)[1]), program.lower - x, x - program.upper]
    return bool((outside <= FEASIBLE).all())


@cache
def _types() -> Mapping[str, type]:
    entries = re.findall(r'^(\w+) +[^(\n]*\( *("?)', printed_manual("bonmin", {}), re.MULTILINE)
    return {name: str if quote else float for name, quote in entries} | ipopt_types()
