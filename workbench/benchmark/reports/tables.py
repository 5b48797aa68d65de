"""The tables of a report, as text that is ready for any markup."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from orbitbench.benchmark.folder.manifest import Manifest
from orbitbench.benchmark.reports.markup import Cell, Table
from orbitbench.benchmark.reports.statistics import over_seeds, summarize
from orbitbench.benchmark.suite import Scoring

Columns = Mapping[str, Callable[[Any], Cell]]


def number(value: float | None, form: str) -> Cell:
    return Cell("-") if value is None or math.isnan(value) else Cell(format(value + 0, form), value)


def seconds(value: float) -> Cell:
    return number(value, ".4f" if value < 1 else ".2f")


def share(part: int, whole: int) -> Cell:
    return Cell(f"{part}/{whole}", part / whole) if whole else Cell("-")


def statuses(names: Iterable[str]) -> Cell:
    counts = Counter(names)
    return Cell(", ".join(name if len(counts) == 1 else f"{n} {name}" for name, n in counts.most_common()))


def text_in(column: str) -> Callable[[Any], Cell]:
    return lambda row: Cell(str(getattr(row, column)))


def named(*names: str) -> Columns:
    return {name: text_in(name) for name in names}


def tabulate(title: str, caption: str, frame: pd.DataFrame, columns: Columns) -> Table:
    rows = [[cell(row) for cell in columns.values()] for row in frame.itertuples()]
    return Table(title, caption, list(columns), rows)


CASE = named("instance", "formulation", "solver")
OUTCOME: Columns = {
    "objective": lambda row: number(row.objective, ".9g"),
    "gap": lambda row: number(row.gap, ".1e"),
    "build s": lambda row: seconds(row.build_s),
    "solve s": lambda row: seconds(row.solve_s),
}
SUMMARY: Columns = {
    "runs": lambda row: number(row.runs, "d"),
    "unsupported": lambda row: number(row.unsupported, "d"),
    "success": lambda row: number(row.success_rate, ".1%" if 0.99 < row.success_rate < 1 else ".0%"),
    "false claims": lambda row: share(row.false_claims, row.claims),
    "time s": lambda row: seconds(row.time_s),
    "build s": OUTCOME["build s"],
    "solve s": OUTCOME["solve s"],
    "gap": OUTCOME["gap"],
}


def headline(runs: pd.DataFrame) -> str:
    counts = ", ".join(f"{count} {status}" for status, count in runs.status.value_counts().items())
    return f"{len(runs)} run{'s' * (len(runs) != 1)}: {counts}. {runs.success.sum()} succeeded."


def rules(scoring: Scoring) -> str:
    return (
        f"A run succeeds if the checker accepts its answer and its objective is within {scoring.tolerance:g} "
        f"(relative) or {scoring.absolute_tolerance:g} (absolute) of the best known, or its gap is within "
        f"{scoring.tolerance:g}; or if it proves that there is no optimum and no other run shows otherwise. "
        "A false claim is one that the checker or another run refutes. In the summaries, time is the "
        f"geometric mean of build plus solve time, shifted by {scoring.shift_s:g} s, with the time limit "
        "charged for each run that did not succeed; build and solve are the same mean over the successes "
        "alone; gap is the median over checked answers. The seeds of a case share one vote. Unsupported "
        "runs are counted apart."
    )


def summaries(runs: pd.DataFrame, scoring: Scoring) -> list[Table]:
    problems = {name: place for place, name in enumerate(runs.problem.unique())}

    def summary(title: str, caption: str, *by: str) -> Table:
        frame = summarize(runs, by, scoring.shift_s)
        if "problem" in by:
            frame = frame.sort_values("problem", key=lambda names: names.map(problems), kind="stable")
        return tabulate(title, caption, frame, {**named(*by), **SUMMARY})

    return [
        summary("By solver", "Each solver over the cases that it supports, which may differ.", "solver"),
        summary("By formulation", "Each formulation over all its solvers.", "problem", "formulation"),
        summary("By method", "Each problem's pairs, best first.", "problem", "formulation", "solver"),
    ]


def results(runs: pd.DataFrame) -> Table:
    verdict: Columns = {
        "status": lambda row: statuses(row.status),
        "success": lambda row: share(row.successes, row.runs - row.status.count("unsupported")),
    }
    caption = "Checked objectives only. A case with several seeds shows its medians."
    return tabulate("Results", caption, over_seeds(runs), {**CASE, **verdict, **OUTCOME})


def spreads(runs: pd.DataFrame) -> Table:
    columns: Columns = {
        "seeds": lambda row: number(row.seeds, "d"),
        "median objective": OUTCOME["objective"],
        "least": lambda row: number(row.least, ".9g"),
        "most": lambda row: number(row.most, ".9g"),
        "median s": lambda row: seconds(row.time_s),
        "least s": lambda row: seconds(row.quickest_s),
        "most s": lambda row: seconds(row.slowest_s),
    }
    cases = over_seeds(runs[runs.status != "unsupported"])
    caption = "Median and range of the checked objectives, and of build plus solve time."
    return tabulate("Spread over seeds", caption, cases[cases.seeds > 1], {**CASE, **columns})


def reason(run: Any) -> Cell:
    if run.false_claim and run.status != "rejected":
        return Cell(f"A checked solution refutes this claim. {run.message}")
    if run.passed and not math.isnan(run.error):
        distance = f"Checked, but {run.error:.2g} (relative) from the best known, {run.best:.9g}."
        return Cell(distance if run.status == "solved" else f"{run.message} {distance}")
    return Cell(run.message)


def failures(runs: pd.DataFrame) -> Table:
    columns = {**CASE, "seed": lambda row: number(row.seed, "d"), **named("status"), "reason": reason}
    return tabulate("Failures", "Each run that did not succeed, and why.", runs[~runs.success], columns)


def setting(runs: pd.DataFrame, manifest: Manifest) -> Table:
    """Where and how the runs were made."""
    suite, environment = manifest.suite, manifest.environment
    facts = {
        "time limits, s": ", ".join(f"{limit:g}" for limit in sorted(set(runs.time_limit_s))),
        "memory limit, MB": f"{suite.memory_limit_mb:g}",
        "seeds": ", ".join(map(str, suite.seeds[:50])) + ", ..." * (len(suite.seeds) > 50),
        "repeats": suite.repeats,
        "CPU": "; ".join(runs.cpu.dropna().unique()) or environment.cpu,
        "threads a run": environment.threads,
        "runs at a time": environment.jobs or "as many as the cluster took",
        "platform": environment.platform,
        "commit": environment.commit or "unknown",
        "versions": ", ".join(f"{name} {version}" for name, version in environment.versions.items()),
    }
    rows = [[Cell(name), Cell(str(value))] for name, value in facts.items()]
    return Table("Setting", "To run it again: orbitbench bench manifest.json", ["name", "value"], rows)
