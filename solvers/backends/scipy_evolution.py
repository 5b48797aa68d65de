"""SciPy's differential evolution."""

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import refused, typed
from orbitbench.solvers.support.oracle import without_warnings
from orbitbench.solvers.support.search import Search

NAME = "scipy:differential-evolution"
DEFAULTS = {"popsize": 15, "maxiter": 1000, "tol": 1e-6, "atol": 1e-9, "polish": True}
TYPES = {
    **{name: type(value) for name, value in DEFAULTS.items()},
    **{
        "strategy": str,
        "mutation": object,
        "recombination": float,
        "init": str,
        "updating": str,
        "disp": bool,
    },
}


@without_warnings
def solve(program: Program, settings: Settings) -> Outcome:
    options = DEFAULTS | typed(NAME, settings.options, TYPES)
    search = Search(program, settings, bool(options["polish"]))

    def evolve() -> tuple[Claim, str]:
        inset = 1e-12 * (search.upper - search.lower)  # SciPy refuses a guess that rounding puts outside
        evaluations = search.oracle.evaluations
        try:
            found = differential_evolution(
                lambda y: search.ranks(y)[0],
                Bounds(search.lower, search.upper),
                x0=np.clip(search.start, search.lower + inset, search.upper - inset),
                integrality=search.integer,
                rng=search.seed,
                callback=lambda intermediate_result: search.record(),
                **options | {"polish": False},
            )
        except (ValueError, TypeError) as error:
            if settings.options and search.oracle.evaluations == evaluations:
                raise refused(NAME, settings.options, error) from None
            raise
        return "success" if found.success else "limit", found.message

    return search.run(evolve)
