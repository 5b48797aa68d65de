"""The look that a report's figures share: one style for each solver throughout, plain ticks, and legends."""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from orbitbench.benchmark.reports.markup import one_line
from orbitbench.benchmark.reports.statistics import mark_method, mode_labels
from orbitbench.problems.drawing import COLORS, literal

# Dashes and markers tell lines apart in gray. Their counts share no factor with each other or with that of
# the colors, so the first 63 styles differ without color.
DASHES = (
    "-",
    (0, (5, 2)),
    (0, (1, 1.3)),
    (0, (6, 1.5, 1, 1.5)),
    (0, (2.5, 2.5)),
    (0, (9, 2)),
    (0, (4, 1, 1, 1, 1, 1)),
)
MARKERS = "os^Dv<>px"

LEAST_ERROR = 1e-12  # a logarithmic axis has no zero
MOST_LEGEND_ENTRIES = 24
LONGEST_LEGEND_ENTRY = 60  # characters, which fill a panel's width
LEGEND_ENTRY_IN = 0.17


class Chart(NamedTuple):
    """A figure, and the numbers that it shows."""

    figure: Figure
    data: pd.DataFrame


class Styles:
    """Gives each solver and formulation of a table of runs the same style in every figure."""

    def __init__(self, runs: pd.DataFrame) -> None:
        runs = runs.drop_duplicates(
            ["asked_solver", "solver", "formulation", "asked_formulation", "mode", "without"]
        )
        modes = mode_labels(runs).tolist() * 2
        solvers = [*runs.asked_solver, *runs.solver]
        formulations = map(mark_method, [*runs.asked_formulation, *runs.formulation], runs.kind.tolist() * 2)
        self._numbers: dict[str, int] = {}
        for labels in (formulations, solvers):
            names = dict.fromkeys(f"{label}, {mode}" for label, mode in zip(labels, modes, strict=True))
            self._numbers |= {name: number for number, name in enumerate(names)}

    def of(self, names: Iterable[str], runs: pd.DataFrame) -> dict[str, dict[str, Any]]:
        """The arguments of `plot` for the lines of one panel, which shows these runs.

        A name that is no single solver or formulation gets a style that the panel has left.
        """
        mode = mode_labels(runs.head(1)).sum()  # a legend leaves it out where all share it
        numbers = {name: self._numbers.get(name, self._numbers.get(f"{name}, {mode}")) for name in names}
        taken = set(numbers.values())
        unused = (number for number in count() if number not in taken)
        return {name: _style(next(unused) if number is None else number) for name, number in numbers.items()}


def _style(number: int) -> dict[str, Any]:
    return {
        "color": COLORS[number % len(COLORS)],
        "linestyle": DASHES[number % len(DASHES)],
        "marker": MARKERS[number % len(MARKERS)],
        "markersize": 5,
        "fillstyle": "none",
        "linewidth": 1.3,
    }


def spaced_markers(place: int, lines: int) -> dict[str, Any]:
    """Markers at every seventh of a panel, staggered so that those of lines that coincide do not."""
    spacing = 1 / 7
    return {"markevery": (spacing * (place + 1) / (lines + 1), spacing)}


def set_plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis with ordinary numbers, and between the decades if it spans under two."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def add_legend(owner: Any, lines: Sequence[Any], names: Sequence[str], **placing: Any) -> Any:
    """Name the lines of a panel or a figure, as far as there is room. Returns the legend."""
    shown = names[:MOST_LEGEND_ENTRIES]
    legend = owner.legend(
        lines[: len(shown)],
        ["-"] * len(shown),
        title=f"the first {len(shown)} of {len(names)}" if len(names) > len(shown) else None,
        frameon=False,
        fontsize=8,
        handlelength=4,
        **placing,
    )
    # Set afterwards, since Matplotlib drops a label that begins with an underscore.
    for text, name in zip(legend.get_texts(), shown, strict=True):
        text.set_text(literal(shorten(one_line(name))))
    return legend


def shorten(name: str) -> str:
    """Cut out the middle of a long name: its end tells the solver and the mode."""
    if len(name) <= LONGEST_LEGEND_ENTRY:
        return name
    kept = LONGEST_LEGEND_ENTRY // 2 - 1
    return f"{name[:kept]}...{name[-kept:]}"
