"""The figures of a paper: profiles, convergence, and a measure along a grid."""

from collections.abc import Mapping, Sequence
from math import ceil, inf
from numbers import Real
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from orbitbench.benchmark.reports import grid_columns, profiles
from orbitbench.benchmark.reports.grid_columns import MEASURES, GridKey
from orbitbench.benchmark.reports.markup import one_line
from orbitbench.benchmark.reports.profiles import EVALUATIONS, TIME, Contest, Metric
from orbitbench.benchmark.reports.statistics import finished_runs, mode_labels
from orbitbench.benchmark.reports.styles import (
    LEAST_ERROR,
    LEGEND_ENTRY_IN,
    MOST_LEGEND_ENTRIES,
    Chart,
    Styles,
    add_legend,
    set_plain_ticks,
    shorten,
    spaced_markers,
)
from orbitbench.benchmark.reports.tables import criterion
from orbitbench.benchmark.suite import Scoring
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.drawing import literal, new_figure

WIDTH_IN = 5.4  # within the text of a one-column paper, so that letters keep their size
HEIGHT_IN = 3.4
LEGEND_WIDTH = 95  # characters in a row of the legend
HANDLE_WIDTH = 12  # what the sample of a line takes of them
NOTE_WIDTH = 100  # characters in a line above the figure
LOGARITHMIC_SPAN = 8  # the ratio of values from which an axis is logarithmic
MOST_TICKS = 10
NEEDS_TRACES = "needs traces. Set `trace = true` in the suite, or give `--trace`, and run it again."


