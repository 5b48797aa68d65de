"""Who succeeded, and the summaries of a table of runs.

A case is one instance, formulation, solver and mode. Every case weighs the same, however many seeds it has.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from orbitbench.benchmark.folder.rows import UNFINISHED
from orbitbench.benchmark.runs import mode_label
from orbitbench.benchmark.suite import Scoring

MODE = ["mode", "without"]
CASE = ["instance", "formulation", "solver", *MODE]
CLAIMS = ["solved", "rejected", "infeasible", "unbounded"]  # the statuses of runs that claimed an answer
LISTED_BY_CASE = {
    "statuses": "status",
    "steps": "steps",
    "optimalities": "optimality",
    "bounds": "bound_kind",
}
SHORTEST_TIME_S = 1e-9  # so that a ratio of times is finite


class Profile(NamedTuple):
    """A performance profile: the share of instances solved within each ratio to the best time."""

    ratios: NDArray[np.float64]
    shares: NDArray[np.float64]


def judge(runs: pd.DataFrame, scoring: Scoring) -> pd.DataFrame:
    """Compare the runs of each instance with one another, and with the value that the suite states.

    Returns:
        The runs with `passed`, `optimality` and `false_claim` as the criterion has them, and the further
        columns `best`, `error`, `success`, `charged_s`, `best_known` and `beats_best_known`.
        docs/reference/benchmarks.md defines them.
    """
    was_infeasible = ~runs.passed
    if scoring.feasibility_tolerance is not None:
        runs = _with_feasibility_tolerance(runs, scoring.feasibility_tolerance)
    # A run that only the checker's own tolerance rejected stands, if the author's tolerance admits it.
    is_reinstated = (runs.status == "rejected") & was_infeasible & runs.passed
    is_rejected = (runs.status == "rejected") & ~is_reinstated
    is_solved = ((runs.status == "solved") & runs.passed) | is_reinstated

    # With this sign, lower is better throughout.
    sign = runs.maximizes.map({True: -1.0, False: 1.0})
    value = (sign * runs.objective).where(runs.passed)
    stated = sign * runs.instance.map(scoring.best_known).astype(float)

    # A point may be far below the optimum and still within the checker's tolerance of feasible, as at a cusp.
    # So it takes a run that converged to overturn a stated value.
    contenders = value.where(is_solved | stated.isna())
    best = np.fmin(contenders.groupby(runs.instance).transform("min"), stated)

    error = relative_excess(value, best, scoring).abs()
    is_near_bound = value.notna() & (runs.gap.abs() <= scoring.tolerance)
    meets_criterion = {
        "best-known": (error <= scoring.tolerance) | is_near_bound,
        "stationary": runs.optimality.isin(["stationary", "global"]),
        "feasible": runs.passed,
    }[scoring.success]

    is_infeasible, is_unbounded = runs.status == "infeasible", runs.status == "unbounded"
    any_is_solved = is_solved.groupby(runs.instance).transform("any")
    is_refuted = (is_infeasible & best.notna()) | (is_unbounded & any_is_solved)
    false_claim = is_refuted | (runs.false_claim & ~is_reinstated)
    # A point whose claim of optimality is false is feasible all the same.
    is_disqualified = is_refuted if scoring.success == "feasible" else is_refuted | is_rejected
    success = (meets_criterion | is_infeasible | is_unbounded) & ~is_disqualified
    return runs.assign(
        best=sign * best,
        error=error,
        success=success,
        false_claim=false_claim,
        charged_s=runs.time_s.where(success, np.fmax(runs.time_s, runs.time_limit_s)),
        best_known=sign * stated,
        beats_best_known=is_solved & (relative_excess(value, stated, scoring) < -scoring.tolerance),
    )


def _with_feasibility_tolerance(runs: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """The runs as they pass or fail with this tolerance, where the checker has measured a `violation`."""
    is_within = runs.passes_otherwise & (runs.violation <= tolerance)
    passed = is_within.where(runs.violation.notna(), runs.passed).astype(bool)
    optimality = runs.optimality.astype(object).where(runs.passed, "feasible").where(passed, None)
    return runs.assign(passed=passed, optimality=optimality)


def relative_excess(value: Any, reference: Any, scoring: Scoring) -> Any:
    """How far values lie above a reference, in shares of its size."""
    # Near an optimum of zero a relative distance means nothing, and the absolute tolerance takes over.
    least_scale = scoring.absolute_tolerance / scoring.tolerance
    return (value - reference) / np.maximum(np.abs(reference), least_scale)


def shifted_geometric_mean(values: ArrayLike, shift: float, weights: ArrayLike | None = None) -> float:
    """exp(mean(log(value + shift))) - shift."""
    logarithms = np.log1p(np.asarray(values, float) / shift)
    mean = np.average(logarithms, weights=None if weights is None else np.asarray(weights))
    return float(shift * np.expm1(mean))


def finished_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs that have a result."""
    return runs[runs.status != UNFINISHED]


def attempted_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs that count, each with its `weight` within its case."""
    supported = runs[runs.status != "unsupported"]
    return supported.assign(weight=1 / supported.groupby(CASE).status.transform("size"))


def mode_labels(runs: pd.DataFrame) -> pd.Series:
    """Each row's mode with the steps that are off, as one name."""
    return pd.Series(list(map(mode_label, runs["mode"], runs.without)), index=runs.index, dtype=object)


