"""SciPy's differential evolution."""

from dataclasses import replace
from functools import partial
from typing import Any

from scipy.optimize import Bounds, differential_evolution

from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import convert_options, option_error, require_serial
from orbitbench.solvers.support.oracle import without_warnings
from orbitbench.solvers.support.search import Search

NAME = "scipy:differential-evolution"
DEFAULTS = {"tol": 1e-6, "atol": 1e-9}
TYPES = {
    **dict.fromkeys(["popsize", "maxiter", "workers", "rng", "seed"], int),
    **dict.fromkeys(["tol", "atol", "recombination"], float),
    **dict.fromkeys(["strategy", "updating"], str),
    **dict.fromkeys(["polish", "disp", "vectorized"], bool),
    "mutation": object,  # a number, or a range
    "init": object,  # a name, or the first population
}
INSET = 1e-12  # of the box's width: SciPy refuses a guess that rounding puts outside


@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    """Call `scipy.optimize.differential_evolution` once. Returns the best point and the counts."""
    options = settings.defaults(DEFAULTS) | convert_options(NAME, settings.options, TYPES)
    require_serial(NAME, options)
    if not settings.is_raw:
        options["polish"] = False  # the user's option speaks of the step, which knows the constraints
    search = Search(program, settings)
    return replace(search.run(partial(_evolve, search, options)), options=options)


def _evolve(search: Search, options: dict[str, Any]) -> Outcome:
    inset = INSET * (search.upper - search.lower)
    given, evaluations = search.oracle.settings.options, search.oracle.evaluations
    seeding = {} if "seed" in options else {"rng": search.seed}  # SciPy takes either name, and not both
    try:
        found = differential_evolution(
            lambda y: search.ranks(y)[0],
            Bounds(search.lower, search.upper),
            x0=search.start.clip(search.lower + inset, search.upper - inset),
            integrality=search.integer,
            callback=lambda intermediate_result: search.record(),
            **(seeding | options),
        )
    except (ValueError, TypeError) as error:
        if given and search.oracle.evaluations == evaluations:
            raise option_error(NAME, given, error) from None
        raise
    if found.success:
        return Outcome("success", solver_status=found.message)
    return Outcome("limit", solver_status=found.message, cause="generations")