class Charts:
    """Draws a table of judged runs, with the columns of its grids.

    Each method raises an `InputError` for a bad argument, or if the runs have nothing to show.
    """

    def __init__(self, runs: pd.DataFrame, scoring: Scoring, columns: Mapping[GridKey, str]) -> None:
        self.runs = runs
        self.scoring = scoring
        self.columns = columns
        self.styles = Styles(runs)

    def performance_profile(self, whole: Contest, metric: Metric) -> Chart:
        """The share of tasks that each rival solves within a ratio of the least cost."""
        contest = whole.measured_in(metric)
        if contest.runs.empty:
            raise InputError(f"No finished run has a count of {metric.name}. Choose another metric.")
        data = profiles.performance_profile(contest, metric)
        notes = [f"Success: {criterion(self.scoring)}.", _left_out(whole, contest, metric)]
        if metric is EVALUATIONS and len(own := contest.runs.rival[contest.runs.counted_by == "solver"]):
            notes.append(f"By their own count: {', '.join(own.unique())}.")
        label = f"{metric.name} / least {metric.name} on the problem"
        return Chart(self._draw_profile(contest, data, "ratio", label, notes), data)

    def data_profile(self, whole: Contest, tolerance: Any) -> Chart:
        """The share of tasks that each rival solves to this tolerance within a budget of evaluations."""
        if isinstance(tolerance, bool) or not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
            raise InputError(f"tolerance: should be between 0 and 1, such as 1e-3, not {tolerance!r}.")
        contest = whole.measured_in(EVALUATIONS)
        if not contest.runs.trace.map(profiles.has_rows).any():
            raise InputError(f"A data profile {NEEDS_TRACES}")
        data = profiles.data_profile(contest, float(tolerance), self.scoring)
        solved = f"Solved: feasible, with all but {float(tolerance):g} of the way from the guess to the best."
        notes = [solved, _left_out(whole, contest, EVALUATIONS)]
        return Chart(self._draw_profile(contest, data, "budget", "evaluations / (n + 1)", notes), data)

    def convergence(self, whole: Contest, task: str, metric: Metric) -> Chart:
        """Each rival's error and violation on one task, against its time or its evaluations."""
        if metric not in (TIME, EVALUATIONS):
            raise InputError(f"metric: a trace has time and evaluations, and no {metric.name}.")
        runs = whole.runs[whole.runs.task == task]
        if runs.empty and (own := whole.runs[whole.runs.instance == task]).task.nunique() == 1:
            runs = own
        if runs.empty:
            raise InputError(f"No finished run is of {task!r}. {suggest(str(task), whole.tasks)}")
        whole = Contest(whole.by, runs)
        contest = whole.measured_in(metric)
        if not contest.runs.trace.map(profiles.has_rows).any():
            raise InputError(f"A plot of convergence {NEEDS_TRACES}")
        data = profiles.convergence(contest, metric, self.scoring)

        measures = {"error": "|objective - best|"}
        if (data.violation_high > LEAST_ERROR).any():
            measures["violation"] = "violation"
        styles = self.styles.of(data.rival.unique(), runs)
        figure, panels = _new_chart(list(styles), len(measures))
        for panel, (measure, label) in zip(panels, measures.items(), strict=True):
            _draw_quartiles(panel, data, metric, measure, styles)
            panel.set(xscale="log", yscale="log", ylabel=label)
            set_plain_ticks(panel.xaxis)
            set_plain_ticks(panel.yaxis)
        panels[-1].set_xlabel(MEASURES[metric.column])
        band = "Median and quartiles over the seeds." if (data.seeds > 1).any() else ""
        notes = [f"{shorten(task)}: the best point so far.", band, _left_out(whole, contest, metric)]
        _finish(figure, panels[0].lines, list(styles), runs, notes)
        return Chart(figure, data)

    def usual_measure(self, column: str) -> str:
        """What to plot against a grid's key by default: `objective` or `error`."""
        # Instances differ in their optimum, and formulations and solvers in how near they come to it.
        is_of_instance = any(each.part == "instance" for each, name in self.columns.items() if name == column)
        return "objective" if is_of_instance or self.runs.best.isna().all() else "error"

    def grid(self, column: str, measure: str) -> Chart:
        """One of `MEASURES` against the column of a grid's key, with a line for each series of runs."""
        names = list(dict.fromkeys(self.columns.values()))
        if column not in names:
            cure = suggest(str(column), names) if names else "Give an entry `grid = { KEY = [values] }`."
            raise InputError(f"key: no grid of the suite has the key {column!r}. {cure}")
        runs = finished_runs(self.runs)
        runs = runs[runs[column].notna()]
        data = grid_columns.along_grid(runs, self.columns, column, measure, self.scoring)
        if data.empty:
            raise InputError(
                f"No run on the grid of '{column}' has a value of {measure}. Choose another metric."
            )

        styles = self.styles.of(data.series.unique(), runs)
        figure, (panel,) = _new_chart(list(styles))
        lines = _draw_along_grid(panel, data, styles, LEAST_ERROR if measure in ("error", "gap") else -inf)
        panel.set(xlabel=literal(one_line(column)), ylabel=MEASURES[measure])
        remark = "" if data.passed.all() else "A hollow marker is an answer that failed its check."
        _finish(figure, lines, list(styles), runs, [remark])
        return Chart(figure, data.rename(columns={"value": column}))

    def _draw_profile(
        self, contest: Contest, data: pd.DataFrame, column: str, label: str, notes: list[str]
    ) -> Figure:
        positive = data[column][data[column] > 0]
        left_edge = 1.0 if column == "ratio" else min([1.0, *positive]) / 2
        right_edge = 1.5 * max([2.0, *positive])
        samples = np.geomspace(left_edge, right_edge)  # so that level stretches have markers too
        styles = self.styles.of(contest.rivals, contest.runs)
        figure, (panel,) = _new_chart(contest.rivals)
        for place, (rival, own) in enumerate(data.groupby("rival", sort=False)):
            x = np.union1d(own[column].clip(lower=left_edge), samples)
            shares = own.share.to_numpy()[np.searchsorted(own[column], x, side="right") - 1]
            panel.step(x, shares, where="post", **styles[str(rival)], **spaced_markers(place, len(styles)))
        panel.set(xscale="log", xlim=(0.97 * left_edge, right_edge), ylim=(-0.02, 1.02))
        panel.set(xlabel=label, ylabel=f"share of {len(contest.tasks)} problems solved")
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        set_plain_ticks(panel.xaxis)
        _finish(figure, panel.lines, contest.rivals, contest.runs, notes)
        return figure


