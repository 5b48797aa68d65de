"""Cubic splines through a matrix function of time, on as many times as it needs."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline, PPoly

from orbitbench.modeling.errors import InputError
from orbitbench.problems.mechanics.vectors import Floats

MOST_SAMPLES = 50_000
NOISE = 1e-6  # an error under this that refinement does not halve is the function's own
SAFETY = 1.2  # on the number of parts that the spline's fourth order predicts
MOST_PARTS = 32  # of an interval in one round, since a rough error predicts badly
NARROWEST = 1e-11  # of an interval, as a share of its time: narrower ones chase a jump


def spline(times: Floats, values: Floats) -> PPoly:
    """The not-a-knot spline; a constant for one time."""
    if len(times) == 1:
        return PPoly(values[None], [times[0], np.nextafter(times[0] + 1, np.inf)])
    return CubicSpline(times, values)


def sample(
    function: Callable[[Floats], Floats], start: float, end: float, tolerance: float, first: int
) -> tuple[Floats, Floats]:
    """Times and values (time, row, 3) whose spline follows each row to `tolerance` of that row's size.

    The test is made on every second time, so the whole sample is some 16 times more accurate. A function
    with noise of its own is followed down to that noise. The first sample has `first` intervals.
    """
    knots, before = np.unique(np.linspace(start, end, first + 1)), np.inf
    while True:
        times = np.unique(subdivide(knots, 2))
        values = function(times)
        if len(times) != 2 * len(knots) - 1 or len(knots) == 1:  # As fine as floating point allows.
            return times, values
        size = np.abs(values).max(axis=0).max(axis=1)
        off = np.abs(spline(knots, values[::2])(times[1::2]) - values[1::2])
        error = (off / np.where(size > 0, size, 1)[:, None]).reshape(len(off), -1).max(axis=1)
        if error.max() <= tolerance or before / 2 < error.max() <= NOISE:
            return times, values
        parts = np.clip(np.ceil(SAFETY * (error / tolerance) ** 0.25), 1, MOST_PARTS).astype(int)
        worst, before = error.argmax(), error.max()
        is_jump = knots[worst + 1] - knots[worst] < NARROWEST * max(-start, end)
        if is_jump or 2 * parts.sum() > MOST_SAMPLES:
            if error.max() <= NOISE:
                return times, values
            raise InputError(
                f"the influence jumps, or varies too fast for {MOST_SAMPLES} samples, near "
                f"{times[2 * worst + 1]:.9g} s. Give a continuous function, a shorter window, or a table."
            )
        knots = np.unique(subdivide(knots, parts))


def subdivide(knots: Floats, parts: int | NDArray[np.int64]) -> Floats:
    """The knots, with each interval cut into equal `parts`."""
    counts = np.broadcast_to(parts, len(knots) - 1)
    places = np.concatenate([[0], np.cumsum(counts)])
    return np.interp(np.arange(places[-1] + 1), places, knots)
