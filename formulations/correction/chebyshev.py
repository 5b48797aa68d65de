"""The response as a CasADi function of time, for the models in which time is a symbol."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.polynomial import chebyshev

from orbitbench.formulations.correction.plant import plant_of
from orbitbench.modeling.errors import Stopped
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats

DEGREES = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)
DEGREES_OF_PIECES = (3, 6, 10, 16)
# From the checker's tolerance of the miss, to one that is well within what the step `repair` mends.
ERRORS = (1e-8, 1e-6, 1e-4)
FEW_TERMS = 1000  # of all pieces: more are worth a greater error
MOST_TERMS = 8000
MOST_PROBES = 20_000


class _Series(NamedTuple):
    """A Chebyshev series from `start` to `end`: its `terms` (degree, entry of the response) and its error."""

    start: float
    end: float
    terms: Floats
    error: float


@lru_cache(maxsize=8)
def smooth_response(system: System) -> ca.Function:
    """Chebyshev series of the response, which any solver can take: one, or one on each of several pieces.

    Ends the run if the response is too rough even for those.

    Returns:
        A function from the seconds since the window's start to the matrix (parameter, axis of the engine).
    """
    pieces = _fit_pieces(system)
    elapsed_s = ca.SX.sym("elapsed_s")
    starts = np.array([piece.start for piece in pieces]) - system.start
    lengths = np.array([piece.end - piece.start or 1 for piece in pieces])
    degrees = max(len(piece.terms) for piece in pieces)
    table = np.array(
        [np.pad(piece.terms, ((0, degrees - len(piece.terms)), (0, 0))).ravel() for piece in pieces]
    )
    # The piece is chosen by flags with no derivative, so only one series is differentiated.
    has_begun = ca.vertcat(1, elapsed_s >= ca.DM(starts[1:]), 0)
    is_current = (has_begun[:-1] - has_begun[1:]).T
    x = 2 * (elapsed_s - is_current @ starts) / (is_current @ lengths) - 1
    terms, twice_x = [ca.SX(1), x], 2 * x
    while len(terms) < degrees:
        terms.append(twice_x * terms[-1] - terms[-2])
    entries = ca.reshape(is_current @ ca.DM(table), -1, degrees) @ ca.vertcat(*terms)
    return ca.Function("response", [elapsed_s], [ca.reshape(entries, -1, len(system.names)).T])


def _fit_pieces(system: System) -> list[_Series]:
    whole = _fit_series(system, system.start, system.end, DEGREES, ERRORS[0])
    if whole.error <= ERRORS[-1]:
        return [whole]
    for error in ERRORS:
        pieces, count = [], 0
        for piece in _halve_until_accurate(system, system.start, system.end, error):
            pieces.append(piece)
            count += len(piece.terms)
            if count > (FEW_TERMS if error < ERRORS[-1] else MOST_TERMS):
                break
        else:
            return pieces
    raise Stopped(
        "unsupported",
        f"The influence is too rough for a smooth program, with over {MOST_TERMS} terms: use the "
        "default formulation, or a shorter window.",
    )


def _halve_until_accurate(system: System, start: float, end: float, error: float) -> Iterator[_Series]:
    """Pieces in order of time. Each cut is at a row, so at worst a piece is a cubic of the spline."""
    series = _fit_series(system, start, end, DEGREES_OF_PIECES, error)
    rows = system.response.x[(start < system.response.x) & (system.response.x < end)]
    if series.error <= error or not rows.size:
        yield series
    else:
        yield from _halve_until_accurate(system, start, rows[len(rows) // 2], error)
        yield from _halve_until_accurate(system, rows[len(rows) // 2], end, error)


def _fit_series(system: System, start: float, end: float, degrees: tuple[int, ...], wanted: float) -> _Series:
    """The series of the lowest of these degrees that has the wanted error, or else of the highest."""
    middle, half = (start + end) / 2, (end - start) / 2
    axes = 3 if system.directions[:, 2].any() else 2 if system.directions[:, 1].any() else 1

    def entries_at(x: Floats) -> Floats:
        return system.response(middle + half * x)[:, :, :axes].reshape(len(x), -1)

    knots = np.concatenate([[start], system.knots[(start < system.knots) & (system.knots < end)], [end]])
    times = np.concatenate([knots, (knots[:-1] + knots[1:]) / 2])
    probes = (times[:: 1 + len(times) // MOST_PROBES] - middle) / (half or 1)
    truth = entries_at(probes)
    basis = plant_of(system).basis  # an error counts against the reach of each combination of parameters
    for degree in degrees:
        nodes = chebyshev.chebpts1(degree + 1)
        terms = chebyshev.chebfit(nodes, entries_at(nodes), degree)
        misfit = chebyshev.chebvander(probes, degree) @ terms - truth
        error = float(np.abs(basis @ misfit.reshape(len(probes), -1, axes)).max(initial=0))
        if error <= wanted:
            break
    return _Series(start, end, np.asarray(terms, float), error)
