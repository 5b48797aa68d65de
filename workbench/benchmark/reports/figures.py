"""One problem's runs as a figure: performance profiles, and accuracy against time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator, PercentFormatter
from matplotlib.transforms import ScaledTranslation

from orbitbench.benchmark.reports.markup import one_line
from orbitbench.benchmark.reports.statistics import Profile, performance_profiles
from orbitbench.problems.drawing import COLORS, literal, new_figure

LINES = ("-", "--", "-.", ":")
MARKERS = "os^DvPX"
LEAST_ERROR = 1e-12
LEGEND_ENTRIES = 24


def draw(runs: pd.DataFrame, tolerance: float) -> Figure:
    runs = runs[runs.status != "unsupported"]
    rivals = {
        name: found for name in ("solver", "formulation") if (found := performance_profiles(runs, name))
    }
    entries = min(runs.groupby(["formulation", "solver"]).ngroups, LEGEND_ENTRIES)
    size = (4.2 * (len(rivals) + 1), 3.4 + 0.17 * entries)
    figure, axes = new_figure(1, len(rivals) + 1, size=size, squeeze=False)
    for panel, (rival, profiles) in zip(axes[0], rivals.items(), strict=False):
        _profile(panel, rival, profiles)
    _accuracy(axes[0, -1], runs, tolerance)
    return figure


def _profile(panel: Any, rival: str, profiles: dict[str, Profile]) -> None:
    end = 1.5 * max([2.0, *(ratios[-1] for ratios, _ in profiles.values() if len(ratios))])
    for index, (ratios, shares) in enumerate(profiles.values()):
        steps = np.r_[0, shares]
        style = {"color": COLORS[index % len(COLORS)], "linestyle": LINES[index % 3 + index // 24 % 2]}
        panel.step(np.r_[1, ratios, end], np.r_[steps, steps[-1]], where="post", **style)
    title = f"{rival.capitalize()}s, each at its best"
    panel.set(title=title, xlabel="time / best time on the instance", ylabel="share of its instances solved")
    panel.set(xscale="log", xlim=(0.95, end), ylim=(-0.03, 1.03))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    _plain_ticks(panel.xaxis)
    _legend(panel, list(profiles))


def _accuracy(panel: Any, runs: pd.DataFrame, tolerance: float) -> None:
    names = []
    for index, (pair, group) in enumerate(
        runs.dropna(subset="error").groupby(["formulation", "solver"], sort=False)
    ):
        style = {"color": COLORS[index % len(COLORS)], "marker": MARKERS[index % len(MARKERS)]}
        points = group.time_s.clip(lower=1e-6), group.error.clip(lower=LEAST_ERROR)
        panel.plot(*points, linestyle="", fillstyle="none", **style)
        names.append(" + ".join(pair))
    panel.axhline(tolerance, color="0.4", linewidth=0.8, linestyle=":")
    panel.set(title="Accuracy against time", xlabel="build + solve, s", ylabel="distance from the best known")
    times = runs.time_s[runs.error.notna()].clip(lower=1e-6).tolist() or [1.0]
    highest = np.nanmax([tolerance, runs.error.max()])
    panel.set(xlim=(min(times) / 2, max(times) * 2), ylim=(LEAST_ERROR / 5, highest * 20))
    panel.set(xscale="log", yscale="log")
    _plain_ticks(panel.xaxis)
    _plain_ticks(panel.yaxis)
    _legend(panel, [*names, "tolerance"])


def _plain_ticks(axis: Any) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def _legend(panel: Any, names: Sequence[str]) -> None:
    shown = [one_line(name) for name in names[:LEGEND_ENTRIES]]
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
        text.set_text(literal(name if len(name) <= 52 else f"{name[:24]}...{name[-25:]}"))
    below = panel.transAxes + ScaledTranslation(0, -0.55, panel.figure.dpi_scale_trans)
    legend.set_bbox_to_anchor((0, 0), below)
