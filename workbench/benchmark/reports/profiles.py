"""The numbers of a comparison: performance profiles, data profiles, convergence and pairwise wins."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from orbitbench.benchmark.folder.rows import UNFINISHED
from orbitbench.benchmark.reports.statistics import SHORTEST_TIME_S, configuration_names
from orbitbench.benchmark.runs import DEFAULT
from orbitbench.benchmark.suite import Scoring
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.results.format import NO_SOLVER

Floats = NDArray[np.float64]


class Metric(NamedTuple):
    """A cost of a run.

    Attributes:
        name: In words, and in the names of files.
        column: Of the table.
        least: A lower cost counts as this, so that a ratio is finite.
        tie: Two costs within this ratio are the same.
    """

    name: str
    column: str
    least: float
    tie: float


TIME = Metric("time", "time_s", SHORTEST_TIME_S, tie=1.05)  # two timings of one run differ by as much
EVALUATIONS = Metric("evaluations", "evaluations", 1, tie=1)
METRICS = {each.name: each for each in (TIME, Metric("iterations", "iterations", 1, tie=1), EVALUATIONS)}
RIVALS = ("solver", "formulation")
CONFIDENCE = 0.95
TRACE_FEASIBILITY = 1e-6  # the checker's own tolerance, for a suite that states none
CONVERGENCE_POINTS = 400  # of a curve: more cannot be told apart in print
QUARTILES = {"low": 0.25, "median": 0.5, "high": 0.75}


def find_metric(name: Any) -> Metric:
    """The metric of this name or column, or an `InputError` that lists them."""
    for metric in METRICS.values():
        if name in (metric.name, metric.column):
            return metric
    raise InputError(f"metric: unknown metric {name!r}. {suggest(str(name), METRICS)}")


@dataclass(frozen=True, eq=False)
class Contest:
    """Rivals on a set of tasks. A task is an instance, and for rival solvers also its formulation.

    Attributes:
        by: `solver` or `formulation`.
        runs: With the further columns `task` and `rival`.
    """

    by: str
    runs: pd.DataFrame

    @classmethod
    def among(cls, runs: pd.DataFrame, by: str | None = None) -> "Contest":
        """The contest of judged runs. By default it is among solvers, if there are two."""
        if by is None:
            among_solvers = cls.among(runs, "solver")
            return among_solvers if len(among_solvers.rivals) > 1 else cls.among(runs, "formulation")
        if by not in RIVALS:
            raise InputError(f"by: should be one of {', '.join(RIVALS)}, not {by!r}.")
        called = runs[runs.solver != NO_SOLVER]
        if by == "solver":
            rival = configuration_names(called, "asked_solver")
            is_named = called.asked_formulation != DEFAULT
            task = called.instance.where(~is_named, called.instance + ", " + called.asked_formulation)
            is_one_formulation = called.asked_formulation.nunique() == 1
            runs = called.assign(rival=rival, task=called.instance if is_one_formulation else task)
        else:
            has_several_solvers = called.asked_solver.nunique() > 1
            parts = ["asked_formulation", "asked_solver"] if has_several_solvers else ["asked_formulation"]
            runs = runs.assign(rival=configuration_names(runs, *parts), task=runs.instance)
        is_complete = (runs.status != UNFINISHED).groupby(runs.task).transform("all")
        is_attempted = (runs.status != "unsupported").groupby(runs.task).transform("any")
        return cls(by, runs[is_complete & is_attempted])

    @cached_property
    def rivals(self) -> list[str]:
        return list(self.runs.rival.unique())

    @cached_property
    def tasks(self) -> list[str]:
        return list(self.runs.task.unique())

    def measured_in(self, metric: Metric) -> "Contest":
        """Without the rivals that have successes and no such count for any: they would seem to fail."""
        has_answer = self.runs.success & self.runs.passed
        is_counted = (has_answer & self.runs[metric.column].notna()).groupby(self.runs.rival).transform("any")
        return Contest(self.by, self.runs[is_counted | ~has_answer.groupby(self.runs.rival).transform("any")])

    def costs(self, metric: Metric) -> pd.Series:
        """What each run paid for its success, and infinity for any other."""
        paid = self.runs[metric.column].astype(float).clip(lower=metric.least)
        return paid.where(self.runs.success).fillna(np.inf)

    def by_round(self, costs: pd.Series) -> pd.DataFrame:
        """Costs with a row for each task and seed, and a column for each rival.

        A rival that uses no seed has its one cost in each round of the task. NaN stands for a task that it
        does not support, or was not given.
        """
        entries = self.runs[["task", "rival", "seed"]].assign(cost=costs)
        entries = entries[self.runs.status != "unsupported"]
        is_single = entries.groupby(["task", "rival"]).seed.transform("size") == 1
        rounds = entries[["task", "seed"]].drop_duplicates()
        repeated = entries[is_single].drop(columns="seed").merge(rounds, on="task")
        entries = pd.concat([entries[~is_single], repeated]).drop_duplicates(["task", "seed", "rival"])
        table = entries.pivot(index=["task", "seed"], columns="rival", values="cost")
        return table.reindex(columns=self.rivals)


def performance_profile(contest: Contest, metric: Metric) -> pd.DataFrame:
    """Dolan and Moré's (2002) profile: the `share` of all tasks that a `rival` solves within each `ratio`."""
    costs = contest.by_round(contest.costs(metric))
    return _distribution(costs.div(costs.min(axis=1), axis=0), "ratio", start=1.0)


