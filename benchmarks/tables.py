"""Runs the suites `all` and `raw`, and rewrites the tables of docs/results.md. The prose is kept.

    python benchmarks/tables.py [--all FOLDER] [--raw FOLDER]

A folder that is named is only read, whichever version made it. Otherwise its suite runs into results/NAME,
where the runs of the same source are kept: delete that for fresh timings.

Tables stand between `<!-- NAME -->` and `<!-- end -->`. A name that the page lacks gets a section at its end.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import orbitbench as ob
from orbitbench.benchmark.reporting import read_judged
from orbitbench.benchmark.reports import tables
from orbitbench.benchmark.reports.markup import Table, markdown_rows
from orbitbench.benchmark.reports.statistics import finished, judge, over_seeds

ROOT = Path(__file__).resolve().parent.parent


def fold_away(table: Table) -> str:
    return f"<details><summary>{table.title}</summary>\n\n{markdown_rows(table)}\n</details>\n"


def robust_blocks(folder: Path) -> Iterator[tuple[str, str]]:
    """The name and text of each block that the suite `all` fills."""
    runs, manifest = read_judged(folder)
    words = f"{tables.headline(runs)}\n\n{tables.rules(manifest.suite)}\n"
    yield "setting", f"{words}\n{markdown_rows(tables.setting(runs, manifest))}"
    yield "solvers", markdown_rows(tables.by_solver(runs, manifest.suite))
    for family, own in runs.groupby(runs.instance.str.partition("/")[0], sort=False):
        summary = markdown_rows(tables.by_pair(own, manifest.suite))
        details = tables.results(own), tables.spreads(own), tables.failures(own)
        yield family, "\n".join([summary, *(fold_away(table) for table in details if table.rows)])


def raw_block(raw_folder: Path, robust_folder: Path) -> str:
    """The raw summaries, and the cases that end otherwise than in robust mode."""
    robust, _ = read_judged(robust_folder)
    raw, manifest = read_judged(raw_folder)
    # The best of the raw runs may be poor, so they are held to the robust optimum.
    optima = robust.groupby("instance").best.first().dropna().to_dict()
    scoring = manifest.suite.model_copy(update={"best_known": manifest.suite.best_known | optima})
    raw = judge(finished(raw), scoring)

    # A raw run's label may state its one mesh, where the robust run has found its own.
    raw_cases = over_seeds(raw.assign(formulation=raw.formulation.str.partition(" (")[0]))
    cases = raw_cases.merge(over_seeds(robust), on=list(tables.CASE_NAMES), suffixes=("", "_robust"))
    succeeds_raw = cases.successes == cases.runs
    succeeds_robust = cases.successes_robust == cases.runs_robust
    limits = " or ".join(f"{limit:g}" for limit in sorted(set(raw.time_limit_s)))
    findings = (
        f"{tables.headline(raw)} The time limit is {limits} s. Of the {len(cases)} cases that both suites "
        f"have, {succeeds_robust.sum()} succeed in robust mode and {succeeds_raw.sum()} in raw mode.\n"
    )
    details = (
        tables.by_formulation(raw, scoring),
        tabulate_differences(cases[succeeds_raw != succeeds_robust]),
    )
    summary = markdown_rows(tables.by_solver(raw, scoring))
    return "\n".join([findings, summary, *(fold_away(table) for table in details if table.rows)])


def tabulate_differences(cases: pd.DataFrame) -> Table:
    columns = {
        **tables.name_columns(*tables.CASE_NAMES),
        "robust": lambda case: tables.statuses_cell(case.statuses_robust),
        "raw": lambda case: tables.statuses_cell(case.statuses),
        "robust objective": tables.number_column("objective_robust"),
        "raw objective": tables.number_column("objective"),
        "robust steps": lambda case: tables.steps_cell(case.steps_robust),
    }
    return tables.tabulate("Cases that succeed in one mode only", "", cases, columns)


def replace_block(page: str, name: str, text: str) -> str:
    block = f"<!-- {name} -->\n\n{text}\n<!-- end -->"
    old = re.search(f"<!-- {re.escape(name)} -->.*?<!-- end -->", page, re.DOTALL)
    return page.replace(old[0], block) if old else f"{page}\n## {name}\n\n{block}\n"


def rewrite(file: Path, robust_folder: Path, raw_folder: Path | None = None) -> None:
    """Put the folders' tables into the page."""
    page = file.read_text(encoding="utf-8") if file.exists() else "# Results\n"
    for name, text in robust_blocks(robust_folder):
        page = replace_block(page, name, text)
    if raw_folder:
        page = replace_block(page, "raw", raw_block(raw_folder, robust_folder))
    file.write_text(page, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--all", type=Path, metavar="FOLDER", help="a finished run of the suite all")
    parser.add_argument("--raw", type=Path, metavar="FOLDER", help="a finished run of the suite raw")
    given = parser.parse_args()
    robust_folder = given.all or ob.bench("all", ROOT / "results/all").folder
    raw_folder = given.raw or ob.bench("raw", ROOT / "results/raw").folder
    rewrite(ROOT / "docs/results.md", robust_folder, raw_folder)


if __name__ == "__main__":
    main()
