import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import orbitbench as ob
from orbitbench.problems.correction_rule.checker import check

NAME = "correction-rule/okhotsimsky"
TWO_TIMES = {"tracking.times_day": [40, 160], "flight.tolerance_km": 0}
REFERENCES = [({}, 1.613765), ({"engine.ignition_m_s": 0.2}, 2.242714), (TWO_TIMES, 1.673586)]


@pytest.mark.parametrize(("overrides", "cost"), REFERENCES)
@pytest.mark.parametrize(("formulation", "solver"), [(None, None), ("thresholds", "scipy:slsqp")])
def test_the_reference_costs(overrides, cost, formulation, solver):
    result = ob.solve(NAME, formulation, solver, overrides=overrides)
    assert (result.status, result.objective) == ("solved", pytest.approx(cost, abs=1e-6))


def test_the_reference_thresholds():
    rule = ob.solve("correction-rule/ignition").solution
    assert rule.trigger_km == pytest.approx([30604, 6486, 1673, 548, 100], abs=1)
    assert rule.target_km == pytest.approx([10462, 1441, 285, 106, 100], abs=1)


def test_two_times_have_a_closed_form():
    result = ob.solve(NAME, overrides=TWO_TIMES)
    (first, second), (_, jump) = result.instance.prices, result.instance.jumps_km
    assert result.solution.trigger_km == pytest.approx([jump * norm.ppf((1 + first / second) / 2), 0], 1e-6)


def test_one_time_meets_the_bound():
    assert ob.solve(NAME, overrides={"tracking.times_day": [40]}).optimality == "global"


def test_the_guess_is_far_from_the_optimum(idle):
    assert ob.solve(NAME, "thresholds", idle, mode="raw").objective > 1.02 * 1.613765


def test_the_black_box_and_the_checker_agree_on_any_rule():
    posed = ob.formulate("correction-rule/ignition", "thresholds")
    point = np.random.default_rng(0).uniform(posed.model.lower, posed.model.upper)
    rule = posed.read({"trigger": point[:5], "share": point[5:]})
    (cost,), _ = posed.model.evaluate(point)
    assert check(ob.load_instance("correction-rule/ignition"), rule).objective == pytest.approx(cost, 1e-7)


def random_flight(seed):
    random = np.random.default_rng(seed)
    times = np.sort(random.choice(np.arange(1.0, 200), random.integers(2, 6), replace=False))
    return {
        "tracking.times_day": list(times),
        "tracking.noise_km": list(10 ** random.uniform(2, 3.5, times.size)),
        "flight.tolerance_km": float(random.choice([0, 100, 5000])),
        "engine.ignition_m_s": float(random.choice([0, 0.02, 1])),
    }


@pytest.mark.slow
@settings(max_examples=8)
@given(seed=st.integers(0, 1000))
def test_no_solver_beats_the_recursion(seed):
    recursion = ob.solve(NAME, overrides=random_flight(seed))
    searched = ob.solve(NAME, "thresholds", "scipy:slsqp", overrides=random_flight(seed))
    assert recursion.status == "solved"
    assert recursion.bound <= recursion.objective <= searched.objective * (1 + 1e-7)
