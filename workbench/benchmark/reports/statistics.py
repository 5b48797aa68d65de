"""Who succeeded, and the summaries of a table of runs.

A case is one instance, formulation and solver. Every case weighs the same, however many seeds it has.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from orbitbench.benchmark.folder.rows import CLAIMS, UNFINISHED
from orbitbench.benchmark.suite import Scoring

Profile = tuple[NDArray[np.float64], NDArray[np.float64]]

CASE = ["instance", "formulation", "solver"]


def judge(runs: pd.DataFrame, scoring: Scoring) -> pd.DataFrame:
    """Add each run's `best` known objective, relative `error`, `success`, `false_claim` and `charged_s`."""
    sign = runs.maximizes.map({True: -1.0, False: 1.0})
    value = (sign * runs.objective).where(runs.passed)
    stated = sign * runs.instance.map(scoring.best_known).astype(float)
    best = np.fmin(value.groupby(runs.instance).transform("min"), stated)
    # Near an optimum of zero a relative distance means nothing, and the absolute tolerance takes over.
    floor = scoring.absolute_tolerance / scoring.tolerance
    error = (value - best) / np.maximum(best.abs(), floor)

    def in_any_run(flag: pd.Series) -> pd.Series:
        return flag.groupby(runs.instance).transform("any")

    infeasible, unbounded = runs.status == "infeasible", runs.status == "unbounded"
    refuted = (infeasible & best.notna()) | (unbounded & in_any_run(runs.status == "solved"))
    near = (error <= scoring.tolerance) | (value.notna() & (runs.gap.abs() <= scoring.tolerance))
    success = near | ((infeasible | unbounded) & ~refuted)
    return runs.assign(
        best=sign * best,
        error=error,
        success=success,
        false_claim=refuted | (runs.status == "rejected"),
        charged_s=runs.time_s.where(success, np.fmax(runs.time_s, runs.time_limit_s)),
    )


def shifted_geometric_mean(values: ArrayLike, shift: float, weights: ArrayLike | None = None) -> float:
    logarithms = np.log1p(np.asarray(values, float) / shift)
    return float(
        shift * np.expm1(np.average(logarithms, weights=np.asarray(weights) if weights is not None else None))
    )


def finished(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[runs.status != UNFINISHED]


def attempted(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs that count, each with its `weight` within its case."""
    tried = runs[runs.status != "unsupported"]
    return tried.assign(weight=1 / tried.groupby(CASE).status.transform("size"))


def summarize(runs: pd.DataFrame, by: Sequence[str], shift_s: float) -> pd.DataFrame:
    """One row for each value of the columns `by`. A run that did not succeed is charged its time limit."""
    rows = []
    for names, group in runs.groupby(list(by), sort=False):
        tried = attempted(group)
        good = tried[tried.success]
        row = dict(zip(by, names, strict=True), runs=len(tried), unsupported=len(group) - len(tried))
        row |= {"claims": tried.status.isin(CLAIMS).sum(), "false_claims": tried.false_claim.sum()}
        if len(tried):
            row["success_rate"] = np.average(tried.success, weights=tried.weight)
            row["time_s"] = shifted_geometric_mean(tried.charged_s, shift_s, tried.weight)
            row["gap"] = tried[tried.passed].groupby(CASE).gap.median().dropna().median()
        if len(good):
            for part in ("build_s", "solve_s"):
                row[part] = shifted_geometric_mean(good[part], shift_s, good.weight)
        rows.append(row)
    counts = ["runs", "unsupported", "claims", "false_claims"]
    table = pd.DataFrame(rows, columns=[*by, *counts, "success_rate", "time_s", "build_s", "solve_s", "gap"])
    return table.sort_values(["success_rate", "time_s"], ascending=[False, True], kind="stable")


def over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """One row a case: medians over its seeds, and the range of its checked objectives and its times."""
    checked = runs.assign(objective=runs.objective.where(runs.passed), gap=runs.gap.where(runs.passed))
    medians = {name: (name, "median") for name in ("objective", "gap", "build_s", "solve_s", "time_s")}
    cases = checked.groupby(CASE, sort=False).agg(
        runs=("status", "size"),
        seeds=("seed", "nunique"),
        status=("status", list),
        successes=("success", "sum"),
        least=("objective", "min"),
        most=("objective", "max"),
        quickest_s=("time_s", "min"),
        slowest_s=("time_s", "max"),
        **medians,
    )
    return cases.reset_index()


def performance_profiles(runs: pd.DataFrame, rival: str) -> dict[str, Profile]:
    """Dolan and More's profile of each solver or formulation: time ratios, and the share done within each.

    On each instance a rival enters its best case. Its share is of the instances that it supports
    and that another contests: to be alone is no win.
    """
    tried = attempted(runs)
    tried = tried.assign(time_s=tried.time_s.where(tried.success).clip(lower=1e-9))
    cases = tried.groupby(CASE, as_index=False).agg(rate=("success", "mean"), typical_s=("time_s", "median"))
    ranked = cases.sort_values(["rate", "typical_s"], ascending=[False, True])
    entered = tried.merge(ranked.drop_duplicates(["instance", rival]), on=CASE)
    entered = entered[entered.groupby("instance")[rival].transform("nunique") > 1]
    best_s = entered.groupby("instance").typical_s.transform("min")
    entered = entered.assign(ratio=(entered.time_s / best_s).clip(lower=1))
    profiles = {}
    for name, group in entered.groupby(rival, sort=False):
        done = group[group.success].sort_values("ratio")
        profiles[name] = done.ratio.to_numpy(), done.weight.cumsum().to_numpy() / group.weight.sum()
    return profiles
