"""Verdicts and summaries, against values worked out separately."""

import math

import pandas as pd
import pytest

from orbitbench.benchmark.reports.statistics import judge, over_seeds, performance_profiles, summarize
from orbitbench.benchmark.suite import Scoring

PLAIN = {"instance": "a", "formulation": "f", "solver": "s", "status": "solved", "passed": True}
PLAIN |= {"objective": 1.0, "gap": math.nan, "maximizes": False, "time_s": 1.0, "time_limit_s": 9.9}
PLAIN |= {"seed": 0, "build_s": 0.0, "solve_s": 1.0}
PLAIN |= {"mode": "robust", "without": "", "kind": "formulation", "steps": "", "calls": 1}
PLAIN |= {"optimality": "feasible", "bound_kind": None}
NO_ANSWER = {"passed": False, "objective": math.nan}


def judged(*runs, **scoring):
    return judge(
        pd.DataFrame([PLAIN | {"false_claim": run.get("status") == "rejected"} | run for run in runs]),
        Scoring(**scoring),
    )


@pytest.mark.parametrize(
    ("runs", "successes"),
    [
        ([{}, {"objective": 1.00009}, {"objective": 1.00011}], [True, True, False]),
        ([{"maximizes": True}, {"maximizes": True, "objective": 2.0}], [False, True]),
        ([{"objective": -2.0}, {"objective": -1.9999}, {"objective": -1.9}], [True, True, False]),
        ([{"objective": 0.0}, {"objective": 9e-8}, {"objective": 2e-7}], [True, True, False]),
        ([{}, {"objective": 0.5, "status": "rejected", "passed": False}], [True, False]),
        ([{}, {"instance": "b", "objective": 5.0}], [True, True]),
        ([{"status": "limit"}, {"status": "limit", "passed": False}], [True, False]),
        ([{"objective": 0.99}, {"gap": 1e-5}], [True, True]),
        ([{"status": "infeasible"} | NO_ANSWER, {"status": "failed"} | NO_ANSWER], [True, False]),
    ],
)
def test_success_needs_the_checker_and_a_good_objective(runs, successes):
    assert list(judged(*runs).success) == successes


def test_a_stated_best_counts_until_a_run_beats_it():
    runs = judged({}, {"instance": "b"}, best_known={"a": 0.8, "b": 1.5})
    assert list(zip(runs.best, runs.success, strict=True)) == [(0.8, False), (1.0, True)]
    assert runs.error[0] == pytest.approx(0.25)


@pytest.mark.parametrize("status", ["failed", "limit", "rejected"])
@pytest.mark.parametrize("sign", [1, -1], ids=["minimize", "maximize"])
def test_only_a_solved_run_may_beat_a_stated_value(status, sign):
    right = {"objective": sign * 1.0, "maximizes": sign < 0}
    slightly_infeasible = right | {"objective": sign * 0.98, "status": status}
    runs = judged(right, slightly_infeasible, best_known={"a": sign})
    assert list(runs.best) == [sign, sign]
    assert list(runs.success) == [True, False]
    assert list(runs.error) == pytest.approx([0, 0.02])
    assert not runs.beats_best_known.any()

    runs = judged(right, slightly_infeasible | {"status": "solved"}, best_known={"a": sign})
    assert list(runs.best) == [sign * 0.98] * 2
    assert list(runs.beats_best_known) == [False, True]


def test_a_rejected_run_is_no_success_though_its_point_passes():
    assert list(judged({}, {"status": "rejected"}).success) == [True, False]


def test_a_solver_is_its_own_rival_in_another_mode():
    runs = judged({}, {"mode": "raw", "time_s": 2.0}, {"without": "scale", "objective": 3.0})
    ratios = {name: list(profile.ratios) for name, profile in performance_profiles(runs, "solver").items()}
    assert ratios == {"s, robust": [1], "s, raw": [2], "s, robust without scale": []}
    assert list(summarize(runs, ["solver"], 0.1).success_rate) == [1, 1, 0]


@pytest.mark.parametrize("claim", ["infeasible", "unbounded", "rejected"])
def test_a_claim_that_is_refuted_is_false(claim):
    runs = judged({}, {"status": claim} | NO_ANSWER)
    assert (list(runs.false_claim), list(runs.success)) == ([False, True], [True, False])


def test_a_summary_charges_failures_and_leaves_out_what_is_unsupported():
    runs = judged(
        {"time_s": 0.9, "gap": 1e-6},
        {"instance": "b", "status": "rejected", "passed": False, "time_s": 0.001},
        {"instance": "c", "status": "unsupported"} | NO_ANSWER,
    )
    row = summarize(runs, ["solver"], 0.1).iloc[0]
    assert (row.runs, row.unsupported, row.claims, row.false_claims, row.gap) == (2, 1, 2, 1, 1e-6)
    assert (row.success_rate, row.time_s) == pytest.approx((0.5, math.sqrt(1.0 * 10.0) - 0.1))


def test_the_seeds_of_a_case_share_one_vote():
    seeds = [{"instance": "b", "objective": value, "time_s": value} for value in (1.0, 2.0, 6.0)]
    runs = judged({}, *seeds, {"instance": "b", "objective": 0.0, "passed": False, "time_s": 3.0})
    assert summarize(runs, ["solver"], 0.1).success_rate.iloc[0] == pytest.approx((1 + 1 / 4) / 2)
    case = over_seeds(runs).iloc[1]
    assert (case.objective, case.least, case.most, case.time_s, case.successes) == (2, 1, 6, 2.5, 1)


def test_a_profile_is_the_share_solved_within_a_ratio_of_the_best_time():
    runs = judged(
        {"time_s": 1.0},
        {"solver": "t", "time_s": 3.0},
        {"instance": "b", "time_s": 0.1, "objective": 2.0},
        {"instance": "b", "solver": "t", "time_s": 4.0},
    )
    profiles = {
        name: list(zip(*curve, strict=True)) for name, curve in performance_profiles(runs, "solver").items()
    }
    assert profiles == {"s": [(1, 0.5)], "t": [(1, 0.5), (3, 1)]}


def test_formulations_meet_in_a_profile_though_they_share_no_solver():
    runs = judged(
        {"time_s": 0.5},
        {"instance": "uncontested", "formulation": "g"},
        {"formulation": "g", "solver": "t", "time_s": 20.0},
        {"formulation": "g", "solver": "u", "time_s": 30.0},
        {"formulation": "g", "solver": "v", "time_s": 0.1, "objective": 2.0},
    )
    ratios, shares = performance_profiles(runs, "formulation")["g"]
    assert (list(ratios), list(shares)) == ([40], [1])
