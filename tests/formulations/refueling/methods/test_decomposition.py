import subprocess
import sys
from itertools import permutations, product
from math import inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.formulations.refueling.methods.bounds import assignment_bound, lagrangian_bound
from orbitbench.formulations.refueling.methods.enumeration import as_route, rank_routes
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.formulations.refueling.search.runs import Search
from orbitbench.problems.refueling.plane_change import proven_bound

QUICK = {"effort": 0.05}
LARGE_TANK = "refueling/liu-2024-large-tank"


@pytest.mark.parametrize("strategy", ["layered", pytest.param("one-to-many", marks=pytest.mark.slow)])
def test_the_printed_instance_is_infeasible_and_the_advice_flies(strategy):
    result = ob.solve("refueling/liu-2024", overrides={"strategy": strategy})
    assert result.status == "infeasible"
    assert "55.0 degrees" in result.message
    assert "2839 m/s" in result.message
    assert set(result.certificate["out_of_reach"]) == {"16", "17", "18", "19", "20"}
    least, enough = (result.certificate[f"{kind}_capacity_kg"] for kind in ("least", "sufficient"))
    assert least < enough < 1.05 * least
    cured = {"strategy": strategy, "servicer.capacity_kg": enough}
    assert ob.solve("refueling/liu-2024", overrides=cured, options=QUICK).status == "solved"


def test_a_sub_servicer_s_tank_can_be_the_reason():
    result = ob.solve("refueling/small", overrides={"strategy": "layered", "sub_servicer.capacity_kg": 250})
    assert result.status == "infeasible"
    assert "sub-servicer must take on at least 300 kg" in result.message
    assert 300 < result.certificate["sufficient_sub_capacity_kg"] < 400


def test_no_plan_and_no_proof_is_a_failure_with_advice():
    result = ob.solve(
        "refueling/small", overrides={"servicer.capacity_kg": 310, "max_leg_days": 1}, options=QUICK
    )
    assert result.status == "failed"
    assert "would do" in result.message


@pytest.mark.slow
@pytest.mark.parametrize(("strategy", "known_kg"), [("layered", 3842.4), ("one-to-many", 3864.1)])
def test_the_large_tank(strategy, known_kg):
    thrifty = ob.solve(LARGE_TANK, overrides={"strategy": strategy, "objective.time_weight": 0})
    weighted = ob.solve(LARGE_TANK, overrides={"strategy": strategy})
    assert (thrifty.status, thrifty.bound_kind, weighted.status) == ("solved", "sampled", "solved")
    assert thrifty.solution.fuel_kg <= known_kg
    assert thrifty.gap < 0.005
    assert weighted.gap < 0.03


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.integers(1, 7),
    st.integers(0, 99),
    st.fixed_dictionaries(
        {
            "strategy": st.sampled_from(["layered", "one-to-many"]),
            "allow_waiting": st.booleans(),
            "full_tank": st.booleans(),
            "sub_servicers_return": st.booleans(),
            "service_days": st.sampled_from([2, 0]),
            "max_leg_days": st.sampled_from([10, 2.5, 40]),
            "objective__time_weight": st.sampled_from([0.3, 0, 5]),
            "sub_servicer": st.sampled_from([{}, {"dry_mass_kg": 200, "isp_s": 220}]),
            "station__inclination_deg": st.sampled_from([0, 7]),
        }
    ),
)
def test_plans_fly_under_any_rules_and_no_bound_passes_them(fleet, count, seed, keys):
    instance = fleet(count, seed, 3, **keys)
    result = ob.solve(instance, options=QUICK)
    assert result.status == "solved", result.message
    assert result.solution.sampled_bound <= result.objective  # None, had the plan disproved it
    assert proven_bound(instance) <= result.objective


def every_route(mission):
    planes = range(1, len(mission.planes))
    for rounds in product(*map(permutations, mission.planes)):
        for order, restocks in product(permutations(planes), product((0, 1), repeat=len(planes) - 1)):
            tour = [
                stop
                for plane, back in zip(order, (0, *restocks), strict=True)
                for stop in [0] * back + [plane]
            ]
            yield Route.of(tour, rounds)


