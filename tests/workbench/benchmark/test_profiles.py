"""The numbers of profiles, convergence and wins, against cases worked by hand and against OptiProfiler."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from orbitbench.benchmark.reports import profiles
from orbitbench.benchmark.reports.profiles import EVALUATIONS, TIME, Contest
from orbitbench.benchmark.suite import Scoring
from orbitbench.results.format import StoredTrace

PLAIN = {
    "instance": "a",
    "asked_formulation": "default",
    "kind": None,
    "mode": "raw",
    "without": "",
    "seed": 0,
}
PLAIN |= {"status": "solved", "success": True, "passed": True, "problem": "model", "maximizes": False}
PLAIN |= {
    "best": 0.0,
    "start_objective": 100.0,
    "variables": 1,
    "time_s": 1.0,
    "evaluations": 1,
    "trace": None,
}


def contest(*runs):
    return Contest.among(pd.DataFrame([PLAIN | {"asked_solver": run["solver"]} | run for run in runs]))


def traced(*rows):
    """Each row is (evaluations, objective), or has a violation too."""
    evaluations, objective, violation = zip(*((*row, 0.0)[:3] for row in rows), strict=True)
    columns = {
        "evaluations": evaluations,
        "time_s": evaluations,
        "objective": objective,
        "violation": violation,
    }
    return StoredTrace.model_validate(columns).to_records()


def corners(profile):
    return {rival: own.iloc[:, 1:].to_numpy().round(6).tolist() for rival, own in profile.groupby("rival")}


def test_a_performance_profile_counts_every_problem_for_every_rival():
    runs = contest(
        {"solver": "s", "time_s": 1.0},
        {"solver": "t", "time_s": 3.0},
        {"solver": "s", "instance": "b", "time_s": 0.1, "success": False},
        {"solver": "t", "instance": "b", "time_s": 4.0},
        {"solver": "s", "instance": "c", "time_s": 2.0},
        {"solver": "t", "instance": "c", "status": "unsupported", "success": False},
        {"solver": "s", "instance": "d", "success": False},
        {"solver": "t", "instance": "d", "success": False},
        {"solver": "s", "instance": "half done"},
        {"solver": "t", "instance": "half done", "status": "unfinished", "success": False},
    )
    assert corners(profiles.performance_profile(runs, TIME)) == {"s": [[1, 0.5]], "t": [[1, 0.25], [3, 0.5]]}


def test_a_solver_without_a_seed_meets_each_seed_of_another():
    seeds = [{"solver": "random", "seed": seed, "evaluations": cost} for seed, cost in enumerate([5, 20])]
    profile = profiles.performance_profile(
        contest({"solver": "steady", "evaluations": 10}, *seeds), EVALUATIONS
    )
    assert corners(profile) == {"steady": [[1, 0.5], [2, 1]], "random": [[1, 0.5], [2, 1]]}


def test_a_rival_without_a_count_is_left_out_and_not_shown_as_failing():
    failing = {"solver": "u", "evaluations": None, "success": False}
    runs = contest({"solver": "s"}, {"solver": "t", "evaluations": None}, failing)
    assert runs.measured_in(EVALUATIONS).rivals == ["s", "u"]


@pytest.mark.parametrize("sign", [1, -1], ids=["minimize", "maximize"])
def test_a_data_profile_takes_the_first_feasible_point_that_is_near_enough(sign):
    sense = {"maximizes": sign < 0, "start_objective": sign * 100.0, "variables": 4}
    quick = traced((1, sign * 100), (5, sign * -3, 0.1), (10, sign * 10), (40, sign * 0.1))
    runs = contest(
        sense | {"solver": "s", "trace": quick},
        sense | {"solver": "t", "trace": traced((1, sign * 100), (20, sign * 0.2))},
    )
    assert corners(profiles.data_profile(runs, 0.1, Scoring())) == {
        "s": [[0, 0], [2, 1]],
        "t": [[0, 0], [4, 1]],
    }
    assert corners(profiles.data_profile(runs, 1e-3, Scoring())) == {"s": [[0, 0], [8, 1]], "t": [[0, 0]]}
    assert corners(profiles.data_profile(runs, 1e-3, Scoring(feasibility_tolerance=0.2)))["s"][1] == [1, 1]


def test_both_profiles_are_optiprofilers():
    axes = pytest.importorskip("optiprofiler.plotting")._get_performance_data_profile_axes
    random = np.random.default_rng(1)
    work = np.where(random.random((12, 3, 4)) < 0.7, random.integers(2, 60, (12, 3, 4)), np.nan)
    work[:, 0, :] = np.nan_to_num(work[:, 0, :], nan=99)  # OptiProfiler warns of a problem that none solves
    sizes = random.integers(1, 9, 12)
    rows = []
    for (problem, solver, seed), cost in np.ndenumerate(work):
        row = {"instance": f"p{problem}", "solver": f"s{solver}", "seed": seed, "variables": sizes[problem]}
        trace = traced((1, 100), (200, 50) if np.isnan(cost) else (int(cost), 0))
        rows.append(row | {"evaluations": cost, "success": not np.isnan(cost), "trace": trace})
    runs = contest(*rows)
    pairs = [
        (profiles.performance_profile(runs, EVALUATIONS), lambda p, seed: np.nanmin(work[p, :, seed])),
        (profiles.data_profile(runs, 1e-3, Scoring()), lambda p, seed: sizes[p] + 1),
    ]
    for ours, denominator in pairs:
        x, y, _ = axes(work, denominator)
        for solver, own in enumerate(corners(ours).values()):
            theirs = [y[x[:, solver] <= cost + 1e-6, solver].max(axis=0, initial=0).mean() for cost, _ in own]
            assert [share for _, share in own] == pytest.approx(theirs, abs=1e-6)
            assert own[-1][1] == pytest.approx(np.isfinite(work[:, solver]).mean(), abs=1e-6)


def test_convergence_is_the_median_over_seeds_of_the_best_point_so_far():
    seeds = [[(1, 9), (4, 1), (5, 7)], [(1, 9), (2, 5)], [(1, 9), (3, -4, 2.0), (5, 3)]]
    runs = contest(
        *({"solver": "s", "seed": seed, "trace": traced(*rows)} for seed, rows in enumerate(seeds))
    )
    curve = profiles.convergence(runs, EVALUATIONS, Scoring())
    assert (list(curve.evaluations), list(curve.error_median)) == ([1, 2, 3, 4, 5], [9, 9, 9, 5, 3])
    assert curve.iloc[-1][["error_low", "error_high", "violation_high"]].tolist() == [2, 4, 0]


def test_wins_have_the_exact_binomial_interval():
    endings = [(1.0, 2.0)] * 7 + [(1.0, None), (None, 9.0), (3.0, 1.0), (1.0, 1.04), (None, None)]
    runs = [
        {"instance": str(number), "solver": solver, "time_s": time_s or 0.1, "success": time_s is not None}
        for number, times_s in enumerate(endings)
        for solver, time_s in zip("st", times_s, strict=True)
    ]
    runs += [{"instance": "own", "solver": "s"}]
    row, reverse = profiles.pairwise_wins(contest(*runs), TIME).itertuples()
    assert (row.rival, row.wins, row.losses, row.ties, row.share, reverse.wins) == ("s", 8, 2, 2, 0.8, 2)
    exact = binomtest(8, 10)
    assert (row.low, row.high, row.p_value) == pytest.approx((*exact.proportion_ci(), exact.pvalue))
