"""Hansen's own CMA-ES, the package `cma`: an evolution strategy that adapts its covariance matrix."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import silenced
from orbitbench.solvers.support.options import convert_options, in_program_terms, option_error
from orbitbench.solvers.support.oracle import without_warnings
from orbitbench.solvers.support.search import SEEDS, Search

with warnings.catch_warnings(action="ignore"):  # it warns where it cannot plot
    import cma

# The library has no default for its first step. Its manual advises a quarter of the range that is searched.
FIRST_STEP = {"sigma0": 0.25}
DEFAULTS = {"popsize_factor": 2}  # a larger population finds its way along constraints
SILENCE = {"verbose": -9, "verb_log": 0, "signals_filename": ""}  # nor does it write or read any file
FROM_THE_MODEL = ("bounds", "integer_variables", "fixed_variables")
TYPES: dict[str, type] = {
    **{name: object for name in cma.CMAOptions.defaults() if name not in FROM_THE_MODEL},
    **dict.fromkeys(["maxiter", "maxfevals", "popsize", "seed", "verbose"], int),
    **dict.fromkeys(["sigma0", "ftarget", "timeout", "tolfun", "tolfunhist", "tolx"], float),
    "polish": bool,
}
# The library runs any other text as Python code, and a suite file must not be able to ask for that.
WORDS = ("initial", "arithm", "geom", "aeig", "geig", "BoundTransform", "BoundPenalty")
PATHS = ("verb_filenameprefix", "signals_filename")
LIMITS = {"maxfevals", "timeout", "ftarget", "callback"}
UNFINISHED = {"maxiter", "tolupsigma"}  # the second is a search that creeps along


@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    """Run one `CMAEvolutionStrategy`, with no restart. Returns the best point and the counts."""
    given = convert_options("cma", settings.options, TYPES)
    for name, value in given.items():
        if name not in PATHS and _holds_code(value):
            raise option_error(
                "cma", {name: value}, "give a number, since the library would run text as code."
            )
    given = in_program_terms(program, given, values=["ftarget"], differences=["tolfun", "tolfunhist"])
    options = FIRST_STEP | SILENCE | settings.defaults(DEFAULTS) | given
    search = Search(program, settings)
    with _own_random_numbers():
        return replace(search.run(partial(_evolve, search, options)), options=options)


def _holds_code(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return any(map(_holds_code, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and value not in WORDS


@contextmanager
def _own_random_numbers() -> Iterator[None]:
    """The library seeds NumPy's global generator, which is the user's."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _evolve(search: Search, options: dict[str, Any]) -> Outcome:
    strategy = _build(search, options)
    size = search.start.size
    while not (reasons := strategy.stop()):
        points = strategy.ask()
        strategy.tell(points, [search.ranks(point[:size])[0] for point in points])
        search.record()
    word = ", ".join(reasons)
    if "tolfacupx" in reasons:
        return Outcome("failed", solver_status=f"the steps diverge ({word})")
    if reasons.keys() & LIMITS:
        return Outcome("limit", solver_status=word)
    if reasons.keys() & UNFINISHED:
        return Outcome("limit", solver_status=word, cause="generations")
    return Outcome("success", solver_status=word)


def _build(search: Search, options: dict[str, Any]) -> Any:
    # The library does not work in one dimension, so there it gets a second variable that has no effect.
    places = np.resize(np.arange(search.start.size), max(search.start.size, 2))
    margin = np.where(search.integer, 0.5, 0.0)  # so that a bound is as likely as any other whole number
    native = {
        "bounds": [(search.lower - margin)[places].tolist(), (search.upper + margin)[places].tolist()],
        "CMA_stds": (search.widths + 2 * margin)[places],
        "integer_variables": np.flatnonzero(search.integer).tolist(),
        "seed": search.seed % (SEEDS - 1) + 1,  # zero would mean the time of day
    }
    native |= {name: value for name, value in options.items() if name not in ("sigma0", "polish")}
    settings = search.oracle.settings
    try:
        if not options["sigma0"] > 0:
            raise ValueError("sigma0 must be positive.")
        with silenced(settings.verbose):
            return cma.CMAEvolutionStrategy(search.start[places], options["sigma0"], native)
    except Exception as error:
        if settings.options:
            raise option_error("cma", settings.options, error) from None
        raise
