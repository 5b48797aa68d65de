"""The figures of a dispersion."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from orbitbench.analyses.correction.costs import Costs
from orbitbench.problems.correction.figures import label, name_plane
from orbitbench.problems.correction.instance import Correction
from orbitbench.problems.drawing import COLORS, legend_below, new_figure
from orbitbench.problems.mechanics.vectors import Floats

MOST_POINTS = 20_000


def costs(found: Costs, summary: dict[str, Any], counted: str) -> Figure:
    """The histogram of the cost, by the number of burns."""
    figure, axes = new_figure()
    if groups := _groups(found, counted):
        axes.hist([found.costs[chosen] for chosen in groups.values()], 50, stacked=True, label=list(groups))
    worst = summary.get("worst", {})
    for cost, style, text in (
        (summary["mean_m_s"], ":", "Mean"),
        (summary["percentile_m_s"], "--", f"{summary['percentile']:g}% of cases"),
        (worst.get("cost_m_s"), "-", rf"Worst at {worst.get('sigmas', 0):g}$\sigma$"),
    ):
        if cost is not None:
            axes.axvline(cost, color="black", linewidth=1, linestyle=style, label=f"{text}: {cost:.3g} m/s")
    if lost := summary["out_of_reach_share"] + summary["unsolved_share"]:
        axes.set_title(f"Not shown: {lost:.1%} without a correction", fontsize="medium")
    axes.set(xlabel=r"$\Delta v$ (m/s)", ylabel="Cases")
    legend_below(figure, columns=3)
    return figure


def scatter(instance: Correction, misses: Floats, found: Costs, counted: str) -> Figure:
    """The misses, by the number of burns. A single parameter stands against its cost."""
    figure, axes = new_figure(size=(5.6, 5))
    points = np.column_stack([misses, found.costs])[:MOST_POINTS, :2]
    for text, chosen in _groups(found, counted).items():
        axes.scatter(*points[chosen[:MOST_POINTS]].T, s=4, linewidth=0, label=text, rasterized=True)
    if (lost := ~np.isfinite(found.costs[:MOST_POINTS])).any():
        axes.scatter(
            *points[lost].T, s=4, linewidth=0, color=COLORS[7], label="No correction", rasterized=True
        )
    if misses.shape[1] == 1:
        axes.set(xlabel=label(instance, instance.names[0]), ylabel=r"$\Delta v$ (m/s)")
    else:
        name_plane(axes, instance)
    legend_below(figure, markerscale=3)
    return figure


def _groups(found: Costs, counted: str) -> dict[str, np.ndarray]:
    solved = np.isfinite(found.costs)
    return {
        f"{count} {counted[:-1] if count == 1 else counted}": solved & (found.counts == count)
        for count in np.unique(found.counts[solved])
    }
