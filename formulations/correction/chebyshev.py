"""The response as a smooth CasADi function of time, for the models in which time is a symbol."""

from functools import lru_cache

import casadi as ca
import numpy as np
from numpy.polynomial import chebyshev

from orbitbench.formulations.correction.plant import plant_of
from orbitbench.modeling.errors import Stopped
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats

DEGREES = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)
WANTED_ERROR = 1e-8  # the checker's tolerance of the miss
USABLE_ERROR = 1e-4  # well within what the step `repair` mends
MOST_PROBES = 20_000


@lru_cache(maxsize=8)
def smooth_response(system: System) -> ca.Function:
    """A Chebyshev series of the response, which any solver can take. Ends the run if it is too rough for one.

    Returns:
        A function from the seconds since the window's start to the matrix (parameter, axis of the engine).
    """
    series = _fit_series(system)
    elapsed_s = ca.SX.sym("elapsed_s")
    x = 2 * elapsed_s / (system.span_s or 1) - 1
    terms, twice_x = [ca.SX(1), x], 2 * x
    while len(terms) < len(series):
        terms.append(twice_x * terms[-1] - terms[-2])
    entries = ca.DM(series.T) @ ca.vertcat(*terms)
    return ca.Function("response", [elapsed_s], [ca.reshape(entries, system.width, -1).T])


def _fit_series(system: System) -> Floats:
    """The coefficients (degree, entry of the response) of the lowest degree that is accurate enough."""
    middle, half = (system.start + system.end) / 2, system.span_s / 2

    def entries_at(x: Floats) -> Floats:
        return system.response(middle + half * x)[:, :, : system.width].reshape(len(x), -1)

    probes = (system.knots[:: 1 + len(system.knots) // MOST_PROBES] - middle) / (half or 1)
    truth = entries_at(probes)
    basis = plant_of(system).basis  # an error counts against the reach of each combination of parameters
    for degree in DEGREES:
        nodes = chebyshev.chebpts1(degree + 1)
        series = chebyshev.chebfit(nodes, entries_at(nodes), degree)
        misfit = chebyshev.chebvander(probes, degree) @ series - truth
        error = np.abs(basis @ misfit.reshape(len(probes), -1, system.width)).max(initial=0)
        if error <= WANTED_ERROR:
            break
    if error > USABLE_ERROR:
        raise Stopped(
            "unsupported", "The influence is too rough for a smooth program: use the default formulation."
        )
    return np.asarray(series, float)
