"""The keys of a suite's grids as columns of its table, and a measure along one of them."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from orbitbench.benchmark.grids import label_at, label_off_grid
from orbitbench.benchmark.reports.statistics import configuration_names, relative_excess
from orbitbench.benchmark.suite import Scoring
from orbitbench.modeling.errors import InputError, suggest

# The column that has each part's label, as the suite gave it.
LABELS = {"instance": "instance", "formulation": "asked_formulation", "solver": "asked_solver"}
MEASURES = {
    "error": "distance from the best known",
    "objective": "objective",
    "gap": "gap",
    "violation": "violation",
    "time_s": "build + solve, s",
    "iterations": "iterations",
    "evaluations": "evaluations",
}


class GridKey(NamedTuple):
    """A key of the grid of an `instance`, a `formulation` or a `solver`."""

    part: str
    key: str


def name_columns(runs: pd.DataFrame) -> dict[GridKey, str]:
    """Each key's column. It is the key itself, or `part.key` where that is taken or one run has it twice."""
    distinct = {
        tuple(GridKey(part, key) for part, point in points.items() for key in point): None
        for points in runs.grid_points
    }
    taken = set(runs.columns)
    for together in distinct:
        keys = [each.key for each in together]
        taken |= {key for key in keys if keys.count(key) > 1}
    return {
        each: f"{each.part}.{each.key}" if each.key in taken else each.key
        for together in distinct
        for each in together
    }


def with_grid_columns(runs: pd.DataFrame, columns: Mapping[GridKey, str]) -> pd.DataFrame:
    """The runs with these further columns. A list or a table in one is its JSON text."""
    values = [
        {
            columns[GridKey(part, key)]: _cell(value)
            for part, at in points.items()
            for key, value in at.items()
        }
        for points in runs.grid_points
    ]
    return runs.join(pd.DataFrame(values, index=runs.index)) if columns else runs


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def find_measure(name: Any) -> str:
    """The column that a grid is plotted for, or an `InputError` that lists them."""
    column = "time_s" if name == "time" else name
    if not isinstance(column, str) or column not in MEASURES:
        raise InputError(f"metric: unknown metric {name!r}. {suggest(str(name), MEASURES)}")
    return column


def along_grid(
    runs: pd.DataFrame, columns: Mapping[GridKey, str], column: str, measure: str, scoring: Scoring
) -> pd.DataFrame:
    """A measure against one key of a grid.

    Args:
        runs: Finished runs, with their grids' columns.
        columns: As `name_columns` gives them.
        column: The key's.
        measure: One of `MEASURES`. A coarse mesh fails its check, so the error is taken of such answers too.
        scoring: The criterion.

    Returns:
        For each `series` of runs that differ in nothing else, and each `value` of the key: the `median`,
        `least` and `most` of the measure over the seeds, and whether all `passed`.
    """
    runs = runs[runs[column].notna() & (runs.status != "unsupported")]
    runs = runs.assign(error=relative_excess(runs.objective, runs.best, scoring).abs())
    for part, label in LABELS.items():
        labels = []
        for text, points in zip(runs[label], runs.grid_points, strict=True):
            point = points.get(part, {})
            rest = {key: value for key, value in point.items() if columns[GridKey(part, key)] != column}
            labels.append(label_at(label_off_grid(text, point), rest))
        runs[label] = labels
    varying = [label for label in LABELS.values() if runs[label].nunique() > 1]
    owners = [LABELS[each.part] for each, name in columns.items() if name == column]
    points = pd.DataFrame(
        {
            "series": configuration_names(runs, *(varying or owners[:1])),
            "value": runs[column],
            "measure": runs[measure].astype(float),
            "passed": runs.passed,
        }
    )
    by_point = points.dropna(subset="measure").groupby(["series", "value"], sort=False, as_index=False)
    return by_point.agg(
        median=("measure", "median"),
        least=("measure", "min"),
        most=("measure", "max"),
        passed=("passed", "all"),
    )
