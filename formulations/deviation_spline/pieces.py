"""Cubic pieces in the paper's form: y = y0 + dy s + s (1 - s) (d0 s + d1 (1 - s)), with s from 0 to 1."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitbench.problems.deviation_spline.schema import DeviationSpline, Samples, Spline
from orbitbench.problems.mechanics.vectors import Floats

PROBES = (0.25, 0.5, 0.75)  # where the paper compares a piece with the curve
ROOM = 1e-9  # relative, over a ceiling, since one error rounds differently when it is measured among others


class Pieces(NamedTuple):
    """Pieces that start at one sample: the samples where they end, and their errors."""

    lasts: NDArray[np.intp]
    errors: Floats


def deviations(samples: Samples, first: Any, last: Any) -> tuple[Floats, Floats]:
    """d0 and d1 of the pieces between these samples, given by indices or arrays of them."""
    x, y, slope = samples
    h, dy = x[last] - x[first], y[last] - y[first]
    return dy - h * slope[last], h * slope[first] - dy


def piece_errors(samples: Samples, first: int, lasts: NDArray[np.intp]) -> Floats:
    """The largest error of each piece from one sample to these increasing ones."""
    inner = np.arange(first + 1, lasts[-1])
    misfits = _coefficients(samples, first, lasts).T @ _terms(samples, first, inner)
    return np.abs(misfits, out=misfits).max(axis=1, where=inner < lasts[:, None], initial=0)


def piece_error(samples: Samples, first: int, last: int) -> float:
    """The largest error of one piece over its samples."""
    return float(piece_errors(samples, first, np.array([last]))[0])


def _coefficients(samples: Samples, first: int, lasts: NDArray[np.intp]) -> Floats:
    """For each piece a column, whose product with a sample's `_terms` is its error there."""
    d0, d1 = deviations(samples, first, lasts)
    h = samples.x[lasts] - samples.x[first]
    return np.array([np.ones(h.size), (d0 - 2 * d1) / h**2, (d1 - d0) / h**3])


def _terms(samples: Samples, first: int, at: NDArray[np.intp]) -> Floats:
    """For each sample a column: how far the first one's tangent passes above it, and two powers of x."""
    x, y, slope = samples
    t = x[at] - x[first]
    return np.array([y[first] - y[at] + slope[first] * t, t**2, t**3])


def error_by_halving(instance: DeviationSpline, most: int) -> float:
    """The error of so many pieces, made by halving the worst in turn. No optimum has a worse piece."""
    samples = instance.samples
    end = samples.x.size - 1
    errors = {(0, end): piece_error(samples, 0, end)}
    while len(errors) < most and any(errors.values()):
        first, last = max(errors, key=errors.__getitem__)
        del errors[first, last]
        middle = (first + last) // 2
        errors |= {half: piece_error(samples, *half) for half in [(first, middle), (middle, last)]}
    return (1 + ROOM) * max(errors.values()) + instance.rounding


def pieces_from(samples: Samples, first: int, ceiling: float) -> Pieces:
    """All pieces from this sample whose error is within the ceiling. The shortest always is."""
    lasts = np.arange(first + 1, samples.x.size)
    for share in PROBES:
        probed = first + (share * (lasts - first)).astype(int)
        misfits = (_coefficients(samples, first, lasts) * _terms(samples, first, probed)).sum(axis=0)
        lasts = lasts[np.abs(misfits) <= ceiling]
    errors = piece_errors(samples, first, lasts)
    return Pieces(lasts[errors <= ceiling], errors[errors <= ceiling])


def allowed_error(instance: DeviationSpline) -> float:
    """The tolerance, with room for an error that equals it but for rounding."""
    assert instance.fit.tolerance is not None
    return instance.fit.tolerance + instance.rounding / 2  # the other half is for the checker's own


def spline_through(samples: Samples, knots: Sequence[int]) -> Spline:
    """The solution with these knots."""
    d0, d1 = deviations(samples, list(knots[:-1]), list(knots[1:]))
    return Spline(knots=list(knots), deviations=np.column_stack([d0, d1]).tolist())