def data_profile(contest: Contest, tolerance: float, scoring: Scoring) -> pd.DataFrame:
    """Moré and Wild's (2009) profile: the `share` of all tasks that a `rival` solves within each `budget`.

    A budget is in units of n + 1 evaluations. A task is solved at the first feasible point of the trace with
    f <= best + tolerance |f(guess) - best|.
    """
    runs = contest.runs
    sign = _signs(runs)
    best = _best_by_task(runs, scoring)
    first = pd.Series([_first_objective(trace) for trace in runs.trace], runs.index, float)
    start = (sign * runs.start_objective.fillna(first)).groupby(runs.task).transform("max")
    targets = best + np.maximum(tolerance * (start - best).abs(), scoring.absolute_tolerance * tolerance)
    needed = [
        _evaluations_to_reach(trace, each_sign, target, scoring)
        for trace, each_sign, target in zip(_trusted_traces(runs), sign, targets, strict=True)
    ]
    dimensions = runs.variables.astype(float).groupby(runs.task).transform("min") + 1
    return _distribution(contest.by_round(needed / dimensions), "budget", start=0.0)


def _distribution(costs: pd.DataFrame, name: str, start: float) -> pd.DataFrame:
    """For each rival the corners of its step function. The seeds of a task share one vote."""
    tasks = costs.index.get_level_values("task")
    weights = 1 / (tasks.map(tasks.value_counts()).to_numpy(float) * tasks.nunique())
    curves = []
    for rival, own in costs.items():
        is_solved = np.isfinite(own.to_numpy())
        steps = pd.Series(np.r_[0.0, weights[is_solved]], np.r_[start, own[is_solved]])
        shares = steps.groupby(level=0).sum().cumsum().clip(upper=1)
        curves.append(pd.DataFrame({"rival": rival, name: shares.index, "share": shares.to_numpy()}))
    return pd.concat(curves, ignore_index=True)


def _signs(runs: pd.DataFrame) -> pd.Series:
    return runs.maximizes.map({True: -1.0, False: 1.0}).astype(float)


def _is_feasible(trace: Any, scoring: Scoring) -> NDArray[np.bool_]:
    within = trace.violation <= (scoring.feasibility_tolerance or TRACE_FEASIBILITY)
    return np.asarray(within & np.isfinite(trace.objective))


def _trusted_traces(runs: pd.DataFrame) -> list[Any]:
    """A plain model's trace is of the problem itself. Any other counts only if the run's answer passed."""
    is_trusted = (runs.problem == "model") | runs.passed
    return [trace if keep else None for trace, keep in zip(runs.trace, is_trusted, strict=True)]


def _first_objective(trace: Any) -> float:
    return float(trace.objective[0]) if has_rows(trace) else np.nan


def has_rows(trace: Any) -> bool:
    """Whether a cell of the column `trace` holds one."""
    return isinstance(trace, np.ndarray) and trace.size > 0


def _best_by_task(runs: pd.DataFrame, scoring: Scoring) -> pd.Series:
    """What a trace is measured against, negated where it is maximized.

    A formulation's objective need not be its problem's, so there the best is that of the task's own traces.
    """
    sign = _signs(runs)
    reached = [
        (each_sign * trace.objective[_is_feasible(trace, scoring)]).min(initial=np.inf)
        if has_rows(trace)
        else np.inf
        for trace, each_sign in zip(_trusted_traces(runs), sign, strict=True)
    ]
    traced = pd.Series(reached, runs.index).replace(np.inf, np.nan).groupby(runs.task).transform("min")
    return (sign * runs.best).where(runs.problem == "model").fillna(traced)