def _left_out(whole: Contest, measured: Contest, metric: Metric) -> str:
    names = [rival for rival in whole.rivals if rival not in measured.rivals]
    return f"Left out, with no count of {metric.name}: {', '.join(names)}." if names else ""


def _draw_quartiles(
    panel: Any, data: pd.DataFrame, metric: Metric, measure: str, styles: Mapping[str, Any]
) -> None:
    for place, (rival, own) in enumerate(data.groupby("rival", sort=False)):
        style, x = styles[str(rival)], own[metric.column].clip(lower=metric.least)
        low, median, high = (own[f"{measure}_{name}"].clip(lower=LEAST_ERROR) for name in profiles.QUARTILES)
        markers = spaced_markers(place, len(styles)) if len(own) > MOST_TICKS else {}
        panel.step(x, median, where="post", **style, **markers)
        if own.seeds.iloc[0] > 1:
            panel.fill_between(x, low, high, step="post", color=style["color"], alpha=0.2, linewidth=0)


def _draw_along_grid(panel: Any, data: pd.DataFrame, styles: Mapping[str, Any], least: float) -> list[Any]:
    """Returns the line of each series. Values that are no numbers stand in the suite's order."""
    values = data.value.unique()
    is_numeric = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
    places = {value: float(value) if is_numeric else place for place, value in enumerate(values)}
    data = data.assign(x=data.value.map(places), **data[["median", "least", "most"]].clip(lower=least))
    lines = []
    for series, style in styles.items():
        own = data[data.series == series].sort_values("x")
        lines += panel.plot(
            own.x, own["median"], **style | {"fillstyle": "full", "markevery": list(own.passed)}
        )
        panel.plot(own.x[~own.passed], own["median"][~own.passed], **style | {"linestyle": ""})
        if (own.least < own.most).any():
            panel.fill_between(own.x, own.least, own.most, color=style["color"], alpha=0.2, linewidth=0)
    for name, axis, shown in (("xscale", panel.xaxis, data.x), ("yscale", panel.yaxis, data["median"])):
        if 0 < LOGARITHMIC_SPAN * shown.min() <= shown.max():
            panel.set(**{name: "log"})
            set_plain_ticks(axis)
    if len(values) <= MOST_TICKS or not is_numeric:
        texts = [f"{value:g}" if is_numeric else literal(one_line(str(value))) for value in values]
        panel.set_xticks(list(places.values()), texts)
        panel.xaxis.set_minor_locator(NullLocator())
    return lines


def _legend_columns(names: Sequence[str]) -> int:
    widest = max(len(shorten(name)) for name in names) + HANDLE_WIDTH
    return max(1, min(len(names), LEGEND_WIDTH // widest))


def _new_chart(names: Sequence[str], rows: int = 1) -> tuple[Figure, list[Any]]:
    """Panels above one another, with room below for a legend of these names."""
    legend_rows = ceil(min(len(names), MOST_LEGEND_ENTRIES) / _legend_columns(names))
    height_in = HEIGHT_IN * (rows + 1) / 2 + LEGEND_ENTRY_IN * legend_rows
    figure, axes = new_figure(rows, size=(WIDTH_IN, height_in), squeeze=False, sharex=True)
    return figure, list(axes[:, 0])


def _finish(
    figure: Figure, lines: Sequence[Any], names: Sequence[str], runs: pd.DataFrame, notes: list[str]
) -> None:
    """Add the legend, and above the panels what a reader must know: the mode, and these sentences."""
    add_legend(figure, lines, names, loc="outside lower center", ncols=_legend_columns(names))
    modes = mode_labels(runs).unique()
    mode = f"Mode: {modes[0]}." if len(modes) == 1 else ""  # several are in the legend
    text = fill(one_line(" ".join([mode, *notes])), NOTE_WIDTH, max_lines=4)
    figure.suptitle(literal(text), x=0.01, horizontalalignment="left", fontsize=7)
