"""The tables and sentences of a report, as text that is ready for any markup."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from orbitbench.benchmark.folder.manifest import Manifest
from orbitbench.benchmark.reports.markup import PROSE, Cell, Table
from orbitbench.benchmark.reports.statistics import mark_method, mode_labels, over_seeds, summarize
from orbitbench.benchmark.runs import mode_label
from orbitbench.benchmark.suite import Scoring

# By header, the function that makes a cell from a row of a DataFrame.
Columns = Mapping[str, Callable[[Any], Cell]]

OBJECTIVE_FORMAT = ".9g"
MOST_SEEDS_SHOWN = 50
MOST_VALUES_SHOWN = 6  # of one option; each result has its own
MOST_INSTANCES_NAMED = 3  # in a sentence


def number_cell(value: float | None, form: str) -> Cell:
    """A number in this format, or a dash where there is none."""
    if value is None or math.isnan(value):
        return Cell("-")
    return Cell(format(value + 0, form), value)  # adding zero turns -0.0 into 0.0


def seconds_cell(value: float) -> Cell:
    """A time, with more decimals if it is under a second."""
    return number_cell(value, ".4f" if value < 1 else ".2f")


def percent_cell(share: float) -> Cell:
    """A share from 0 to 1, in whole percent unless that would pass for all."""
    would_pass_for_all = 0.99 < share < 1
    return number_cell(share, ".1%" if would_pass_for_all else ".0%")


def _fraction_cell(part: int, whole: int) -> Cell:
    return Cell(f"{part}/{whole}", part / whole) if whole else Cell("-")


def statuses_cell(statuses: Iterable[str]) -> Cell:
    """The one status of several runs, or how many have each."""
    counts = Counter(statuses)
    if len(counts) == 1:
        return Cell(next(iter(counts)))
    return Cell(", ".join(f"{count} {status}" for status, count in counts.most_common()))


def _shown_cell(words: Iterable[Any]) -> Cell:
    """As `statuses_cell`, of the runs that have such a word."""
    known = [word for word in words if isinstance(word, str)]
    return statuses_cell(known) if known else Cell("-")


def steps_cell(steps_by_seed: Iterable[Any]) -> Cell:
    """Every step that acted with any seed."""
    steps = (step for text in steps_by_seed if isinstance(text, str) and text for step in text.split(", "))
    return Cell(", ".join(dict.fromkeys(steps)) or "-")


def text_column(name: str) -> Callable[[Any], Cell]:
    """A column that shows this field of each row."""
    return lambda row: Cell(str(getattr(row, name)))


def number_column(name: str, form: str = OBJECTIVE_FORMAT) -> Callable[[Any], Cell]:
    """A column that shows this field of each row, in this format."""
    return lambda row: number_cell(getattr(row, name), form)


def seconds_column(name: str) -> Callable[[Any], Cell]:
    """A column that shows this field of each row as a time."""
    return lambda row: seconds_cell(getattr(row, name))


def name_columns(*names: str) -> Columns:
    """Columns of text under their own names. That of the formulation marks methods."""
    marked = {"formulation": lambda row: Cell(mark_method(row.formulation, row.kind))}
    return {name: marked.get(name) or text_column(name) for name in names}


def tabulate(title: str, caption: str, frame: pd.DataFrame, columns: Columns) -> Table:
    """A table with a row for each of the frame's."""
    rows = [[cell_of(row) for cell_of in columns.values()] for row in frame.itertuples()]
    return Table(title, caption, list(columns), rows)


def _tabulate_with_mode(
    title: str, caption: str, frame: pd.DataFrame, names: Iterable[str], columns: Columns
) -> Table:
    """The columns `names` come first. The mode follows them, or is in the caption if all rows share it."""
    modes = mode_labels(frame).unique()
    leading = dict(name_columns(*names))
    if len(modes) == 1:
        caption += f" Mode: {modes[0]}."
    else:
        leading["mode"] = lambda row: Cell(mode_label(row.mode, row.without))
    return tabulate(title, caption, frame, {**leading, **columns})


CASE_NAMES = ("instance", "formulation", "solver")
SUMMARY_COLUMNS: Columns = {
    "runs": number_column("runs", "d"),
    "unsupported": number_column("unsupported", "d"),
    "success": lambda row: percent_cell(row.success_rate),
    "false claims": lambda row: _fraction_cell(row.false_claims, row.claims),
    "stationary": lambda row: _fraction_cell(row.optimal, row.runs),
    "time s": seconds_column("time_s"),
    "build s": seconds_column("build_s"),
    "solve s": seconds_column("solve_s"),
    "gap": number_column("gap", ".1e"),
}


