from itertools import combinations, permutations, product
from math import inf

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.formulations.refueling.legs.ledger import NEXT_SERVICER
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.formulations.refueling.search.runs import Search, rank
from orbitbench.problems.refueling.checker import check
from orbitbench.problems.refueling.plane_change import proven_bound

QUICK = {"effort": 0.03}
STRATEGIES = st.sampled_from(["one-to-many", "layered"])
TARGET_KEYS = st.sampled_from(
    [
        {},
        {"earliest_day": 14},
        {"latest_day": 9},
        {"earliest_day": 11, "latest_day": 15},
        {"skip_cost": 0.01},
        {"skip_cost": 0.06, "latest_day": 5},
        {"drift_deg_day": 2.5},
        {"drift_deg_day": -0.7, "skip_cost": 0.04},
    ]
)
SHARED_KEYS = st.fixed_dictionaries(
    {
        "strategy": STRATEGIES,
        "servicer.count": st.integers(1, 3),
        "max_duration_days": st.sampled_from([None, 30]),
    }
)


def campaign(instance, keys, by_target):
    targets = [target.to_data() | own for target, own in zip(instance.targets, by_target, strict=True)]
    return ob.load_instance(instance, keys | {"targets": targets})


def every_route(mission):
    """Each choice of skips, order of the rounds and of the planes, and what happens between two planes."""
    optional = np.flatnonzero(mission.is_optional).tolist()
    for skipped in (each for count in range(len(optional) + 1) for each in combinations(optional, count)):
        served = [[slot for slot in slots if slot not in skipped] for slots in mission.planes]
        planes = [plane for plane in range(1, len(served)) if served[plane]]
        for rounds, order in product(product(*map(permutations, served)), permutations(planes)):
            members = [
                [*each, *set(slots) - set(each)] for each, slots in zip(rounds, mission.planes, strict=True)
            ]
            for gaps in product([(), (0,), (NEXT_SERVICER,)], repeat=max(len(order) - 1, 0)):
                firsts = [
                    plane for gap, plane in zip(((NEXT_SERVICER,), *gaps), order, strict=False) if -1 in gap
                ]
                if len(firsts) <= mission.servicer_count and firsts == sorted(firsts):  # servicers are alike
                    tour = [
                        stop for gap, plane in zip(((), *gaps), order, strict=False) for stop in (*gap, plane)
                    ]
                    yield Route.of([*tour, 0], members, skipped)


def enumerate_best(instance):
    """The best plan of all routes, timed in heats that grow longer as the field shrinks; or None."""
    search = Search(mission := Mission(instance), lambda: inf)
    field = list(every_route(mission))
    for steps, kept in ((200, 150), (3000, 10)):
        field = [
            found.route for found in sorted((search.run(r, steps, (7,)) for r in field), key=rank)[:kept]
        ]
    best = min((search.time_route(route, (7,), effort=2) for route in field), key=rank)
    return None if best.excess_kg else check(instance, mission.plan(best.legs))


def assert_agreement(instance):
    best = enumerate_best(instance)
    for formulation in ("decomposition", "milp"):
        result = ob.solve(instance, formulation)
        if best is None:
            assert result.status in ("solved", "infeasible", "failed"), result.message
            assert "crashed" not in result.message
            continue
        assert best.passed
        assert result.status == "solved", result.message
        # Both sides time a route by a search, and two such searches may end in neighboring dips.
        assert result.objective == pytest.approx(best.objective, rel=1e-3), formulation
        assert result.solution.sampled_bound is not None  # it is None if the plan disproves it
        assert max(result.solution.sampled_bound, proven_bound(instance)) <= best.objective * (1 + 1e-9)


@pytest.mark.slow
@settings(max_examples=8, phases=[Phase.generate])  # an example takes seconds, too long to shrink
@given(st.integers(0, 99), SHARED_KEYS, st.lists(TARGET_KEYS, min_size=1, max_size=4))
def test_the_default_and_milp_agree_with_enumeration(fleet, seed, keys, by_target):
    assert_agreement(campaign(fleet(len(by_target), seed, 2), keys, by_target))


@pytest.mark.slow
@settings(max_examples=2, phases=[Phase.generate])
@given(st.integers(0, 99), SHARED_KEYS, st.lists(TARGET_KEYS, min_size=5, max_size=6))
def test_they_agree_on_six_targets_in_layers(fleet, seed, keys, by_target):
    assert_agreement(campaign(fleet(len(by_target), seed, 3), keys | {"strategy": "layered"}, by_target))


