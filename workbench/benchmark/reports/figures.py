"""One problem's runs as a figure: performance profiles, and accuracy against time."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator, PercentFormatter
from matplotlib.transforms import ScaledTranslation

from orbitbench.benchmark.reports.markup import one_line
from orbitbench.benchmark.reports.statistics import (
    Profile,
    configuration_names,
    mode_labels,
    performance_profiles,
)
from orbitbench.problems.drawing import COLORS, literal, new_figure

# Their counts share no factor with that of the colors, so the pairs differ for as long as they can.
LINE_STYLES = ("-", "--", "-.")
MARKERS = "os^DvPX"

# A logarithmic axis has no zero.
LEAST_ERROR = 1e-12
LEAST_TIME_S = 1e-6

MOST_LEGEND_ENTRIES = 24
LONGEST_LEGEND_ENTRY = 60  # characters, which fill a panel's width
PANEL_WIDTH_IN = 4.2
PANEL_HEIGHT_IN = 3.6
LEGEND_ENTRY_IN = 0.17
LEGEND_DROP_IN = 0.55  # from the axis, past its label


def draw(runs: pd.DataFrame, tolerance: float) -> Figure:
    """A profile of the solvers and one of the formulations, where they have rivals, and their accuracy.

    Args:
        runs: Finished runs, as `judge` gives them.
        tolerance: The distance from the best known that counts as success.
    """
    runs = runs[runs.status != "unsupported"]
    runs = runs.assign(configuration=configuration_names(runs, "formulation", "solver"))
    profiles = {rivals: performance_profiles(runs, rivals) for rivals in ("solver", "formulation")}
    contests = [rivals for rivals in profiles if profiles[rivals]]

    panel_count = len(contests) + 1
    legend_entries = min(runs.configuration.nunique(), MOST_LEGEND_ENTRIES)
    size = PANEL_WIDTH_IN * panel_count, PANEL_HEIGHT_IN + LEGEND_ENTRY_IN * legend_entries
    figure, axes = new_figure(1, panel_count, size=size, squeeze=False)
    *profile_panels, accuracy_panel = axes[0]
    for panel, rivals in zip(profile_panels, contests, strict=True):
        _draw_profiles(panel, rivals, profiles[rivals])
    _draw_accuracy(accuracy_panel, runs, tolerance)

    modes = mode_labels(runs).unique()
    if len(modes) == 1:  # several are in the legends
        figure.suptitle(f"Mode: {modes[0]}", x=0.01, horizontalalignment="left", fontsize="medium")
    return figure


def _draw_profiles(panel: Any, rivals: str, profiles: dict[str, Profile]) -> None:
    right_edge = 1.5 * max(each.ratios.max(initial=2.0) for each in profiles.values())
    for profile, color, line_style in zip(profiles.values(), cycle(COLORS), cycle(LINE_STYLES)):
        ratios = np.r_[1, profile.ratios, right_edge]
        shares = np.r_[0, profile.shares, profile.shares.max(initial=0)]
        panel.step(ratios, shares, where="post", color=color, linestyle=line_style)
    panel.set(
        title=f"{rivals.capitalize()}s, each at its best",
        xlabel="time / best time on the instance",
        ylabel="share of its instances solved",
        xscale="log",
        xlim=(0.95, right_edge),
        ylim=(-0.03, 1.03),
    )
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    _set_plain_ticks(panel.xaxis)
    _add_legend(panel, list(profiles))


def _draw_accuracy(panel: Any, runs: pd.DataFrame, tolerance: float) -> None:
    checked = runs.dropna(subset="error")
    checked = checked.assign(
        time_s=checked.time_s.clip(lower=LEAST_TIME_S), error=checked.error.clip(lower=LEAST_ERROR)
    )
    by_configuration = checked.groupby("configuration", sort=False)
    for (_, own), color, marker in zip(by_configuration, cycle(COLORS), cycle(MARKERS)):
        panel.plot(own.time_s, own.error, linestyle="", fillstyle="none", color=color, marker=marker)
    panel.axhline(tolerance, color="0.4", linewidth=0.8, linestyle=":")

    times_s = checked.time_s.tolist() or [1.0]
    highest_error = max([tolerance, *checked.error])
    panel.set(xlim=(min(times_s) / 2, max(times_s) * 2), ylim=(LEAST_ERROR / 5, highest_error * 20))
    panel.set(
        title="Accuracy against time",
        xlabel="build + solve, s",
        ylabel="distance from the best known",
        xscale="log",
        yscale="log",
    )
    _set_plain_ticks(panel.xaxis)
    _set_plain_ticks(panel.yaxis)
    _add_legend(panel, [*checked.configuration.unique(), "tolerance"])


def _set_plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis with ordinary numbers, and between the decades if it spans under two."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def _add_legend(panel: Any, names: Sequence[str]) -> None:
    """Name the panel's lines, in their order, below it."""
    shown = names[:MOST_LEGEND_ENTRIES]
    legend = panel.legend(
        panel.lines[: len(shown)],
        ["-"] * len(shown),
        title=f"the first {len(shown)} of {len(names)}" if len(names) > len(shown) else None,
        loc="upper left",
        borderaxespad=0,
        borderpad=0,
        frameon=False,
        fontsize=8,
    )
    # Set afterwards, since Matplotlib drops a label that begins with an underscore.
    for text, name in zip(legend.get_texts(), shown, strict=True):
        text.set_text(literal(_shorten(one_line(name))))
    below = panel.transAxes + ScaledTranslation(0, -LEGEND_DROP_IN, panel.figure.dpi_scale_trans)
    legend.set_bbox_to_anchor((0, 0), below)


def _shorten(name: str) -> str:
    """Cut out the middle of a long name: its end tells the solver and the mode."""
    if len(name) <= LONGEST_LEGEND_ENTRY:
        return name
    kept = LONGEST_LEGEND_ENTRY // 2 - 1
    return f"{name[:kept]}...{name[-kept:]}"