@pytest.mark.parametrize(
    ("count", "planes", "keys"),
    [
        (3, 2, {"strategy": "layered"}),
        pytest.param(4, 2, {"strategy": "layered"}, marks=pytest.mark.slow),
        pytest.param(4, None, {"servicer__capacity_kg": 650}, marks=pytest.mark.slow),
        pytest.param(4, 2, {"allow_waiting": False, "full_tank": True}, marks=pytest.mark.slow),
        pytest.param(6, 2, {"strategy": "layered"}, marks=pytest.mark.slow),
        pytest.param(6, 4, {"objective__time_weight": 0}, marks=pytest.mark.slow),
    ],
)
def test_the_default_equals_exhaustive_search(fleet, count, planes, keys):
    instance = fleet(count, 1, planes, **keys)
    search = Search(mission := Mission(instance), lambda: inf)
    routes = list(every_route(mission))
    # With fuel alone the table's times are already the best for every route.
    first_look = [search.run(route, 1500 * bool(mission.rules.per_time), (7,)) for route in routes]
    finalists = sorted(first_look, key=lambda found: found[:2])[:15]
    best = min(search.time_route(found.route, (7,))[:2] for found in finalists)
    assert best[0] == 0
    assert ob.solve(instance).objective == pytest.approx(best[1], rel=1e-4)


@pytest.mark.parametrize("strategy", ["layered", "one-to-many"])
def test_no_timing_of_a_route_beats_its_bound(fleet, strategy):
    search = Search(mission := Mission(fleet(4, 2, 2, strategy=strategy)), lambda: inf)
    ranked = list(rank_routes(mission, search.table))
    assert len(ranked) == len(list(every_route(mission)))
    for bound, tours in ranked[:: len(ranked) // 8]:
        assert bound <= search.time_route(as_route(mission, tours), (0,), 0.2).objective


def test_a_bound_does_not_lean_on_the_known_objective(fleet, run):
    instance = fleet(8, 3, 3, strategy="layered")
    objective, search = ob.solve(instance, options=QUICK).objective, Search(Mission(instance), lambda: inf)
    bound = lagrangian_bound(search.mission, search.table, 3 * objective, run)
    assert assignment_bound(search.mission, search.table) < 0.9 * objective < bound < objective


@pytest.mark.parametrize(
    "slots",
    [
        [(0, 0, 0), (0, 0, 0)],
        [(0, 0, 180), (0, 90, 90)],
        [(5, 0, 0), (5, 0, 180), (5, 180, 0)],
        [(1e-7, 30, 10), (1e-5, 200, 77), (1e-3, 0, 0)],
        [(180, 0, 20), (90, 0, 0)],
    ],
    ids=["together", "opposite", "on the nodes", "almost coplanar", "retrograde and polar"],
)
def test_singular_geometry(slots):
    keys = ("name", "inclination_deg", "raan_deg", "phase_deg", "demand_kg")
    targets = [dict(zip(keys, (k, *slot, 50), strict=True)) for k, slot in enumerate(slots)]
    result = ob.solve(
        "refueling/small", overrides={"targets": targets, "servicer.isp_s": 3000}, options=QUICK
    )
    assert (result.status, result.solution.sampled_bound is None) == ("solved", False)


def test_a_time_limit_gives_the_best_plan_so_far(fleet):
    result = ob.solve(fleet(200), time_limit_s=0.01)
    assert result.status == "limit"
    assert result.check.passed
    assert result.bound < result.objective


def test_a_seed_repeats_its_plan(fleet):
    first, again = (ob.solve(fleet(9), options=QUICK, seed=5) for _ in range(2))
    assert first.solution == again.solution
    assert first.history == sorted(first.history, reverse=True)


@pytest.mark.slow
def test_two_hundred_targets(fleet):
    result = ob.solve(fleet(200), options=QUICK)
    assert (result.status, result.bound_kind) == ("solved", "sampled")
    assert result.objective < 0.95 * ob.solve(fleet(200), time_limit_s=0.01).objective


def test_the_sampled_bound_is_a_step(fleet):
    robust, raw = (ob.solve(fleet(3), options=QUICK, mode=mode) for mode in ("robust", "raw"))
    assert (robust.steps, robust.bound_kind) == (["certify"], "sampled")
    assert {(call.solver, call.step) for call in robust.calls} == {("highs", "certify")}
    assert (raw.steps, raw.bound_kind, raw.objective) == ([], "proven", robust.objective)


@pytest.mark.slow
def test_the_default_imports_no_modeling_library():
    code = (
        "import sys, orbitbench as ob;"
        "assert ob.solve('refueling/small').status == 'solved';"
        "assert not {'casadi', 'pyomo'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
