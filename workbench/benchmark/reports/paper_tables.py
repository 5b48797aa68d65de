"""The tables of a paper: problems by rivals, a summary of each rival, and their pairwise wins."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orbitbench.benchmark.reports import profiles
from orbitbench.benchmark.reports.markup import Cell, Table
from orbitbench.benchmark.reports.profiles import CONFIDENCE, METRICS, TIME, Contest, Metric
from orbitbench.benchmark.reports.statistics import mode_labels, relative_excess, shifted_geometric_mean
from orbitbench.benchmark.reports.tables import (
    criterion,
    number_cell,
    number_column,
    percent_cell,
    tabulate,
    text_column,
)
from orbitbench.benchmark.suite import Scoring

OBJECTIVE = "objective"
OBJECTIVE_FORMAT = ".7g"
TIME_DIGITS = 3
COUNT_SHIFT = 10  # of a geometric mean of counts, so that the easiest problems do not rule it


def _setting(contest: Contest, scoring: Scoring) -> str:
    modes = mode_labels(contest.runs).unique()
    mode = f"Mode: {modes[0]}. " if len(modes) == 1 else ""
    return f"{mode}Success: {criterion(scoring)}."


def _cost_cell(value: float, metric: Metric) -> Cell:
    if metric is not TIME:
        return number_cell(value, ".0f")
    decimals = TIME_DIGITS - 1 - math.floor(math.log10(value)) if value > 0 else 0
    return number_cell(value, f".{max(decimals, 0)}f")


def _with_best_in_bold(cells: list[Cell], pick: Any = min) -> list[Cell]:
    """Cells that read the same as the best are as good as it."""
    numbers = [cell for cell in cells if cell.value is not None]
    best = pick(numbers, key=lambda cell: cell.value).text if numbers else None
    return [replace(cell, is_bold=cell.text == best) for cell in cells]


def by_instance(contest: Contest, scoring: Scoring, metric: Metric | None) -> Table:
    """A row for each task and a column for each rival, with this cost, or with the objective for None."""
    runs = contest.runs
    counts = runs.passed if metric is None else runs.success
    measured = runs.assign(
        value=runs[OBJECTIVE if metric is None else metric.column].astype(float).where(counts),
        counts=counts,
        ending=runs.status.where(runs.status != "solved", "short"),
    )
    cases = measured.groupby(["task", "rival"], sort=False).agg(
        value=("value", "median"), share=("counts", "mean"), maximizes=("maximizes", "first")
    )
    endings: dict[Any, Counter[str]] = {}
    for run in measured.loc[measured.value.isna(), ["task", "rival", "ending", "counts"]].itertuples():
        endings.setdefault((run.task, run.rival), Counter())["no count" if run.counts else run.ending] += 1

    by_task: dict[str, dict[str, Any]] = {}
    for case in cases.reset_index().itertuples():
        by_task.setdefault(str(case.task), {})[str(case.rival)] = case
    rows = []
    for task, by_rival in by_task.items():
        cells = [_case_cell(by_rival.get(name), endings.get((task, name)), metric) for name in contest.rivals]
        if metric is None:
            maximizes = next(iter(by_rival.values())).maximizes
            rows.append([Cell(task), *_with_best_objectives_in_bold(cells, maximizes, scoring)])
        else:
            rows.append([Cell(task), *_with_best_in_bold(cells)])

    if metric is None:
        title = "Checked objective by problem"
        caption = f"Those within {scoring.tolerance:g} (relative) of the row's best are bold."
    else:
        title = f"{metric.name.capitalize()}{', s,' if metric is TIME else ''} by problem"
        caption = "The least is bold."
    caption += (
        " A word says how a run ended that does not count; short is solved, but short of the criterion. A "
        "dash is a problem that it does not take."
    )
    if runs.seed.nunique() > 1:
        caption += " Of several seeds the median is shown, in brackets if some do not count."
    return Table(title, f"{caption} {_setting(contest, scoring)}", ["problem", *contest.rivals], rows)


def _case_cell(case: Any, endings: Counter[str] | None, metric: Metric | None) -> Cell:
    if case is None:
        return Cell("-")
    if math.isnan(case.value):
        ending = endings.most_common(1)[0][0] if endings else "unsupported"
        return Cell("-" if ending == "unsupported" else ending)
    cell = number_cell(case.value, OBJECTIVE_FORMAT) if metric is None else _cost_cell(case.value, metric)
    return cell if case.share == 1 else Cell(f"({cell.text})")  # which has no value, and is never the best


def _with_best_objectives_in_bold(cells: list[Cell], maximizes: bool, scoring: Scoring) -> list[Cell]:
    values = [cell.value for cell in cells if cell.value is not None]
    best = (max if maximizes else min)(values, default=math.nan)
    return [
        replace(cell, is_bold=abs(relative_excess(cell.value, best, scoring)) <= scoring.tolerance)
        if cell.value is not None
        else cell
        for cell in cells
    ]


def summary(contest: Contest, scoring: Scoring) -> Table:
    """A row for each rival: what it solved, and what it paid on the problems that all have solved."""
    runs = contest.runs
    seeds = runs.groupby(["task", "rival"]).seed.transform("size")
    runs = runs.assign(weight=1 / seeds, is_optimal=runs.optimality.isin(["stationary", "global"]))

    def total(flags: pd.Series) -> list[Cell]:
        sums = (flags * runs.weight).groupby(runs.rival).sum().round(1)
        return [number_cell(sums[rival], "g") for rival in contest.rivals]

    is_attempted = runs.status != "unsupported"
    is_solved_by_all = runs.success.groupby(runs.task).transform("all")
    is_common = is_solved_by_all & (runs.groupby("task").rival.transform("nunique") == len(contest.rivals))
    charged = {
        rival: shifted_geometric_mean(own.charged_s, scoring.shift_s, own.weight)
        for rival, own in runs[is_attempted].groupby("rival")
    }
    columns = {
        contest.by: list(map(Cell, contest.rivals)),
        "takes": total(is_attempted),
        "succeeds": _with_best_in_bold(total(runs.success), max),
        "stationary": _with_best_in_bold(total(runs.is_optimal), max),
        "false claims": total(runs.false_claim),
        "charged s": _with_best_in_bold([_cost_cell(charged.get(r, math.nan), TIME) for r in contest.rivals]),
    }
    for metric in METRICS.values() if is_common.any() else ():
        means = _geometric_means(runs[is_common], metric, scoring)
        cells = [_cost_cell(means.get(rival, math.nan), metric) for rival in contest.rivals]
        columns["time s" if metric is TIME else metric.name] = _with_best_in_bold(cells)

    caption = (
        f"Counts are of {len(contest.tasks)} problems, whose seeds share one vote; stationary includes "
        f"global. Charged is the geometric mean of time, shifted by {scoring.shift_s:g} s, with the time "
        "limit for each failure."
    )
    if is_common.any():
        caption += (
            f" The last three are such means over the {runs.task[is_common].nunique()} problems on which all "
            f"succeed, the counts shifted by {COUNT_SHIFT}."
        )
    rows = list(zip(*columns.values(), strict=True))
    return Table("Summary", f"{caption} {_setting(contest, scoring)}", list(columns), rows)


def _geometric_means(runs: pd.DataFrame, metric: Metric, scoring: Scoring) -> dict[Any, float]:
    """By rival; NaN for one that lacks a count."""
    shift = scoring.shift_s if metric is TIME else COUNT_SHIFT
    return {
        rival: shifted_geometric_mean(own[metric.column].to_numpy(float, na_value=np.nan), shift, own.weight)
        for rival, own in runs.groupby("rival")
    }


def wins(contest: Contest, scoring: Scoring, metric: Metric) -> Table:
    """A row for each pair of rivals, the winner first."""
    pairs = profiles.pairwise_wins(contest.measured_in(metric), metric)
    place = {rival: number for number, rival in enumerate(contest.rivals)}
    is_earlier = pairs.rival.map(place) < pairs.opponent.map(place)
    pairs = pairs[(pairs.wins > pairs.losses) | ((pairs.wins == pairs.losses) & is_earlier)]
    columns = {
        contest.by: text_column("rival"),
        "against": text_column("opponent"),
        **{name: number_column(name, "d") for name in ("wins", "losses", "ties")},
        "share": lambda pair: percent_cell(pair.share),
        f"{CONFIDENCE:.0%} interval": lambda pair: Cell(f"{pair.low:.0%} to {pair.high:.0%}", pair.low),
        "p": number_column("p_value", ".2g"),
    }
    margin = f" by over {metric.tie - 1:.0%}" if metric.tie > 1 else ""
    caption = (
        f"On a problem that both take, a success beats a failure, and so does one that is cheaper{margin}. "
        "The share is of the decided problems, with its Clopper-Pearson interval; p is that of the sign "
        f"test, not corrected for the number of pairs. {_setting(contest, scoring)}"
    )
    return tabulate(f"Pairwise wins in {metric.name}", caption, pairs, columns)