def headline(runs: pd.DataFrame) -> str:
    """How many runs ended how, in which mode, and whether any beat a stated value."""
    counts = ", ".join(f"{count} {status}" for status, count in runs.status.value_counts().items())
    modes = mode_labels(runs).unique()
    sentences = [
        f"{len(runs)} {'run' if len(runs) == 1 else 'runs'}: {counts}.",
        f"{runs.success.sum()} succeeded.",
        f"{'Mode' if len(modes) == 1 else 'Modes'}: {'; '.join(modes)}.",
    ]
    beaten = runs[runs.beats_best_known].drop_duplicates("instance")
    if len(beaten):
        named = [
            f"{run.instance} ({run.best:.9g} against {run.best_known:.9g})"
            for run in beaten.head(MOST_INSTANCES_NAMED).itertuples()
        ]
        more = f" and {len(beaten) - len(named)} more" if len(beaten) > len(named) else ""
        sentences.append(f"A solved run beat the stated best known value of {', '.join(named)}{more}.")
    return " ".join(sentences)


def criterion(scoring: Scoring) -> str:
    """What counts as success, in a few words for a caption."""
    tolerance = scoring.feasibility_tolerance
    feasible = "feasible" if tolerance is None else f"feasible to {tolerance:g}"
    return {
        "best-known": f"{feasible}, and within {scoring.tolerance:g} of the best known or of a bound",
        "stationary": f"{feasible}, and stationary",
        "feasible": feasible,
    }[scoring.success]


def rules(scoring: Scoring) -> str:
    """How runs are judged and summed up, for a reader who has only the report."""
    tolerance = scoring.feasibility_tolerance
    accepts = "the checker accepts its answer"
    if tolerance is not None:
        accepts += f", with a feasibility tolerance of {tolerance:g} (relative) for a model's constraints,"
    demand = {
        "best-known": f"and its objective is within {scoring.tolerance:g} (relative) or "
        f"{scoring.absolute_tolerance:g} (absolute) of the best known, or its gap is within "
        f"{scoring.tolerance:g}",
        "stationary": "and shows it to be stationary or a global optimum",
        "feasible": "as feasible, whatever its objective",
    }[scoring.success]
    return (
        f"The criterion is {scoring.success}: a run succeeds if {accepts} {demand}; or if it proves that "
        "there is no optimum and no other run shows otherwise. A false claim is one that the checker or "
        "another run refutes; an answer that is right for its mesh and fails its flight is none. Optimality "
        "is what the checker has shown, and a bound is proven by the checker, claimed by a solver, or "
        "sampled. In the summaries, stationary includes global, and time is the "
        f"geometric mean of build plus solve time, shifted by {scoring.shift_s:g} s, with the time limit "
        "charged for each run that did not succeed; build and solve are the same mean over the successes "
        "alone; gap is the median over checked answers. The seeds of a case share one vote. Unsupported "
        "runs are counted apart. In raw mode a solver gets one model and one call, with its library's "
        "defaults; in robust mode the steps that Results lists have helped it. A method is an algorithm with "
        "no single model, and the solver none means that no solver was called."
    )


def by_solver(runs: pd.DataFrame, scoring: Scoring) -> Table:
    caption = "Each solver over the cases that it supports, which may differ."
    return _summary("By solver", caption, runs, scoring, ["solver"])


def by_formulation(runs: pd.DataFrame, scoring: Scoring) -> Table:
    caption = "Each formulation over all its solvers."
    return _summary("By formulation", caption, runs, scoring, ["problem", "formulation"])


def by_pair(runs: pd.DataFrame, scoring: Scoring) -> Table:
    caption = "Each problem's pairs of formulation and solver, best first."
    return _summary("By formulation and solver", caption, runs, scoring, ["problem", "formulation", "solver"])


def _summary(title: str, caption: str, runs: pd.DataFrame, scoring: Scoring, by: list[str]) -> Table:
    frame = summarize(runs, by, scoring.shift_s)
    if "problem" in by:
        place_in_suite = {name: place for place, name in enumerate(runs.problem.unique())}
        frame = frame.sort_values("problem", key=lambda names: names.map(place_in_suite), kind="stable")
    return _tabulate_with_mode(title, caption, frame, by, SUMMARY_COLUMNS)


def results(runs: pd.DataFrame) -> Table:
    """One row a case."""
    columns: Columns = {
        "status": lambda case: statuses_cell(case.statuses),
        "success": lambda case: _fraction_cell(
            case.successes, case.runs - case.statuses.count("unsupported")
        ),
        "objective": number_column("objective"),
        "gap": number_column("gap", ".1e"),
        "bound": lambda case: _shown_cell(case.bounds),
        "optimality": lambda case: _shown_cell(case.optimalities),
        "build s": seconds_column("build_s"),
        "solve s": seconds_column("solve_s"),
        "calls": number_column("calls", "g"),
        "steps": lambda case: steps_cell(case.steps),
    }
    caption = "Checked objectives only. A case with several seeds shows its medians."
    return _tabulate_with_mode("Results", caption, over_seeds(runs), CASE_NAMES, columns)


def spreads(runs: pd.DataFrame) -> Table:
    """One row for each case that ran with several seeds."""
    columns: Columns = {
        "seeds": number_column("seeds", "d"),
        "median objective": number_column("objective"),
        "least": number_column("least"),
        "most": number_column("most"),
        "median s": seconds_column("time_s"),
        "least s": seconds_column("quickest_s"),
        "most s": seconds_column("slowest_s"),
    }
    cases = over_seeds(runs[runs.status != "unsupported"])
    caption = "Median and range of the checked objectives, and of build plus solve time."
    return _tabulate_with_mode("Spread over seeds", caption, cases[cases.seeds > 1], CASE_NAMES, columns)


