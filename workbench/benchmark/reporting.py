"""`report`: the tables and figures of a result folder."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from orbitbench.benchmark.folder.manifest import Manifest, read_manifest
from orbitbench.benchmark.folder.rows import DETAILS, read_runs
from orbitbench.benchmark.reports import grid_columns, markup, profiles, tables
from orbitbench.benchmark.reports.charts import Charts
from orbitbench.benchmark.reports.documents import Documents, chart_files
from orbitbench.benchmark.reports.overview import draw_overview
from orbitbench.benchmark.reports.profiles import Contest, find_metric
from orbitbench.benchmark.reports.statistics import finished_runs, judge
from orbitbench.benchmark.reports.styles import Chart
from orbitbench.benchmark.suite import Scoring
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.reading.paths import PathLike, user_path
from orbitbench.results.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PRINTED_CASES = 300  # A longer table is printed as its summary.


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark:
    """A result folder, judged by one criterion.

    A method that draws returns a Matplotlib figure whose `data` are its numbers, as a DataFrame. All but
    `plot` also write both to `figures` in the report's folder. Their argument `by` makes the rivals `solver`
    or `formulation`; by default they are solvers, if there are two.

    Attributes:
        folder: Where the runs are.
    """

    folder: Path
    _out: Path
    _charts: Charts
    _manifest: Manifest

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each run."""
        return self._charts.runs.drop(columns=list(DETAILS))

    @property
    def passed(self) -> bool:
        """Whether any run has an answer that passed its check."""
        return bool(self.table.passed.any())

    def plot(self, problem: str | None = None) -> Figure:
        """Performance profiles and accuracy against time, for one problem or for all together."""
        runs = finished_runs(self.table)
        if problem is not None:
            if problem not in set(runs.problem):
                raise InputError(f"No run is of the problem '{problem}'. {suggest(problem, runs.problem)}")
            runs = runs[runs.problem == problem]
        return _with_data(draw_overview(runs, self._manifest.suite.tolerance, self._charts.styles))

    def performance_profile(self, metric: str = "time", *, by: str | None = None) -> Figure:
        """Dolan and Moré's profile of `time`, `iterations` or `evaluations`."""
        found = find_metric(metric)
        chart = self._charts.performance_profile(self._contest(by), found)
        return self._publish(f"performance-{found.name}", by, chart)

    def data_profile(self, tolerance: float = 1e-3, *, by: str | None = None) -> Figure:
        """Moré and Wild's profile, from traces. `tolerance` is the share of the way that may be left."""
        chart = self._charts.data_profile(self._contest(by), tolerance)
        return self._publish(f"data-{tolerance:g}", by, chart)

    def convergence(self, instance: str, metric: str = "evaluations", *, by: str | None = None) -> Figure:
        """Each rival's best point so far, from traces, with the median and the quartiles over seeds.

        Args:
            instance: Its label, followed by a comma and the formulation's where it has several.
            metric: `evaluations` or `time`.
            by: Who the rivals are.
        """
        found = find_metric(metric)
        chart = self._charts.convergence(self._contest(by), instance, found)
        return self._publish(f"convergence-{found.name}-{instance}", by, chart)

    def plot_grid(self, key: str, metric: str | None = None) -> Figure:
        """A measure against a key of the suite's grids, with a line for each series of runs.

        Args:
            key: Its column in the table.
            metric: `error`, `objective`, `gap`, `violation`, `time`, `iterations` or `evaluations`. Default:
                the objective for an instance's key, and otherwise the error.
        """
        measure = self._charts.usual_measure(key) if metric is None else grid_columns.find_measure(metric)
        return self._publish(f"grid-{key}-{measure}", None, self._charts.grid(key, measure))

    def wins(self, metric: str = "time", *, by: str | None = None) -> pd.DataFrame:
        """For each rival and opponent the wins, losses and ties, and a 95% interval for the share of wins."""
        found = find_metric(metric)
        return profiles.pairwise_wins(self._contest(by).measured_in(found), found)

    def _contest(self, by: str | None) -> Contest:
        return Contest.among(self._charts.runs, by)

    def _publish(self, name: str, by: str | None, chart: Chart) -> Figure:
        for file, content in chart_files(f"{name}-by-{by}" if by else name, chart):
            write_atomically(self._out / file, content)
        return _with_data(chart)

    def __repr__(self) -> str:
        headline = markup.one_line(tables.headline(self.table))
        return f"{markup.plain_table(self._overview())}\n\n{headline}"

    def _repr_markdown_(self) -> str:
        headline = markup.markdown_text(tables.headline(self.table))
        return f"{markup.markdown_table(self._overview(), level=4)}\n{headline}"

    def _overview(self) -> markup.Table:
        results = tables.results(self.table)
        if len(results.rows) <= MOST_PRINTED_CASES:
            return results
        return tables.by_pair(finished_runs(self.table), self._manifest.suite)


def _with_data(chart: Chart) -> Figure:
    vars(chart.figure)["data"] = chart.data
    return chart.figure


def report(
    folder: PathLike,
    out: PathLike | None = None,
    *,
    success: str | None = None,
    tolerance: float | None = None,
    absolute_tolerance: float | None = None,
    feasibility_tolerance: float | None = None,
) -> Benchmark:
    """Write a folder's tables, figures and report again, from its stored results. Nothing is solved.

    The last four arguments replace the suite's keys of their names, for this report only.

    Args:
        folder: One that `bench` wrote, finished or not. No code in it is run.
        out: Where to write. Default: the folder itself.
        success: What counts as one: `best-known`, `stationary` or `feasible`.
        tolerance: How near the best known a successful objective is, relatively.
        absolute_tolerance: The same, near an optimum of zero.
        feasibility_tolerance: The largest `violation` of a model that passes.

    Returns:
        The folder as a `Benchmark`. Its `table` has one row for each run, and its methods
        `performance_profile`, `data_profile`, `convergence`, `plot_grid` and `wins` compare the runs.
    """
    path = user_path(folder)
    criterion = {
        "success": success,
        "tolerance": tolerance,
        "absolute_tolerance": absolute_tolerance,
        "feasibility_tolerance": feasibility_tolerance,
    }
    runs, manifest = read_judged(
        path, **{key: value for key, value in criterion.items() if value is not None}
    )
    columns = grid_columns.name_columns(runs)
    charts = Charts(grid_columns.with_grid_columns(runs, columns), manifest.suite, columns)
    destination = path if out is None else user_path(out)
    for name, content in Documents(charts, manifest).files():
        write_atomically(destination / name, content)
    return Benchmark(path, destination, charts, manifest)


def read_judged(folder: Path, **criterion: Any) -> tuple[pd.DataFrame, Manifest]:
    """A folder's table of runs with their verdicts, and its manifest with these `Scoring` keys."""
    scoring = Scoring.from_data(criterion)
    manifest = read_manifest(folder)
    suite = manifest.suite.model_copy(update={key: scoring[key] for key in criterion})
    return judge(read_runs(folder, manifest), suite), manifest.model_copy(update={"suite": suite})
