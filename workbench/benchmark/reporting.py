"""`report`: the tables and figures of a result folder."""

from __future__ import annotations

import warnings
from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from jinja2 import Environment, FileSystemLoader

from orbitbench.benchmark import markup, tables
from orbitbench.benchmark.manifest import Manifest, read_manifest
from orbitbench.benchmark.markup import Cell, Table
from orbitbench.benchmark.records import UNFINISHED, read_runs
from orbitbench.benchmark.statistics import judge
from orbitbench.files import csv_text, write_atomically
from orbitbench.modeling.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONGEST_PRINTED = 300


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark:
    """A result folder. `table` has one row for each run."""

    folder: Path
    table: pd.DataFrame
    manifest: Manifest

    @property
    def passed(self) -> bool:
        """Whether any run has an answer that passed its check."""
        return bool(self.table.passed.any())

    def plot(self, problem: str | None = None) -> Figure:
        """Performance profiles and accuracy against time, for one problem or for all together."""
        from orbitbench.benchmark.figures import draw

        runs = _finished(self)
        if problem is not None:
            if problem not in set(runs.problem):
                raise InputError(f"No run is of the problem '{problem}'. {suggest(problem, runs.problem)}")
            runs = runs[runs.problem == problem]
        return draw(runs, self.manifest.suite.tolerance)

    def __repr__(self) -> str:
        return f"{markup.plain_table(_overview(self))}\n\n{headline(self)}"

    def _repr_markdown_(self) -> str:
        return f"{markup.markdown_table(_overview(self), level=4)}\n{markup.markdown_text(headline(self))}"


def report(folder: str | PathLike[str]) -> Benchmark:
    """Write results.csv, tables.md, tables.tex and report.html again, from a folder's stored results."""
    benchmark = read_benchmark(folder)
    writers = {"results.csv": _csv, "tables.md": _markdown, "tables.tex": _latex, "report.html": _html}
    contents = _Contents.of(benchmark)
    for name, writer in writers.items():
        write_atomically(benchmark.folder / name, writer(benchmark, contents))
    return benchmark


def read_benchmark(folder: str | PathLike[str]) -> Benchmark:
    path = Path(folder).expanduser()
    manifest = read_manifest(path)
    return Benchmark(path, judge(read_runs(path, manifest), manifest.suite), manifest)


def headline(benchmark: Benchmark) -> str:
    runs = benchmark.table
    counts = ", ".join(f"{count} {status}" for status, count in runs.status.value_counts().items())
    return f"{len(runs)} run{'s' * (len(runs) != 1)}: {counts}. {runs.success.sum()} succeeded."


def setting(benchmark: Benchmark) -> Table:
    """Where and how the runs were made."""
    suite, environment = benchmark.manifest.suite, benchmark.manifest.environment
    facts = {
        "time limits, s": ", ".join(f"{limit:g}" for limit in sorted(set(benchmark.table.time_limit_s))),
        "memory limit, MB": f"{suite.memory_limit_mb:g}",
        "seeds": ", ".join(map(str, suite.seeds[:50])) + ", ..." * (len(suite.seeds) > 50),
        "repeats": suite.repeats,
        "CPU": "; ".join(benchmark.table.cpu.dropna().unique()) or environment.cpu,
        "threads a run": environment.threads,
        "runs at a time": environment.jobs or "as many as the cluster took",
        "platform": environment.platform,
        "commit": environment.commit or "unknown",
        "versions": ", ".join(f"{name} {version}" for name, version in environment.versions.items()),
    }
    rows = [[Cell(name), Cell(str(value))] for name, value in facts.items()]
    return Table("Setting", "To run it again: orbitbench bench manifest.json", ["name", "value"], rows)


@dataclass(frozen=True)
class _Contents:
    summaries: list[Table]
    results: list[Table]
    notes: list[Table]  # of long sentences, which a LaTeX tabular cannot wrap
    words: dict[str, str]

    @classmethod
    def of(cls, benchmark: Benchmark) -> _Contents:
        runs, suite = _finished(benchmark), benchmark.manifest.suite
        groups = (
            tables.summaries(runs, suite),
            [tables.results(benchmark.table), tables.spreads(runs)],
            [tables.failures(benchmark.table), setting(benchmark)],
        )
        summaries, results, notes = ([table for table in group if table.rows] for group in groups)
        words = {"name": suite.name, "headline": headline(benchmark), "rules": tables.rules(suite)}
        return cls(summaries, results, notes, words)


def _finished(benchmark: Benchmark) -> pd.DataFrame:
    return benchmark.table[benchmark.table.status != UNFINISHED]


def _overview(benchmark: Benchmark) -> Table:
    results = tables.results(benchmark.table)
    if len(results.rows) <= LONGEST_PRINTED:
        return results
    return tables.summaries(_finished(benchmark), benchmark.manifest.suite)[-1]


def _render(template: str, **values: object) -> str:
    folder = FileSystemLoader(Path(__file__).with_name("templates"))
    escaping = template.endswith(".html")
    engine = Environment(loader=folder, autoescape=escaping, trim_blocks=True, keep_trailing_newline=True)
    engine.comment_start_string, engine.comment_end_string = "{##", "##}"  # TeX is full of {#
    return engine.get_template(f"{template}.jinja").render(values)


def _csv(benchmark: Benchmark, _: _Contents) -> str:
    runs = benchmark.table
    return csv_text(runs.astype(object).where(runs.notna(), None).to_dict("records"))


def _markdown(_: Benchmark, contents: _Contents) -> str:
    opening = "# {name}\n\n{headline}\n\n{rules}\n".format_map(
        {key: markup.markdown_text(text) for key, text in contents.words.items()}
    )
    return "\n".join(
        [opening, *map(markup.markdown_table, contents.summaries + contents.results + contents.notes)]
    )


def _latex(_: Benchmark, contents: _Contents) -> str:
    words = {key: markup.latex_text(text) for key, text in contents.words.items()}
    return _render(
        "tables.tex", tables=map(markup.latex_table, contents.summaries + contents.results), **words
    )


def _html(benchmark: Benchmark, contents: _Contents) -> str:
    runs = _finished(benchmark)
    return _render(
        "report.html",
        summaries=contents.summaries,
        details=contents.results + contents.notes,
        figures={problem: _svg(benchmark, problem) for problem in runs.problem[runs.error.notna()].unique()},
        statuses=set(benchmark.table.status),
        **contents.words,
    )


def _svg(benchmark: Benchmark, problem: str) -> str:
    from matplotlib import rc_context

    image = BytesIO()
    # Text is left to the browser, which has the glyphs that Matplotlib's font lacks.
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        benchmark.plot(problem).savefig(image, format="svg", metadata={"Date": None})
    return b64encode(image.getvalue()).decode()