def configuration_names(runs: pd.DataFrame, *parts: str) -> pd.Series:
    """Some of each run's labels, such as its `formulation` and `solver`, as one name for a legend.

    Methods are marked, and the mode is added where the runs differ in it.
    """
    texts = [
        map(mark_method, runs[part], runs.kind) if "formulation" in part else runs[part] for part in parts
    ]
    names = [" + ".join(each) for each in zip(*texts, strict=True)]
    modes = mode_labels(runs)
    if modes.nunique() > 1:
        names = [f"{name}, {mode}" for name, mode in zip(names, modes, strict=True)]
    return pd.Series(names, index=runs.index, dtype=object)


def mark_method(formulation: str, kind: Any) -> str:
    """A formulation's label as a reader sees it, so that a method does not pass for a model."""
    return f"{formulation} (method)" if kind == "method" else formulation


def summarize(runs: pd.DataFrame, by: Sequence[str], shift_s: float) -> pd.DataFrame:
    """One row for each value of the columns `by` in each mode, the best first.

    Args:
        runs: As `judge` gives them.
        by: Such as `["solver"]`.
        shift_s: Of the geometric means.
    """
    keys = [*by, *MODE]
    rows = [
        dict(zip(keys, names, strict=True)) | _summarize_group(group, shift_s)
        for names, group in runs.groupby(keys, sort=False)
    ]
    counts = ["runs", "unsupported", "claims", "false_claims", "optimal"]
    averages = ["success_rate", "time_s", "build_s", "solve_s", "gap"]
    table = pd.DataFrame(rows, columns=[*keys, "kind", *counts, *averages])
    return table.sort_values(["success_rate", "time_s"], ascending=[False, True], kind="stable")


def _summarize_group(runs: pd.DataFrame, shift_s: float) -> dict[str, Any]:
    counted = attempted_runs(runs)
    successes = counted[counted.success]
    summary = {
        "kind": "method" if (runs.kind == "method").any() else None,
        "runs": len(counted),
        "unsupported": len(runs) - len(counted),
        "claims": counted.status.isin(CLAIMS).sum(),
        "false_claims": counted.false_claim.sum(),
        "optimal": counted.optimality.isin(["stationary", "global"]).sum(),
    }
    if len(counted):
        summary["success_rate"] = np.average(counted.success, weights=counted.weight)
        summary["time_s"] = shifted_geometric_mean(counted.charged_s, shift_s, counted.weight)
        gap_by_case = counted[counted.passed].groupby(CASE).gap.median()
        summary["gap"] = gap_by_case.dropna().median()
    if len(successes):
        summary["build_s"] = shifted_geometric_mean(successes.build_s, shift_s, successes.weight)
        summary["solve_s"] = shifted_geometric_mean(successes.solve_s, shift_s, successes.weight)
    return summary


def over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """One row a case: medians and ranges over its seeds, and the lists of `LISTED_BY_CASE`."""
    checked = runs.assign(
        objective=runs.objective.where(runs.passed),
        gap=runs.gap.where(runs.passed),
        bound_kind=runs.bound_kind.where(runs.passed),
        calls=runs.calls.astype(float),
    )
    medians = ["objective", "gap", "build_s", "solve_s", "time_s", "calls"]
    by_case = checked.groupby(CASE, sort=False)
    cases = by_case.agg(
        kind=("kind", "first"),
        runs=("status", "size"),
        seeds=("seed", "nunique"),
        successes=("success", "sum"),
        least=("objective", "min"),
        most=("objective", "max"),
        quickest_s=("time_s", "min"),
        slowest_s=("time_s", "max"),
        **{name: (name, "median") for name in medians},
    )
    # Not by `agg`, which takes a second for every 10,000 cases of each list.
    order = np.argsort(by_case.ngroup().to_numpy(), kind="stable")
    ends = cases.runs.cumsum().tolist()
    for name, column in LISTED_BY_CASE.items():
        values = checked[column].to_numpy(object)[order].tolist()
        cases[name] = [values[start:end] for start, end in pairwise([0, *ends])]
    return cases.reset_index()


def performance_profiles(runs: pd.DataFrame, rivals: str) -> dict[str, Profile]:
    """Dolan and Moré's profiles of time.

    On each instance a rival enters its best case. Its share is of the instances that it supports and that
    another contests: to be alone is no win.

    Args:
        runs: As `judge` gives them.
        rivals: `solver` or `formulation`. Each is a rival once for every mode in which it ran.

    Returns:
        Each rival's profile, by its name.
    """
    counted = attempted_runs(runs)
    counted = counted.assign(
        rival=configuration_names(counted, rivals),
        time_s=counted.time_s.where(counted.success).clip(lower=SHORTEST_TIME_S),
    )
    cases = counted.groupby(CASE, as_index=False).agg(
        entrant=("rival", "first"), success_rate=("success", "mean"), median_s=("time_s", "median")
    )
    ranked = cases.sort_values(["success_rate", "median_s"], ascending=[False, True])
    entered = counted.merge(ranked.drop_duplicates(["instance", "entrant"]), on=CASE)

    contested = entered[entered.groupby("instance").entrant.transform("nunique") > 1]
    best_s = contested.groupby("instance").median_s.transform("min")
    contested = contested.assign(ratio=(contested.time_s / best_s).clip(lower=1))

    profiles = {}
    for name, own in contested.groupby("entrant", sort=False):
        successes = own[own.success].sort_values("ratio")
        shares = successes.weight.cumsum() / own.weight.sum()
        profiles[name] = Profile(successes.ratio.to_numpy(), shares.to_numpy())
    return profiles
