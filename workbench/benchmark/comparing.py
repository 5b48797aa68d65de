"""`compare`: two result folders side by side."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from orbitbench.benchmark.folder.manifest import Setting
from orbitbench.benchmark.folder.rows import UNFINISHED
from orbitbench.benchmark.reporting import read_judged
from orbitbench.benchmark.reports import markup
from orbitbench.benchmark.reports.markup import Table
from orbitbench.benchmark.reports.statistics import shifted_geometric_mean
from orbitbench.benchmark.reports.tables import CASE, Columns, named, number, seconds, tabulate, text_in
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import PathLike, user_path

IDENTITY = ["instance", "asked_formulation", "asked_solver", "seed"]
MEASURES = ["status", "passed", "objective", "time_s", "maximizes", "instance_hash"]
RANKS = {
    "solved": 0,
    "infeasible": 1,
    "unbounded": 1,
    "limit": 2,
    "failed": 3,
    "unsupported": 3,
    UNFINISHED: 3,
    "rejected": 4,
}
CHANGES = ["same", "added", "removed", "better", "worse"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`table` has one row for each run of either folder; its column `change` holds the verdict."""

    table: pd.DataFrame
    _differences: str

    @property
    def worse(self) -> bool:
        return bool((self.table.change == "worse").any())

    def __repr__(self) -> str:
        return f"{markup.plain_table(_side_by_side(self.table))}\n\n{self._closing()}"

    def _repr_markdown_(self) -> str:
        closing = markup.markdown_text(self._closing())
        return f"{markup.markdown_table(_side_by_side(self.table), level=4)}\n{closing}"

    def _closing(self) -> str:
        return markup.one_line(f"{_verdict(self.table)} {self._differences}")


def compare(before: PathLike, after: PathLike, *, tolerance: float = 1e-6) -> Comparison:
    """Match the runs of two folders by their labels and seeds. Objectives within `tolerance` are the same."""
    if not 0 <= tolerance < math.inf:
        raise InputError(f"The tolerance must be a relative distance such as 1e-6, not {tolerance}.")
    (old, earlier), (new, manifest) = (read_judged(user_path(folder)) for folder in (before, after))
    kept = IDENTITY + MEASURES
    runs = old[kept].merge(new[kept], how="outer", on=IDENTITY, suffixes=("_before", "_after"))
    if not (runs.status_before.notna() & runs.status_after.notna()).any():
        raise InputError(f"{before} and {after} have no run in common. Compare two folders of one suite.")
    floor = manifest.suite.absolute_tolerance
    runs["change"] = [_change(run, tolerance, floor) for run in runs.itertuples()]
    runs["note"] = [_note(run) for run in runs.itertuples()]
    runs = runs.rename(columns={"asked_formulation": "formulation", "asked_solver": "solver"})
    runs = runs.drop(columns=runs.filter(regex="^(maximizes|instance_hash)_").columns)
    runs = runs.sort_values("change", key=lambda changes: changes.map(CHANGES.index), kind="stable")
    return Comparison(runs.reset_index(drop=True), _differences(earlier.environment, manifest.environment))


def _differences(before: Setting, after: Setting) -> str:
    """What may explain a change."""
    old, new = (s.versions | {"source": s.code_hash[:7], "CPU": s.cpu} for s in (before, after))
    names = [name for name in old | new if old.get(name) != new.get(name)]
    changes = "; ".join(f"{name} {old.get(name, 'absent')} to {new.get(name, 'absent')}" for name in names)
    return f"The setting changed: {changes}." if changes else ""


def _change(run: Any, tolerance: float, floor: float) -> str:
    if pd.isna(run.status_before) or pd.isna(run.status_after):
        return "added" if pd.isna(run.status_before) else "removed"
    losses = [RANKS[run.status_after] - RANKS[run.status_before]]
    if {run.status_before, run.status_after} == {"infeasible", "unbounded"}:
        return "worse"
    had = run.passed_before and not math.isnan(run.objective_before)
    has = run.passed_after and not math.isnan(run.objective_after)
    if had and has:
        rise = run.objective_after - run.objective_before
        if abs(rise) > max(tolerance * abs(run.objective_before), floor if tolerance else 0):
            losses.append(-rise if run.maximizes_after else rise)
    else:
        losses.append(had - has)
    return "worse" if max(losses) > 0 else "better" if min(losses) < 0 else "same"


def _note(run: Any) -> str:
    if run.change in ("added", "removed"):
        return ""
    if run.instance_hash_before != run.instance_hash_after:
        return "the instance changed"
    return "cut short by a limit" if "limit" in (run.status_before, run.status_after) else ""


def _side_by_side(runs: pd.DataFrame) -> Table:
    columns: Columns = {
        "seed": lambda run: number(run.seed, "d"),
        "before": text_in("status_before"),
        "after": text_in("status_after"),
        "objective before": lambda run: number(run.objective_before, ".9g"),
        "objective after": lambda run: number(run.objective_after, ".9g"),
        "s before": lambda run: seconds(run.time_s_before),
        "s after": lambda run: seconds(run.time_s_after),
    }
    shown = runs.fillna({"status_before": "-", "status_after": "-"})
    return tabulate("Comparison", "Changes come last.", shown, {**CASE, **columns, **named("change", "note")})


def _verdict(runs: pd.DataFrame) -> str:
    counts = runs.change.value_counts()
    verdict = (
        ", ".join(f"{counts[change]} {change}" for change in reversed(CHANGES) if change in counts) + "."
    )
    both = runs[(runs.status_before == "solved") & (runs.status_after == "solved")]
    if both.empty:
        return verdict
    old, new = (shifted_geometric_mean(times, 1e-6) for times in (both.time_s_before, both.time_s_after))
    return f"{verdict} Geometric mean time of the runs solved in both: {old:.3g} s before, {new:.3g} s after."
