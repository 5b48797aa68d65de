import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import orbitbench as ob
from orbitbench.problems.correction_rule.checker import check, follow_rule
from orbitbench.problems.correction_rule.schema import Rule

NAME = "correction-rule/okhotsimsky"
GOOD = [12261, 1983, 402, 120, 100]


@pytest.mark.parametrize(
    ("trigger", "target", "fault"),
    [
        (GOOD, GOOD, None),
        (GOOD[1:], GOOD[1:], "missing or spare thresholds"),
        (GOOD, [*GOOD, 0], "missing or spare thresholds"),
        (GOOD, [-1, *GOOD[1:]], "negative target"),
        (GOOD, [12262, *GOOD[1:]], "target beyond its trigger"),
        ([*GOOD[:-1], 100.001], GOOD, "last trigger beyond the tolerance"),
    ],
)
def test_a_spoiled_rule_fails(trigger, target, fault):
    found = check(ob.load_instance(NAME), Rule(trigger_km=trigger, target_km=target))
    assert [each.name for each in found.residuals if not each.passed] == ([fault] if fault else [])


def test_the_bound_is_that_of_foresight():
    found = check(ob.load_instance(NAME), Rule(trigger_km=GOOD, target_km=GOOD))
    assert (found.bound, found.bound_kind) == (pytest.approx(0.965837, abs=1e-6), "proven")


@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_the_cost_is_that_of_simulated_flights_with_a_kalman_filter(seed):
    random, flights = np.random.default_rng(seed), 100_000
    noise = random.uniform(100, 2000, 5)
    instance = ob.load_instance(NAME, {"tracking.noise_km": list(noise), "engine.ignition_m_s": 0.1})
    trigger = GOOD * random.uniform(0.3, 1, 5)
    target = trigger * random.random(5)
    rule = Rule(trigger_km=list(trigger), target_km=list(target))

    miss, estimate, variance = random.normal(0, 20000, flights), np.zeros(flights), 20000.0**2
    for k, (day, decision) in enumerate(
        zip([10, 40, 100, 160, 190], follow_rule(instance, rule), strict=True)
    ):
        seen = day / 200
        gain = variance * seen / (variance * seen**2 + noise[k] ** 2)
        estimate += gain * (seen * (miss - estimate) + random.normal(0, noise[k], flights))
        variance *= 1 - gain * seen
        burns = abs(estimate) > trigger[k]
        change = burns * (np.sign(estimate) * target[k] - estimate)
        miss, estimate = miss + change, estimate + change
        cost = 0.1 * burns + abs(change) / (86.4 * (200 - day))
        assert decision.cost_m_s == pytest.approx(cost.mean(), abs=5 * cost.std() / flights**0.5)
        assert decision.chance == pytest.approx(burns.mean(), abs=0.01)


@pytest.mark.parametrize("noise", [500, [1, 1e6, 1, 1e8, 1e4], [1e9, 1, 1e9, 1e9, 1e9]])
def test_waiting_until_the_last_time_costs_its_closed_form_however_unlike_the_jumps(noise):
    instance = ob.load_instance(NAME, {"tracking.noise_km": noise})
    never = [1e300] * 4 + [100]
    spread = np.linalg.norm(instance.jumps_km)
    expected = 2 * (spread * norm.pdf(100 / spread) - 100 * norm.sf(100 / spread)) / 864
    assert check(instance, Rule(trigger_km=never, target_km=never)).objective == pytest.approx(expected, 1e-7)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("tracking.times_day", [40, 40]),
        ("tracking.times_day", [0, 40]),
        ("tracking.times_day", [40, 200]),
        ("tracking.times_day", []),
        ("tracking.noise_km", [500, 500]),
        ("tracking.noise_km", 0),
        ("flight.tolerance_km", -1),
        ("flight.miss_sigma_km", float("inf")),
        ("engine.ignition_m_s", -1),
    ],
)
def test_bad_input_names_its_key(key, value):
    with pytest.raises(ob.InputError, match=key.split(".")[1]):
        ob.load_instance(NAME, {key: value})


def test_the_figure_has_a_bar_for_each_time():
    assert len(ob.solve(NAME).plot().axes[1].patches) == 5