@given(st.integers(0, 999), SHARED_KEYS, st.lists(TARGET_KEYS, min_size=4, max_size=4), st.booleans())
def test_the_checker_agrees_with_any_chromosome(fleet, seed, keys, by_target, allow_waiting):
    engine = {"servicer.isp_s": 3000, "max_leg_days": 4, "allow_waiting": allow_waiting, "full_tank": True}
    instance = campaign(fleet(4, seed, 2), keys | engine, by_target)
    posed = ob.formulate(instance, "chromosome")
    x = np.random.default_rng(seed).uniform(0.1, 1, posed.model.lower.size)
    (objective,), breaches = posed.model.evaluate(x)
    found = check(instance, posed.read({"x": x}))
    assert found.passed == (not breaches.any())
    assert found.objective == pytest.approx(objective)


@pytest.mark.parametrize("allow_waiting", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_window_of_no_width_is_met(allow_waiting):
    keys = {"targets.2.earliest_day": 17.3, "targets.2.latest_day": 17.3, "allow_waiting": allow_waiting}
    result = ob.solve("refueling/small", overrides=keys, options=QUICK, without=["certify"])
    (arrive_s,) = [leg.arrive_s for leg in result.solution.legs if leg.destination == "B1"]
    assert (result.status, arrive_s) == ("solved", pytest.approx(17.3 * 86400, abs=1e-3))


@pytest.mark.slow
def test_with_time_to_spare_the_servicer_waits_for_a_drifting_target():
    target = {"name": "A", "inclination_deg": 0, "raan_deg": 0, "phase_deg": 120, "demand_kg": 50}
    keys = {"targets": [target | {"drift_deg_day": -1}], "objective.time_weight": 0}
    outward, _ = ob.solve("refueling/small", overrides=keys).solution.legs
    assert 105 < outward.depart_s / 86400 % 360 < 125
    assert outward.delta_v_m_s == pytest.approx(2.84, rel=0.02)  # Hohmann's, for 78 km


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["decomposition", "milp"])
def test_a_plan_may_skip_everyone(fleet, formulation):
    result = ob.solve(campaign(fleet(2), {}, [{"skip_cost": 1e-4}] * 2), formulation)
    assert (result.status, result.solution.legs, result.solution.skipped) == ("solved", [], ["T1", "T2"])
    assert result.objective == pytest.approx(2e-4)
    assert all(result.plot(figure).axes for figure in ("timeline", "fuel", "leg-cost"))


def test_a_target_out_of_reach_is_skipped_at_any_cost():
    keys = {"targets.2.inclination_deg": 80, "targets.2.skip_cost": 1000}
    result = ob.solve("refueling/small", overrides=keys, options=QUICK, without=["certify"])
    assert (result.status, result.solution.skipped) == ("solved", ["B1"])


@pytest.mark.parametrize("formulation", ["decomposition", "milp", "genetic", "chromosome"])
def test_a_proven_conflict_is_infeasible_and_named(formulation):
    keys = {
        f"targets.{k}.{key}": day for k in (1, 3) for key, day in (("earliest_day", 8), ("latest_day", 9))
    }
    result = ob.solve("refueling/small", formulation, overrides=keys)
    assert (result.status, result.certificate) == ("infeasible", {"conflict": ["A2", "B2"]})
    assert "'A2', 'B2' conflict" in result.message


@pytest.mark.parametrize("formulation", ["decomposition", pytest.param("milp", marks=pytest.mark.slow)])
def test_a_conflict_with_no_proof_fails_and_is_named(formulation):
    keys = {"targets.0.latest_day": 1, "targets.1.latest_day": 2.01, "targets.4.latest_day": 90}
    options = QUICK if formulation == "decomposition" else {}
    result = ob.solve("refueling/small", formulation, overrides=keys, options=options)
    assert result.status == "failed"
    assert "the windows of 'A1', 'A2'." in result.message


@pytest.mark.slow
def test_milp_says_that_it_cannot_hold_drift(fleet):
    result = ob.solve(campaign(fleet(2), {}, [{"drift_deg_day": 1}, {}]), "milp")
    assert result.status == "solved"
    assert "cannot hold drift" in result.message


@pytest.mark.parametrize("strategy", ["one-to-many", "layered"])
def test_the_raw_model_holds_skips_windows_and_servicers(fleet, strategy):
    by_target = [{"skip_cost": 1e-4}, {"earliest_day": 20}, {"earliest_day": 20}, {}]
    instance = campaign(fleet(4, 1, 2), {"servicer.count": 2, "strategy": strategy}, by_target)
    result = ob.solve(instance, "milp", mode="raw")
    assert (result.status, result.steps, result.solution.skipped) == ("solved", [], ["T1"])
    assert "primary-2" in {leg.vehicle for leg in result.solution.legs}
