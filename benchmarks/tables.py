"""Runs the suites `all` and `raw`, and rewrites the summaries in docs/results.md. The prose is kept.

    python benchmarks/tables.py [--all FOLDER] [--raw FOLDER]

A folder that is named is only read, whichever version made it. Otherwise its suite runs into results/NAME,
where the runs of the same source are kept: delete that for fresh timings.

Tables stand between `<!-- NAME -->` and `<!-- end -->`. A name that the page lacks gets a section at its end.
"""

import argparse
import re
from pathlib import Path

import pandas as pd

import orbitbench as ob
from orbitbench.benchmark.reporting import read_judged
from orbitbench.benchmark.reports import tables
from orbitbench.benchmark.reports.markup import Cell, markdown_rows
from orbitbench.benchmark.reports.statistics import (
    attempted_runs,
    finished_runs,
    judge,
    over_seeds,
    summarize,
)

ROOT = Path(__file__).resolve().parent.parent


def family_of(runs: pd.DataFrame) -> pd.Series:
    """The part of each instance's name before its slash: a problem, or `classic`."""
    return runs.instance.str.partition("/")[0]


def robust_block(folder: Path) -> str:
    """The headline, and a row for each family with its best pair of formulation and solver."""
    runs, manifest = read_judged(folder)
    rows = []
    for family, own in runs.groupby(family_of(runs), sort=False):
        tried = attempted_runs(own)
        pairs = summarize(tried, ["formulation", "solver"], manifest.suite.shift_s)
        # A pair that takes only the easy instances must not win by that.
        solved = tried[tried.success].groupby(["formulation", "solver"]).instance.nunique().rename("solved")
        best = pairs.join(solved, on=["formulation", "solver"]).nlargest(1, "solved").iloc[0]
        counts = {
            "runs": len(tried),
            "successes": tried.success.sum(),
            "false_claims": tried.false_claim.sum(),
        }
        rows.append({**best, **counts, "family": family, "instances": own.instance.nunique()})
    columns = {
        "problem": tables.text_column("family"),
        "runs": tables.number_column("runs", "d"),
        "successes": tables.number_column("successes", "d"),
        "false claims": tables.number_column("false_claims", "d"),
        "best formulation": tables.name_columns("formulation")["formulation"],
        "its solver": tables.text_column("solver"),
        "its instances": lambda row: Cell(f"{row.solved:g} of {row.instances}"),
        "its time, s": tables.seconds_column("time_s"),
    }
    return f"{tables.headline(runs)}\n\n{markdown_rows(tables.tabulate('', '', pd.DataFrame(rows), columns))}"


def raw_block(raw_folder: Path, robust_folder: Path) -> str:
    """The headline, and how many of each family's cases succeed in either mode."""
    robust, _ = read_judged(robust_folder)
    raw, manifest = read_judged(raw_folder)
    # The best of the raw runs may be poor, so they are held to the robust optimum.
    optima = robust.groupby("instance").best.first().dropna().to_dict()
    scoring = manifest.suite.model_copy(update={"best_known": manifest.suite.best_known | optima})
    raw = judge(finished_runs(raw), scoring)

    # A raw run's label may state its one mesh, where the robust run has found its own.
    raw_cases = over_seeds(raw.assign(formulation=raw.formulation.str.partition(" (")[0]))
    cases = raw_cases.merge(over_seeds(robust), on=list(tables.CASE_NAMES), suffixes=("", "_robust"))
    cases["in_raw"] = cases.successes == cases.runs
    cases["in_robust"] = cases.successes_robust == cases.runs_robust
    limits = " or ".join(f"{limit:g}" for limit in sorted(set(raw.time_limit_s)))
    findings = (
        f"{tables.headline(raw)} The time limit is {limits} s. Of the {len(cases)} cases that both suites "
        f"have, {cases.in_robust.sum()} succeed in robust mode and {cases.in_raw.sum()} in raw mode."
    )
    counts = cases.groupby(family_of(cases).rename("family"), sort=False).agg(
        cases=("in_raw", "size"), robust=("in_robust", "sum"), raw=("in_raw", "sum")
    )
    columns = {
        "problem": tables.text_column("family"),
        "cases": tables.number_column("cases", "d"),
        "succeed in robust mode": tables.number_column("robust", "d"),
        "in raw mode": tables.number_column("raw", "d"),
    }
    return f"{findings}\n\n{markdown_rows(tables.tabulate('', '', counts.reset_index(), columns))}"


def replace_block(page: str, name: str, text: str) -> str:
    block = f"<!-- {name} -->\n\n{text}\n<!-- end -->"
    old = re.search(f"<!-- {re.escape(name)} -->.*?<!-- end -->", page, re.DOTALL)
    return page.replace(old[0], block) if old else f"{page}\n## {name}\n\n{block}\n"


def rewrite(file: Path, robust_folder: Path, raw_folder: Path | None = None) -> None:
    """Put the folders' tables into the page."""
    page = file.read_text(encoding="utf-8") if file.exists() else "# Results\n"
    page = replace_block(page, "robust", robust_block(robust_folder))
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
