"""`compare`: two result folders side by side."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from orbitbench.benchmark.folder.manifest import Setting
from orbitbench.benchmark.folder.rows import UNFINISHED
from orbitbench.benchmark.reporting import read_judged
from orbitbench.benchmark.reports import markup, tables
from orbitbench.benchmark.reports.statistics import mode_labels, shifted_geometric_mean
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.strategies.record import read_mode, read_without
from orbitbench.problems.reading.paths import PathLike, user_path

IDENTITY = ["instance", "asked_formulation", "asked_solver", "seed"]
MEASURES = ["status", "passed", "objective", "time_s", "mode", "without"]
AUXILIARY = ["kind", "maximizes", "instance_hash", "mode_label"]  # needed for the verdicts, and then dropped

# The lower, the better. A false claim is worse than giving up.
STATUS_RANKS = {
    "solved": 0,
    "infeasible": 1,
    "unbounded": 1,
    "limit": 2,
    "failed": 3,
    "unsupported": 3,
    UNFINISHED: 3,
    "rejected": 4,
}
CHANGES = ["same", "added", "removed", "better", "worse"]  # in the order of the rows
TIME_SHIFT_S = 1e-6  # only so that a time of zero has a logarithm
SHORT_HASH = 7


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`table` has one row for each run of either folder; its column `change` holds the verdict."""

    table: pd.DataFrame
    _side_by_side: markup.Table
    _closing: str

    @property
    def worse(self) -> bool:
        """Whether any run's status or objective got worse."""
        return bool((self.table.change == "worse").any())

    def __repr__(self) -> str:
        return f"{markup.plain_table(self._side_by_side)}\n\n{self._closing}"

    def _repr_markdown_(self) -> str:
        return f"{markup.markdown_table(self._side_by_side, level=4)}\n{markup.markdown_text(self._closing)}"


def compare(
    before: PathLike,
    after: PathLike,
    *,
    tolerance: float = 1e-6,
    mode: str | None = None,
    without: Iterable[str] | None = None,
) -> Comparison:
    """Set the runs of two result folders side by side.

    Runs are matched by their labels, seed and mode. A case that each folder has in one mode only is matched
    even if the modes differ, so a robust folder can be compared with a raw one.

    Args:
        before: A folder that `bench` wrote.
        after: Another, of the same suite.
        tolerance: Objectives within this relative distance are the same.
        mode: Compare only the runs of this mode.
        without: Compare only the runs that had just these steps switched off.

    Returns:
        A comparison whose `table` has the runs of both, each with its `change`. Its `worse` says whether
        any got worse.
    """
    if not 0 <= tolerance < math.inf:
        raise InputError(f"The tolerance must be a relative distance such as 1e-6, not {tolerance}.")
    wanted: dict[str, str] = {}
    if mode is not None:
        wanted["mode"] = read_mode(mode)
    if without is not None:
        wanted["without"] = ", ".join(read_without(without))
    old_runs, old_manifest = read_judged(user_path(before))
    new_runs, new_manifest = read_judged(user_path(after))

    runs = _match(_select(old_runs, wanted, before), _select(new_runs, wanted, after))
    if not (runs.status_before.notna() & runs.status_after.notna()).any():
        raise InputError(f"{before} and {after} have no run in common. Compare two folders of one suite.")
    absolute_tolerance = new_manifest.suite.absolute_tolerance if tolerance else 0.0
    runs["change"] = [_judge_change(run, tolerance, absolute_tolerance) for run in runs.itertuples()]
    runs["note"] = [_note(run) for run in runs.itertuples()]
    runs = runs.sort_values("change", key=lambda changes: changes.map(CHANGES.index), kind="stable")

    sentences = [
        _describe_changes(runs),
        _describe_modes(runs),
        _describe_differences(old_manifest.environment, new_manifest.environment),
    ]
    auxiliary = [f"{name}_{side}" for name in AUXILIARY for side in ("before", "after")]
    table = runs.drop(columns=auxiliary).reset_index(drop=True)
    return Comparison(table, _tabulate(runs), markup.one_line(" ".join(sentences)))


def _select(runs: pd.DataFrame, wanted: dict[str, str], folder: PathLike) -> pd.DataFrame:
    """The runs that have these values, in the columns that a comparison needs."""
    runs = runs.assign(mode_label=mode_labels(runs))
    selected = runs
    for column, value in wanted.items():
        selected = selected[selected[column] == value]
    if selected.empty:
        held = "; ".join(runs.mode_label.unique())
        raise InputError(f"{folder}: has no run with that {' and '.join(wanted)}. Its runs are: {held}.")
    return selected[IDENTITY + MEASURES + AUXILIARY]


