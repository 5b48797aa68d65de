"""The files of a report."""

import re
import warnings
from base64 import b64encode
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader
from matplotlib import rc_context
from matplotlib.figure import Figure

from orbitbench.benchmark.folder.manifest import Manifest
from orbitbench.benchmark.folder.rows import DETAILS
from orbitbench.benchmark.hashing import digest
from orbitbench.benchmark.reports import markup, paper_tables, tables
from orbitbench.benchmark.reports.charts import Charts
from orbitbench.benchmark.reports.overview import draw_overview
from orbitbench.benchmark.reports.profiles import EVALUATIONS, METRICS, TIME, Contest, Metric, has_rows
from orbitbench.benchmark.reports.statistics import finished_runs
from orbitbench.benchmark.reports.styles import Chart
from orbitbench.modeling.errors import InputError
from orbitbench.results.files import csv_text

File = tuple[str, str | bytes]  # its name within the folder, and its content

DATA_TOLERANCES = (1e-1, 1e-3, 1e-5)  # Moré and Wild's own
MOST_CONVERGENCE_PLOTS = 4  # with more problems, the user asks for those that matter
MOST_RIVALS_IN_PAIRS = 12  # beyond which a table of all pairs is too long to read
LONGEST_FILE_NAME = 80
HASH_IN_FILE_NAME = 6  # characters, which tell apart the names that were cut or respelled
# A browser has the glyphs that Matplotlib's font lacks, and publishers refuse fonts of Type 3.
SAVING: Any = {"svg.fonttype": "none", "svg.hashsalt": "", "pdf.fonttype": 42, "text.usetex": False}


