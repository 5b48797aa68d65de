"""One problem's runs as a figure: performance profiles, and accuracy against time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import ScaledTranslation

from orbitbench.benchmark.reports.statistics import (
    Profile,
    configuration_names,
    mode_labels,
    performance_profiles,
)
from orbitbench.benchmark.reports.styles import (
    LEAST_ERROR,
    LEGEND_ENTRY_IN,
    MARKERS,
    MOST_LEGEND_ENTRIES,
    Chart,
    Styles,
    add_legend,
    set_plain_ticks,
    spaced_markers,
)
from orbitbench.benchmark.runs import DEFAULT
from orbitbench.problems.drawing import new_figure

LEAST_TIME_S = 1e-6  # a logarithmic axis has no zero
PANEL_WIDTH_IN = 4.2
PANEL_HEIGHT_IN = 3.6
LEGEND_DROP_IN = 0.55  # from the axis, past its label


def draw_overview(runs: pd.DataFrame, tolerance: float, styles: Styles) -> Chart:
    """A profile of the solvers and one of the formulations, where they have rivals, and their accuracy.

    Args:
        runs: Finished runs, as `judge` gives them.
        tolerance: The distance from the best known that counts as success.
        styles: Of the whole report.

    Returns:
        The figure, and for each `panel` and `line` its points `x` and `y`.
    """
    runs = runs[runs.status != "unsupported"]
    runs = runs.assign(configuration=configuration_names(runs, "formulation", "solver"))
    profiles = {
        "solver": performance_profiles(runs, "solver"),
        # A killed run does not tell which formulation the default was, and that is no rival.
        "formulation": performance_profiles(runs[runs.formulation != DEFAULT], "formulation"),
    }
    contests = [rivals for rivals in profiles if profiles[rivals]]

    panel_count = len(contests) + 1
    legend_entries = min(runs.configuration.nunique(), MOST_LEGEND_ENTRIES)
    size = PANEL_WIDTH_IN * panel_count, PANEL_HEIGHT_IN + LEGEND_ENTRY_IN * legend_entries
    figure, axes = new_figure(1, panel_count, size=size, squeeze=False)
    *profile_panels, accuracy_panel = axes[0]
    for panel, rivals in zip(profile_panels, contests, strict=True):
        _draw_profiles(panel, rivals, profiles[rivals], styles.of(profiles[rivals], runs))
    checked = runs.dropna(subset="error")
    _draw_accuracy(accuracy_panel, checked, tolerance, styles)

    modes = mode_labels(runs).unique()
    if len(modes) == 1:  # several are in the legends
        figure.suptitle(f"Mode: {modes[0]}", x=0.01, horizontalalignment="left", fontsize="medium")
    points = [
        pd.DataFrame({"panel": f"{rivals}s", "line": name, "x": profile.ratios, "y": profile.shares})
        for rivals in contests
        for name, profile in profiles[rivals].items()
    ]
    accuracy = {"panel": "accuracy", "line": checked.configuration, "x": checked.time_s, "y": checked.error}
    return Chart(figure, pd.concat([*points, pd.DataFrame(accuracy)], ignore_index=True))


def _draw_profiles(panel: Any, rivals: str, profiles: dict[str, Profile], styles: Mapping[str, Any]) -> None:
    right_edge = 1.5 * max(each.ratios.max(initial=2.0) for each in profiles.values())
    for place, (name, profile) in enumerate(profiles.items()):
        ratios = np.r_[1, profile.ratios, right_edge]
        shares = np.r_[0, profile.shares, profile.shares.max(initial=0)]
        panel.step(ratios, shares, where="post", **styles[name], **spaced_markers(place, len(profiles)))
    panel.set(
        title=f"{rivals.capitalize()}s, each at its best",
        xlabel="time / best time on the instance",
        ylabel="share of its instances solved",
        xscale="log",
        xlim=(0.95, right_edge),
        ylim=(-0.03, 1.03),
    )
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    set_plain_ticks(panel.xaxis)
    _add_legend(panel, list(profiles))


def _draw_accuracy(panel: Any, checked: pd.DataFrame, tolerance: float, styles: Styles) -> None:
    """A solver keeps its color. The marker is its own too, unless it must tell formulations apart."""
    checked = checked.assign(
        time_s=checked.time_s.clip(lower=LEAST_TIME_S), error=checked.error.clip(lower=LEAST_ERROR)
    )
    checked = checked.assign(solver=configuration_names(checked, "solver"))
    by_solver = styles.of(checked.solver.unique(), checked)
    for place, (_, own) in enumerate(checked.groupby("configuration", sort=False)):
        style = by_solver[own.solver.iloc[0]] | {"linestyle": ""}
        if checked.formulation.nunique() > 1:
            style["marker"] = MARKERS[place % len(MARKERS)]
        panel.plot(own.time_s, own.error, **style)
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
    set_plain_ticks(panel.xaxis)
    set_plain_ticks(panel.yaxis)
    _add_legend(panel, [*checked.configuration.unique(), "tolerance"])


def _add_legend(panel: Any, names: Sequence[str]) -> None:
    """Name the panel's lines, in their order, below it."""
    legend = add_legend(panel, panel.lines, names, loc="upper left", borderaxespad=0, borderpad=0)
    below = panel.transAxes + ScaledTranslation(0, -LEGEND_DROP_IN, panel.figure.dpi_scale_trans)
    legend.set_bbox_to_anchor((0, 0), below)