def beaten_values(runs: pd.DataFrame) -> Table:
    """One row for each run that beat the suite's `best_known`."""
    columns: Columns = {
        "seed": number_column("seed", "d"),
        "objective": number_column("objective"),
        "stated": number_column("best_known"),
    }
    caption = (
        "These solved runs are better than the stated value, and the best of them takes its place. Either "
        "that value is not the optimum, or they gain from the checker's tolerance."
    )
    beating = runs[runs.beats_best_known]
    return _tabulate_with_mode("Better than the best known", caption, beating, CASE_NAMES, columns)


def failures(runs: pd.DataFrame, success: str = "best-known") -> Table:
    """One row for each run that did not succeed."""
    columns: Columns = {
        "seed": number_column("seed", "d"),
        "status": text_column("status"),
        "reason": lambda run: Cell(_explain_failure(run, success)),
    }
    caption = "Each run that did not succeed, and why."
    return _tabulate_with_mode("Failures", caption, runs[~runs.success], CASE_NAMES, columns)


def _explain_failure(run: Any, success: str) -> str:
    if run.false_claim or (run.status == "rejected" and not run.passed):
        refutation = "" if run.status == "rejected" else "A checked solution refutes this claim. "
        return f"{refutation}{run.message}"
    if not run.passed and run.status == "solved":
        return f"Its violation, {run.violation:.2g}, is over the feasibility tolerance."
    if not run.passed or math.isnan(run.error):
        return str(run.message)
    if success == "stationary":
        return f"It is not shown to be stationary. {run.message}"
    distance = f"Checked, but {run.error:.2g} (relative) from the best known, {run.best:.9g}."
    if run.status == "solved":
        return distance
    is_better = run.objective > run.best if run.maximizes else run.objective < run.best
    remark = " It is better, but only a solved run may beat a stated value." if is_better else ""
    return f"{run.message} {distance}{remark}"


def solver_options(runs: pd.DataFrame) -> Table:
    """One row for each library that each solver's runs called, with every option that it got."""
    calls: dict[tuple[str, str, str], dict[str, None]] = {}
    for solver, mode, given in zip(runs.solver, mode_labels(runs), runs.given_options, strict=True):
        for backend, options in given:
            calls.setdefault((solver, mode, backend), {})[options] = None
    rows = [[*map(Cell, names), Cell(_describe_options(list(texts)))] for names, texts in calls.items()]
    caption = "Every option that a library was given. Any other is at the library's default."
    return Table("Solver options", caption, ["solver", "mode", "called", PROSE], rows)


def _describe_options(calls: list[str]) -> str:
    """The options of several calls, each given as JSON, with each value that an option had."""
    values: dict[str, Counter[str]] = {}
    for call in calls:
        for name, value in json.loads(call).items():
            values.setdefault(name, Counter())[value if isinstance(value, str) else json.dumps(value)] += 1
    parts = []
    for name, counts in values.items():
        listed = [*list(counts)[:MOST_VALUES_SHOWN], *(["others"] if len(counts) > MOST_VALUES_SHOWN else [])]
        remark = " (some calls)" if counts.total() < len(calls) else ""
        parts.append(f"{name} = {' or '.join(listed)}{remark}")
    return "; ".join(parts) or "none"


def setting(runs: pd.DataFrame, manifest: Manifest) -> Table:
    """Where and how the runs were made."""
    suite, environment = manifest.suite, manifest.environment
    seeds = ", ".join(map(str, suite.seeds[:MOST_SEEDS_SHOWN]))
    budgets = [str(group.max_evaluations or suite.max_evaluations or "no limit") for group in suite.group]
    traces = [suite.trace if group.trace is None else group.trace for group in suite.group]
    facts = {
        "mode": "; ".join(mode_labels(runs).unique()),
        "success": criterion(suite),
        "time limits, s": ", ".join(f"{limit:g}" for limit in sorted(set(runs.time_limit_s))),
        "most evaluations": "; ".join(dict.fromkeys(budgets)),
        "traces": "; ".join(dict.fromkeys("on" if each else "off" for each in traces)),
        "memory limit, MB": f"{suite.memory_limit_mb:g}",
        "seeds": f"{seeds}, ..." if len(suite.seeds) > MOST_SEEDS_SHOWN else seeds,
        "repeats": suite.repeats,
        "CPU": "; ".join(runs.cpu.dropna().unique()) or environment.cpu,
        "threads a run": environment.threads,
        "runs at a time": environment.jobs or "as many as the cluster took",
        "platform": environment.platform,
        "commit": environment.commit or "unknown",
        "versions": ", ".join(f"{name} {version}" for name, version in environment.versions.items()),
    }
    if manifest.lacks:
        facts["the folder lacks"] = " ".join(manifest.lacks)
    rows = [[Cell(name), Cell(str(value))] for name, value in facts.items()]
    return Table("Setting", "To run it again: orbitbench bench manifest.json", ["name", "value"], rows)
