"""The spline over its table, and its error."""

import numpy as np
from matplotlib.figure import Figure

from orbitbench.modeling.errors import InputError
from orbitbench.problems.deviation_spline.checker import misfit
from orbitbench.problems.deviation_spline.schema import DeviationSpline, Spline
from orbitbench.problems.drawing import COLORS, LEGEND_ABOVE, LIMIT_LINE, new_figure


def fit(instance: DeviationSpline, spline: Spline) -> Figure:
    """The knots crowd where the curve bends, so that the pieces' errors come out much alike."""
    x, y, _ = samples = instance.samples
    knots = spline.knots
    if len(knots) < 2 or knots != sorted(set(knots) & set(range(x.size))):
        raise InputError("The knots are not increasing samples of the table, so there is nothing to draw.")
    error = misfit(samples, knots)
    level = instance.fit.tolerance or np.abs(error).max()

    figure, (curve_axes, error_axes) = new_figure(2, size=(7, 5.4), sharex=True)
    curve_axes.plot(x, y, ".", color=COLORS[7], markersize=4, label="table")
    curve_axes.plot(x, y + error, color=COLORS[0], linewidth=1, label="spline")
    curve_axes.plot(x[knots], y[knots], "o", color=COLORS[1], markersize=5, label="knots")
    curve_axes.set(ylabel="y")
    curve_axes.legend(**LEGEND_ABOVE)

    error_axes.plot(x, error, linewidth=1)
    error_axes.plot(x[knots], error[knots], "o", color=COLORS[1], markersize=3)
    label = "tolerance" if instance.fit.tolerance else "largest error"
    error_axes.hlines([-level, level], x[0], x[-1], label=label, **LIMIT_LINE)
    error_axes.set(xlabel="x", ylabel="spline less table")
    error_axes.legend(**LEGEND_ABOVE)
    return figure