def _evaluations_to_reach(trace: Any, sign: float, target: float, scoring: Scoring) -> float:
    if not has_rows(trace):
        return np.inf
    has_reached = _is_feasible(trace, scoring) & (sign * trace.objective <= target)
    return float(trace.evaluations[has_reached.argmax()]) if has_reached.any() else np.inf


def convergence(contest: Contest, metric: Metric, scoring: Scoring) -> pd.DataFrame:
    """Each rival's best point so far on the one task of a contest, against evaluations or time.

    The best point is the feasible one of least objective, or else the least infeasible.

    Returns:
        For each `rival` and cost, the quartiles over its seeds of that point's `error` and `violation`.
    """
    runs = contest.runs.assign(target=_best_by_task(contest.runs, scoring), sign=_signs(contest.runs))
    runs = runs.assign(target=runs.target.fillna(runs.sign * runs.best))
    curves = []
    for rival, own in runs[runs.trace.map(has_rows)].groupby("rival", sort=False):
        costs = np.unique(np.concatenate([trace[metric.column] for trace in own.trace]))
        costs = costs[costs >= max(trace[metric.column][0] for trace in own.trace)]
        costs = costs[np.unique(np.geomspace(1, costs.size, CONVERGENCE_POINTS).round().astype(int) - 1)]
        by_seed = [_best_so_far(run, metric, costs, scoring) for run in own.itertuples()]
        curve: dict[str, Any] = {"rival": rival, metric.column: costs, "seeds": len(own)}
        for measure, values in zip(("error", "violation"), np.swapaxes(by_seed, 0, 1), strict=True):
            curve |= {f"{measure}_{name}": np.quantile(values, q, axis=0) for name, q in QUARTILES.items()}
        curves.append(pd.DataFrame(curve))
    return pd.concat(curves, ignore_index=True)


def _best_so_far(run: Any, metric: Metric, costs: Floats, scoring: Scoring) -> tuple[Floats, Floats]:
    """The error and the violation of a run's best point at each of these costs."""
    trace, value = run.trace, run.sign * run.trace.objective
    infeasibility = np.where(_is_feasible(trace, scoring), 0, trace.violation)
    order = np.lexsort((value, infeasibility))
    best = order[np.minimum.accumulate(np.argsort(order))]
    rows = best[np.searchsorted(trace[metric.column], costs, side="right") - 1]
    return np.abs(value[rows] - run.target), trace.violation[rows]


def pairwise_wins(contest: Contest, metric: Metric) -> pd.DataFrame:
    """For each `rival` and `opponent`, how their common tasks end.

    A success beats a failure, and a cheaper success a dearer one. A task goes to whoever wins more of its
    seeds, since those are not independent trials.

    Returns:
        The `wins`, `losses` and `ties`; the `share` of wins among the decided tasks, with Clopper and
        Pearson's interval from `low` to `high`; and the `p_value` of the two-sided sign test.
    """
    from scipy.special import bdtr, betaincinv

    costs = contest.by_round(contest.costs(metric))
    task_numbers = pd.factorize(costs.index.get_level_values("task"))[0]
    columns = {rival: own.to_numpy() for rival, own in costs.items()}
    tail = (1 - CONFIDENCE) / 2
    rows = []
    for (rival, own), (opponent, other) in permutations(columns.items(), 2):
        is_common = np.bincount(task_numbers, ~np.isnan(own) & ~np.isnan(other)) > 0
        scores = (own * metric.tie < other).astype(float) - (other * metric.tie < own)
        balance = np.bincount(task_numbers, scores)[is_common]
        wins, losses = int((balance > 0).sum()), int((balance < 0).sum())
        decided = wins + losses
        row = {"rival": rival, "opponent": opponent, "wins": wins, "losses": losses}
        row |= {
            "ties": balance.size - decided,
            "share": wins / decided if decided else np.nan,
            "low": betaincinv(wins, losses + 1, tail) if wins else 0.0,
            "high": betaincinv(wins + 1, losses, 1 - tail) if losses else 1.0,
            "p_value": min(1.0, 2 * bdtr(min(wins, losses), decided, 0.5)),
        }
        if balance.size:
            rows.append(row)
    names = ["rival", "opponent", "wins", "losses", "ties", "share", "low", "high", "p_value"]
    return pd.DataFrame(rows, columns=names)
