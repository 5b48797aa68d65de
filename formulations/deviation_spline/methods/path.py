"""The method `path`: the shortest path from the first sample to the last, over good enough pieces."""

from bisect import bisect_left

import numpy as np

from orbitbench.formulations.deviation_spline.pieces import (
    Pieces,
    allowed_error,
    error_by_halving,
    pieces_from,
    spline_through,
)
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.deviation_spline.schema import DeviationSpline, Samples, Spline

# A low ceiling leaves few pieces to measure, so it rises by these shares of one that is sure to suffice.
CEILING_SHARES = (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1)


def path(instance: DeviationSpline, solve: Solve) -> Spline:
    """The fewest pieces within the tolerance; or within the least error at which they are few enough."""
    samples, most = instance.samples, instance.fit.pieces
    if most is None:
        graph = _measure_pieces(samples, allowed_error(instance), solve)
        return spline_through(samples, _fewest_knots(graph, np.inf))

    def suffices(level: float) -> bool:
        return len(_fewest_knots(graph, level)) <= most + 1

    for ceiling in np.multiply(CEILING_SHARES, error_by_halving(instance, most)):
        graph = _measure_pieces(samples, ceiling, solve)
        if suffices(ceiling):
            break
    # The least error is that of some piece, and a higher level never needs more pieces.
    levels = np.unique(np.concatenate([pieces.errors for pieces in graph]))
    least = levels[bisect_left(levels, True, key=suffices)]
    return spline_through(samples, _fewest_knots(graph, least))


def _measure_pieces(samples: Samples, ceiling: float, solve: Solve) -> list[Pieces]:
    """For each sample, the pieces from it that are within the ceiling."""
    graph = []
    for first in range(samples.x.size - 1):
        if solve.remaining_s() <= 0:
            raise Stopped("limit", "The time ran out before all pieces were measured. Raise the limit.")
        graph.append(pieces_from(samples, first, ceiling))
    return graph


def _fewest_knots(graph: list[Pieces], level: float) -> list[int]:
    """The knots of the fewest pieces with errors within the level, by recursion from the last sample."""
    end = len(graph)
    pieces_left, next_knot = np.zeros((2, end + 1), int)
    for first in reversed(range(end)):
        lasts = graph[first].lasts[graph[first].errors <= level]
        next_knot[first] = lasts[pieces_left[lasts].argmin()]
        pieces_left[first] = pieces_left[next_knot[first]] + 1
    knots = [0]
    while knots[-1] < end:
        knots.append(int(next_knot[knots[-1]]))
    return knots
