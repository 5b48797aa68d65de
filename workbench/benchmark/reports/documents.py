"""The four files of a report."""

import warnings
from base64 import b64encode
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader

from orbitbench.benchmark.folder.manifest import Manifest
from orbitbench.benchmark.reports import markup, tables
from orbitbench.benchmark.reports.statistics import finished
from orbitbench.results.files import csv_text


class Documents:
    """The same words and tables in each markup.

    Args:
        runs: As `judge` gives them.
        manifest: Of their folder.
    """

    def __init__(self, runs: pd.DataFrame, manifest: Manifest) -> None:
        self.runs = runs
        self.finished = finished(runs)
        self.suite = manifest.suite
        self.words = {
            "name": self.suite.name,
            "headline": tables.headline(runs),
            "rules": tables.rules(self.suite),
        }
        self.summaries = _drop_empty(
            tables.by_solver(self.finished, self.suite),
            tables.by_formulation(self.finished, self.suite),
            tables.by_pair(self.finished, self.suite),
        )
        self.results = _drop_empty(
            tables.results(runs), tables.spreads(self.finished), tables.beaten_values(runs)
        )
        self.notes = _drop_empty(tables.failures(runs), tables.setting(runs, manifest))

    def files(self) -> Iterator[tuple[str, str]]:
        """Each file's name and text."""
        yield "results.csv", self.csv()
        yield "tables.md", self.markdown()
        yield "tables.tex", self.latex()
        yield "report.html", self.html()

    def csv(self) -> str:
        with_none_for_missing = self.runs.astype(object).where(self.runs.notna(), None)
        return csv_text(with_none_for_missing.to_dict("records"))

    def markdown(self) -> str:
        words = {key: markup.markdown_text(text) for key, text in self.words.items()}
        opening = "# {name}\n\n{headline}\n\n{rules}\n".format_map(words)
        return "\n".join([opening, *map(markup.markdown_table, self.summaries + self.results + self.notes)])

    def latex(self) -> str:
        """Without the notes, whose long sentences a tabular cannot wrap."""
        words = {key: markup.latex_text(text) for key, text in self.words.items()}
        return _render("tables.tex", tables=map(markup.latex_table, self.summaries + self.results), **words)

    def html(self) -> str:
        by_problem = self.finished.groupby("problem", sort=False)
        return _render(
            "report.html",
            summaries=self.summaries,
            details=self.results + self.notes,
            figures={problem: self._svg(runs) for problem, runs in by_problem if runs.error.notna().any()},
            statuses=set(self.runs.status),
            **self.words,
        )

    def _svg(self, runs: pd.DataFrame) -> str:
        """The runs' figure in base 64, the same bytes every time."""
        from matplotlib import rc_context

        from orbitbench.benchmark.reports.figures import draw

        # Text is left to the browser, which has the glyphs that Matplotlib's font lacks.
        style = rc_context({"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False})
        with style, warnings.catch_warnings(), BytesIO() as image:
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            draw(runs, self.suite.tolerance).savefig(image, format="svg", metadata={"Date": None})
            return b64encode(image.getvalue()).decode()


def _drop_empty(*candidates: markup.Table) -> list[markup.Table]:
    return [table for table in candidates if table.rows]


def _render(template: str, **values: object) -> str:
    engine = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=template.endswith(".html"),
        trim_blocks=True,
        keep_trailing_newline=True,
        comment_start_string="{##",  # TeX is full of {#
        comment_end_string="##}",
    )
    return engine.get_template(f"{template}.jinja").render(values)
