"""The figure of a plain model's answer."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from orbitbench.modeling.named.layout import Parts
from orbitbench.modeling.program import Vector
from orbitbench.problems.drawing import COLORS, literal, new_figure
from orbitbench.user_models.plain.instance import ModelInstance
from orbitbench.user_models.plain.solution import ModelSolution

MOST_NAMED = 24  # entries along an axis, beyond which their names would overlap
LONGEST_NAME = 30
MOST_PANELS = 3
NEAR = 5  # a bound is drawn if it lies within this many spans of the values


def solution_figure(instance: ModelInstance, solution: ModelSolution) -> Figure:
    """The front of several objectives; otherwise the variables among their bounds, and the duals."""
    if solution.front is not None:
        return _draw_front(instance.name, solution.front)
    layout, program = instance.layout, instance.program
    x, duals, _ = solution.vectors(layout)
    assert x is not None
    has_duals = duals is not None and duals.size > 0
    figure, axes = new_figure(1, 1 + has_duals, squeeze=False)
    values = axes[0, 0]
    _draw_entries(values, layout.variables, x, "value")
    span = np.ptp(x) or max(np.abs(x).max(), 1.0)
    for bounds, label in ((program.lower, "bounds"), (program.upper, None)):
        near = np.flatnonzero((bounds > x.min() - NEAR * span) & (bounds < x.max() + NEAR * span))
        if near.size:
            values.plot(near, bounds[near], "_", color=COLORS[-1], markersize=12, zorder=1, label=label)
    if values.get_legend_handles_labels()[0]:
        figure.legend(*values.get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False)
    if duals is not None and has_duals:
        _draw_entries(axes[0, 1], layout.constraints, duals, "dual", labeled=False)
        axes[0, 1].axhline(0, color=COLORS[-1], linewidth=0.8, zorder=1)
    figure.suptitle(literal(instance.name))
    return figure


def _draw_entries(axes: Any, parts: Parts, values: Vector, what: str, *, labeled: bool = True) -> None:
    """Few entries are named one by one, and many by their parts."""
    few = values.size <= MOST_NAMED
    axes.plot(values, "o", markersize=5 if few else 2, label=what if labeled else None)
    if few or len(parts) <= MOST_NAMED:
        names = parts.entry_names() if few else list(parts)
        places = range(values.size) if few else [part.place.start for part in parts.values()]
        axes.set_xticks(places, [literal(name[:LONGEST_NAME]) for name in names], rotation=45, ha="right")
    axes.set(ylabel=what, xlim=(-0.5, values.size - 0.5))


def _draw_front(name: str, front: Vector) -> Figure:
    others = min(front.shape[1] - 1, MOST_PANELS)
    figure, axes = new_figure(1, others, squeeze=False)
    for number, panel in enumerate(axes[0], 1):
        panel.plot(front[:, 0], front[:, number], "o", markersize=4)
        panel.set(xlabel="objective 1", ylabel=f"objective {number + 1}")
    figure.suptitle(literal(f"{name}: the front"))
    return figure