class Documents:
    """The same words, tables and figures in each markup.

    Args:
        charts: Of the judged runs.
        manifest: Of their folder, with the criterion by which they were judged.
    """

    def __init__(self, charts: Charts, manifest: Manifest) -> None:
        self.charts = charts
        self.runs = runs = charts.runs
        self.finished = finished_runs(runs)
        self.suite = manifest.suite
        self.contest = Contest.among(runs)
        self.is_contested = len(self.contest.rivals) > 1 and len(self.contest.tasks) > 1
        self.words = {
            "name": self.suite.name,
            "headline": tables.headline(runs),
            "rules": tables.rules(self.suite),
        }
        has_pairs = self.is_contested and len(self.contest.rivals) <= MOST_RIVALS_IN_PAIRS
        self.wins = {
            metric: paper_tables.wins(self.contest, self.suite, metric)
            for metric in (self._metrics() if has_pairs else ())
        }
        self.summaries = _drop_empty(
            tables.by_solver(self.finished, self.suite),
            tables.by_formulation(self.finished, self.suite),
            tables.by_pair(self.finished, self.suite),
            *self.wins.values(),
        )
        self.results = _drop_empty(
            tables.results(runs),
            tables.spreads(self.finished),
            tables.beaten_values(runs),
            tables.solver_options(self.finished),
        )
        self.notes = _drop_empty(tables.failures(runs, self.suite.success), tables.setting(runs, manifest))

    def files(self) -> Iterator[File]:
        """Each file in turn, so that only one is held in memory."""
        yield "results.csv", frame_as_csv(self.runs.drop(columns=list(DETAILS)))
        yield "tables.md", self.markdown()
        yield "tables.tex", self.latex()
        for name, table in self._paper_tables():
            if table.rows:
                yield f"tables/{name}.tex", _render("tables.tex", tables=[markup.latex_table(table)])
        images = {}
        for name, title, chart in self._charts():
            yield from chart_files(name, chart)
            images[title] = b64encode(_save(chart.figure, "svg")).decode()
        yield "report.html", self.html(images)

    def markdown(self) -> str:
        words = {key: markup.markdown_text(text) for key, text in self.words.items()}
        opening = "# {name}\n\n{headline}\n\n{rules}\n".format_map(words)
        return "\n".join([opening, *map(markup.markdown_table, self.summaries + self.results + self.notes)])

    def latex(self) -> str:
        """Without the notes, whose rows may be longer than a page."""
        words = {key: markup.latex_text(text) for key, text in self.words.items()}
        return _render("tables.tex", tables=map(markup.latex_table, self.summaries + self.results), **words)

    def html(self, images: dict[str, str]) -> str:
        """The page, with these SVG images in base 64 under their titles."""
        return _render(
            "report.html",
            summaries=self.summaries,
            details=self.results + self.notes,
            figures=images,
            statuses=set(self.runs.status),
            **self.words,
        )

    def _metrics(self) -> list[Metric]:
        """Those that some success has."""
        successes = self.contest.runs[self.contest.runs.success]
        return [each for each in METRICS.values() if each is TIME or successes[each.column].notna().any()]

    def _paper_tables(self) -> Iterator[tuple[str, markup.Table]]:
        if self.contest.runs.empty:
            return
        yield "summary", paper_tables.summary(self.contest, self.suite)
        yield "instances-objective", paper_tables.by_instance(self.contest, self.suite, None)
        for metric in self._metrics():
            yield f"instances-{metric.name}", paper_tables.by_instance(self.contest, self.suite, metric)
        for metric, table in self.wins.items():
            yield f"wins-{metric.name}", table
        yield "options", tables.solver_options(self.finished)

    def _charts(self) -> Iterator[tuple[str, str, Chart]]:
        """The name, the title and the chart of each that these runs have something for."""
        charts, contest = self.charts, self.contest
        is_traced = contest.runs.trace.map(has_rows).any()
        for metric in self._metrics() if self.is_contested else ():
            title = f"Performance profile of {metric.name}"
            yield f"performance-{metric.name}", title, charts.performance_profile(contest, metric)
        for tolerance in DATA_TOLERANCES if self.is_contested and is_traced else ():
            with suppress(InputError):
                title = f"Data profile at {tolerance:g}"
                yield f"data-{tolerance:g}", title, charts.data_profile(contest, tolerance)
        for task in contest.tasks if is_traced and len(contest.tasks) <= MOST_CONVERGENCE_PLOTS else ():
            with suppress(InputError):
                chart = charts.convergence(contest, task, EVALUATIONS)
                yield f"convergence-evaluations-{task}", f"Convergence on {task}", chart
        for column in dict.fromkeys(charts.columns.values()):
            with suppress(InputError):
                measure = charts.usual_measure(column)
                title = f"{measure.capitalize()} against {column}"
                yield f"grid-{column}-{measure}", title, charts.grid(column, measure)
        for problem, runs in self.finished.groupby("problem", sort=False):
            if runs.error.notna().any():
                chart = draw_overview(runs, self.suite.tolerance, charts.styles)
                yield f"overview-{problem}", f"Overview of {problem}", chart


def chart_files(name: str, chart: Chart) -> Iterator[File]:
    """A chart as PDF and its numbers as CSV, in `figures`, under a name that any system and LaTeX take."""
    stem = re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip("-")
    if len(stem) > LONGEST_FILE_NAME or not name.isascii():
        stem = f"{stem[:LONGEST_FILE_NAME]}-{digest(name)[:HASH_IN_FILE_NAME]}"
    yield f"figures/{stem}.pdf", _save(chart.figure, "pdf")
    yield f"figures/{stem}.csv", frame_as_csv(chart.data)


def frame_as_csv(frame: pd.DataFrame) -> str:
    """The text of a CSV file, with an empty cell for a missing value."""
    return csv_text(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def _save(figure: Figure, form: str) -> bytes:
    """The same bytes every time."""
    with rc_context(SAVING), warnings.catch_warnings(), BytesIO() as image:
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(image, format=form, metadata={"Date" if form == "svg" else "CreationDate": None})
        figure.set_layout_engine("none")  # laying it out again would take as long as all the rest
        return image.getvalue()


def _drop_empty(*candidates: markup.Table) -> list[markup.Table]:
    return [table for table in candidates if table.rows]


def _render(template: str, **values: object) -> str:
    return _engine(template.endswith(".html")).get_template(f"{template}.jinja").render(values)


@cache
def _engine(escapes: bool) -> Environment:
    return Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=escapes,
        trim_blocks=True,
        keep_trailing_newline=True,
        comment_start_string="{##",  # TeX is full of {#
        comment_end_string="##}",
    )
