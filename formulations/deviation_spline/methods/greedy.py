"""The method `greedy`: the practice of the paper's laboratory."""

from orbitbench.formulations.deviation_spline.pieces import allowed_error, piece_error, spline_through
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.deviation_spline.schema import DeviationSpline, Spline


def greedy(instance: DeviationSpline, solve: Solve) -> Spline:
    """Lengthen each piece until the next sample would break the tolerance."""
    if instance.fit.tolerance is None:
        raise Stopped("unsupported", "'greedy' needs fit.tolerance. For a number of pieces, use 'path'.")
    samples, allowed = instance.samples, allowed_error(instance)
    end = samples.x.size - 1
    knots = [0]
    for last in range(1, end):
        if piece_error(samples, knots[-1], last + 1) > allowed:
            knots.append(last)
    return spline_through(samples, [*knots, end])