def _match(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """One row for each run of either, with its columns from both."""
    repeated = pd.concat([side.loc[side.duplicated(IDENTITY), IDENTITY] for side in (old, new)])
    in_several_modes = set(repeated.itertuples(index=False, name=None))

    def add_key(side: pd.DataFrame) -> pd.DataFrame:
        identities = side[IDENTITY].itertuples(index=False, name=None)
        needs_mode = [identity in in_several_modes for identity in identities]
        return side.assign(mode_key=side.mode_label.where(needs_mode, ""))

    runs = add_key(old).merge(
        add_key(new), "outer", on=[*IDENTITY, "mode_key"], suffixes=("_before", "_after")
    )
    runs["kind"] = runs.kind_after.where(runs.kind_after.notna(), runs.kind_before)
    runs = runs.rename(columns={"asked_formulation": "formulation", "asked_solver": "solver"})
    return runs.drop(columns="mode_key")


def _judge_change(run: Any, tolerance: float, absolute_tolerance: float) -> str:
    """One of `CHANGES`. A loss in either status or objective makes a run worse."""
    if pd.isna(run.status_before):
        return "added"
    if pd.isna(run.status_after):
        return "removed"
    if {run.status_before, run.status_after} == {"infeasible", "unbounded"}:
        return "worse"
    status_loss = STATUS_RANKS[run.status_after] - STATUS_RANKS[run.status_before]
    losses = status_loss, _objective_loss(run, tolerance, absolute_tolerance)
    if max(losses) > 0:
        return "worse"
    return "better" if min(losses) < 0 else "same"


def _objective_loss(run: Any, tolerance: float, absolute_tolerance: float) -> float:
    """Positive if the checked objective got worse or is gone, and negative for the opposite."""
    had_one = run.passed_before and not math.isnan(run.objective_before)
    has_one = run.passed_after and not math.isnan(run.objective_after)
    if not (had_one and has_one):
        return float(had_one - has_one)
    rise = float(run.objective_after - run.objective_before)
    if abs(rise) <= max(tolerance * abs(run.objective_before), absolute_tolerance):
        return 0.0
    return -rise if run.maximizes_after else rise


def _note(run: Any) -> str:
    if run.change in ("added", "removed"):
        return ""
    if run.instance_hash_before != run.instance_hash_after:
        return "the instance changed"
    return "cut short by a limit" if "limit" in (run.status_before, run.status_after) else ""


def _tabulate(runs: pd.DataFrame) -> markup.Table:
    columns = dict(tables.name_columns(*tables.CASE_NAMES))
    for side in ("before", "after"):
        if runs[f"mode_label_{side}"].nunique() > 1:  # a single mode is in the closing sentences
            columns[f"mode {side}"] = tables.text_column(f"mode_label_{side}")
    columns |= {
        "seed": tables.number_column("seed", "d"),
        "before": tables.text_column("status_before"),
        "after": tables.text_column("status_after"),
        "objective before": tables.number_column("objective_before"),
        "objective after": tables.number_column("objective_after"),
        "s before": tables.seconds_column("time_s_before"),
        "s after": tables.seconds_column("time_s_after"),
        **tables.name_columns("change", "note"),
    }
    texts = ["status_before", "status_after", "mode_label_before", "mode_label_after"]
    return tables.tabulate(
        "Comparison", "Changes come last.", runs.fillna(dict.fromkeys(texts, "-")), columns
    )


def _describe_changes(runs: pd.DataFrame) -> str:
    counts = runs.change.value_counts()
    verdict = ", ".join(f"{counts[change]} {change}" for change in reversed(CHANGES) if change in counts)
    solved = runs[(runs.status_before == "solved") & (runs.status_after == "solved")]
    if solved.empty:
        return f"{verdict}."
    old_s = shifted_geometric_mean(solved.time_s_before, TIME_SHIFT_S)
    new_s = shifted_geometric_mean(solved.time_s_after, TIME_SHIFT_S)
    times = f"{old_s:.3g} s before, {new_s:.3g} s after"
    return f"{verdict}. Geometric mean time of the runs solved in both: {times}."


def _describe_modes(runs: pd.DataFrame) -> str:
    old = "; ".join(sorted(runs.mode_label_before.dropna().unique()))
    new = "; ".join(sorted(runs.mode_label_after.dropna().unique()))
    return f"Mode: {old}." if old == new else f"Mode before: {old}. Mode after: {new}."


def _describe_differences(before: Setting, after: Setting) -> str:
    """What else may explain a change."""
    old, new = (
        setting.versions | {"source": setting.code_hash[:SHORT_HASH], "CPU": setting.cpu}
        for setting in (before, after)
    )
    changed = [name for name in old | new if old.get(name) != new.get(name)]
    changes = "; ".join(f"{name} {old.get(name, 'absent')} to {new.get(name, 'absent')}" for name in changed)
    return f"The setting changed: {changes}." if changes else ""
