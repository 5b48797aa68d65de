"""Rebuilds the spline in Hermite's form, and searches all pieces for the best one possible."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.deviation_spline.schema import DeviationSpline, Samples, Spline
from orbitbench.problems.mechanics.vectors import Floats

DEVIATION_SHARE = 1e-9  # of the largest |y| or deviation

Indices = NDArray[np.intp]


def check(instance: DeviationSpline, spline: Spline) -> Check:
    """The knots, the deviations and the error. The bound is the exact optimum."""
    samples, fit, knots = instance.samples, instance.fit, spline.knots
    pieces = len(knots) - 1
    missing_ends = (knots[:1] != [0]) + (knots[-1:] != [samples.x.size - 1])
    residuals = [
        Residual("ends that are no knots", missing_ends, 0),
        Residual("knots out of order", sum(later <= earlier for earlier, later in pairwise(knots)), 0),
        Residual("missing or spare deviations", abs(len(spline.deviations) - pieces), 0),
    ]
    if not Check(residuals).passed:
        return Check(residuals)

    residuals.append(_measure_deviations(samples, spline))
    error = float(np.abs(misfit(samples, knots)).max())
    if fit.tolerance is not None:
        residuals.append(Residual("error", error, fit.tolerance + instance.rounding))
        fewest = _fewest_pieces(samples, fit.tolerance + instance.rounding)
        return Check(residuals, pieces, fewest, "proven", note=f"Its error is {error:.6g}.")
    assert fit.pieces is not None
    residuals.append(Residual("pieces", pieces, fit.pieces))
    if not Check(residuals).passed:
        return Check(residuals, error)
    least = _least_error(samples, min(fit.pieces, samples.x.size - 1), ceiling=error)
    return Check(residuals, error, error if error - least <= instance.rounding else least, "proven")


def misfit(samples: Samples, knots: list[int]) -> Floats:
    """At each sample, the spline through these knots less the table."""
    from scipy.interpolate import CubicHermiteSpline  # slow to import

    x, y, slope = samples
    differences = CubicHermiteSpline(x[knots], y[knots], slope[knots])(x) - y
    differences[knots] = 0  # but for rounding
    return differences


def _measure_deviations(samples: Samples, spline: Spline) -> Residual:
    """Each deviation must lead from one knot to where the tangent at the other passes it."""
    x, y, slope = (column[spline.knots] for column in samples)
    stated, width = np.array(spline.deviations), np.diff(x)
    tangent_at_start = y[1:] - width * slope[1:]
    tangent_at_end = y[:-1] + width * slope[:-1]
    true = np.column_stack([tangent_at_start - y[:-1], tangent_at_end - y[1:]])
    size = max(np.abs(y).max(), np.abs(true).max())
    return Residual("wrong deviation", float(np.abs(stated - true).max()), float(DEVIATION_SHARE * size))


def _fewest_pieces(samples: Samples, tolerance: float) -> int:
    fewest = np.zeros(samples.x.size, int)  # that reach each sample
    for last, firsts, _ in _pieces_within(samples, tolerance):
        fewest[last] = fewest[firsts].min() + 1
    return int(fewest[-1])


def _least_error(samples: Samples, pieces: int, ceiling: float) -> float:
    """The least error of any spline of at most so many pieces, or the ceiling if that is less."""
    least = np.full((samples.x.size, pieces + 1), ceiling)  # up to each sample, with at most so many pieces
    least[0] = 0
    for last, firsts, errors in _pieces_within(samples, ceiling):
        least[last, 1:] = np.maximum(least[firsts, :-1], errors[:, None]).min(axis=0)
    return float(least[-1, -1])


def _pieces_within(samples: Samples, ceiling: float) -> Iterator[tuple[int, Indices, Floats]]:
    """For each sample, the starts and the errors of the pieces that end there and are within the ceiling."""
    x, y, slope = samples
    for last in range(1, x.size):
        # At a distance t from its end, a piece departs from the tangent there by a t^2 + b t^3.
        t = x[:last] - x[last]
        departure = y[:last] - y[last] - slope[last] * t
        b = ((slope[:last] - slope[last]) * t - 2 * departure) / t**3
        a = departure / t**2 - b * t

        # The error at one inner sample rules out most pieces at little cost.
        middle = (np.arange(last) + last) // 2
        at_middle = (a + b * t[middle]) * t[middle] ** 2 - departure[middle]
        at_middle[-1] = 0  # the shortest piece has no inner sample
        firsts = np.flatnonzero(np.abs(at_middle) <= ceiling)

        inner = np.arange(firsts[0] + 1, last)
        terms = np.array([t[inner] ** 2, t[inner] ** 3, -departure[inner]])
        misfits = np.column_stack([a[firsts], b[firsts], np.ones(firsts.size)]) @ terms
        errors = np.abs(misfits, out=misfits).max(axis=1, where=inner > firsts[:, None], initial=0)
        yield last, firsts[errors <= ceiling], errors[errors <= ceiling]
