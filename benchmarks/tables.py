"""Runs the suite `all` into results/all, and rewrites the tables of docs/results.md. The prose is kept.

Tables stand between `<!-- NAME -->` and `<!-- end -->`. A name that the page lacks gets a section at its end.
Runs that the folder holds are not made again: delete it for fresh timings.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import orbitbench as ob
from orbitbench.benchmark.reporting import read_judged
from orbitbench.benchmark.reports import tables
from orbitbench.benchmark.reports.markup import Table, markdown_rows

ROOT = Path(__file__).resolve().parent.parent


def folded(table: Table) -> str:
    return f"<details><summary>{table.title}</summary>\n\n{markdown_rows(table)}\n</details>\n"


def blocks(folder: Path) -> Iterator[tuple[str, str]]:
    runs, manifest = read_judged(folder)
    words = f"{tables.headline(runs)}\n\n{tables.rules(manifest.suite)}\n"
    yield "setting", f"{words}\n{markdown_rows(tables.setting(runs, manifest))}"
    yield "solvers", markdown_rows(tables.summaries(runs, manifest.suite)[0])
    for family, own in runs.groupby(runs.instance.str.partition("/")[0], sort=False):
        by_method = tables.summaries(own, manifest.suite)[-1]
        details = tables.results(own), tables.spreads(own), tables.failures(own)
        yield family, "\n".join([markdown_rows(by_method), *(folded(one) for one in details if one.rows)])


def with_block(page: str, name: str, text: str) -> str:
    block = f"<!-- {name} -->\n\n{text}\n<!-- end -->"
    old = re.search(f"<!-- {re.escape(name)} -->.*?<!-- end -->", page, re.DOTALL)
    return page.replace(old[0], block) if old else f"{page}\n## {name}\n\n{block}\n"


def rewrite(file: Path, folder: Path) -> None:
    page = file.read_text(encoding="utf-8") if file.exists() else "# Results\n"
    for name, text in blocks(folder):
        page = with_block(page, name, text)
    file.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    rewrite(ROOT / "docs/results.md", ob.bench("all", ROOT / "results/all").folder)
