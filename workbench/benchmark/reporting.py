"""`report`: the tables and figures of a result folder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from orbitbench.benchmark.folder.manifest import Manifest, read_manifest
from orbitbench.benchmark.folder.rows import read_runs
from orbitbench.benchmark.reports import markup, tables
from orbitbench.benchmark.reports.documents import Documents
from orbitbench.benchmark.reports.statistics import finished, judge
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.reading.paths import PathLike, user_path
from orbitbench.results.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PRINTED_CASES = 300  # A longer table is printed as its summary.


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark:
    """A result folder. `table` has one row for each run."""

    folder: Path
    table: pd.DataFrame
    _manifest: Manifest

    @property
    def passed(self) -> bool:
        """Whether any run has an answer that passed its check."""
        return bool(self.table.passed.any())

    def plot(self, problem: str | None = None) -> Figure:
        """Performance profiles and accuracy against time, for one problem or for all together."""
        from orbitbench.benchmark.reports.figures import draw

        runs = finished(self.table)
        if problem is not None:
            if problem not in set(runs.problem):
                raise InputError(f"No run is of the problem '{problem}'. {suggest(problem, runs.problem)}")
            runs = runs[runs.problem == problem]
        return draw(runs, self._manifest.suite.tolerance)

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
        return tables.by_pair(finished(self.table), self._manifest.suite)


def report(folder: PathLike) -> Benchmark:
    """Write results.csv, tables.md, tables.tex and report.html again, from a folder's stored results.

    Args:
        folder: One that `bench` wrote, finished or not. No code in it is run.

    Returns:
        The folder, with one row for each run in its `table`.
    """
    path = user_path(folder)
    runs, manifest = read_judged(path)
    for name, text in Documents(runs, manifest).files():
        write_atomically(path / name, text)
    return Benchmark(path, runs, manifest)


def read_judged(folder: Path) -> tuple[pd.DataFrame, Manifest]:
    """A folder's table of runs with their verdicts, and its manifest."""
    manifest = read_manifest(folder)
    return judge(read_runs(folder, manifest), manifest.suite), manifest
