from math import inf

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.formulations.refueling.legs.network import build_network
from orbitbench.formulations.refueling.methods.column_generation import ColumnGeneration
from orbitbench.formulations.refueling.methods.labeling import Labeling, Prices
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.formulations.refueling.search.runs import Search
from orbitbench.formulations.refueling.search.start import first_route


def columns_from_a_poor_plan(instance, run, objective=inf):
    search = Search(mission := Mission(instance), lambda: inf)
    known = search.run(first_route(mission, search.first_timing), 0, (0,))
    return search, ColumnGeneration(
        mission, build_network(mission, objective, lambda: inf), known, run, effort=1
    )


@pytest.mark.slow
@settings(max_examples=12, phases=[Phase.generate])
@given(
    st.integers(1, 5),
    st.integers(0, 99),
    st.fixed_dictionaries(
        {
            "strategy": st.sampled_from(["one-to-many", "layered"]),
            "servicer__capacity_kg": st.sampled_from([3500, 900]),
            "servicer__count": st.integers(1, 2),
            "objective__time_weight": st.sampled_from([0.3, 0, 5]),
            "random_fleet__demand_range_kg": st.sampled_from([(40, 140), (0, 0), (0, 3)]),
        },
        optional={"max_duration_days": st.just(35)},
    ),
)
def test_the_bound_is_under_the_enumerated_optimum(fleet, run, count, seed, keys):
    instance = fleet(count, seed, 3, **keys)
    optimum = ob.solve(instance, without=["certify"]).objective
    assert 0 < columns_from_a_poor_plan(instance, run)[1].bound() <= optimum


def with_drift(instance, drifts):
    targets = [
        each.to_data() | {"drift_deg_day": d} for each, d in zip(instance.targets, drifts, strict=True)
    ]
    return ob.load_instance(instance, {"targets": targets})


@pytest.mark.slow
@settings(max_examples=6, phases=[Phase.generate])
@given(
    st.lists(st.sampled_from([-7, 0, 0.2, -1, 4]), min_size=2, max_size=3).filter(any),
    st.integers(0, 99),
    st.fixed_dictionaries(
        {
            "random_fleet__max_inclination_deg": st.sampled_from([0, 3, 15]),
            "objective__time_weight": st.sampled_from([0.3, 0.02, 0]),
            "max_leg_days": st.sampled_from([10, 2]),
        }
    ),
)
def test_with_drift_the_bound_is_under_the_enumerated_optimum(fleet, run, drifts, seed, keys):
    instance = with_drift(fleet(len(drifts), seed, **keys), drifts)
    optimum = ob.solve(instance, options={"effort": 0.3}, without=["certify"]).objective
    assert 0 < columns_from_a_poor_plan(instance, run, optimum)[1].bound() <= optimum


@pytest.mark.slow
def test_a_drifting_target_is_no_shortcut_around_the_ring():
    shared = {"inclination_deg": 0, "raan_deg": 0, "demand_kg": 50}
    far = {"name": "far", "phase_deg": 170, **shared}
    drifting = {"name": "drifting", "phase_deg": 20, "drift_deg_day": 0.5, **shared}
    result = ob.solve("refueling/small", overrides={"targets": [far, drifting]}, options={"effort": 0.05})
    assert (result.bound_kind, result.gap < 0.15) == ("sampled", True)


@pytest.mark.slow
def test_the_bound_is_near_the_optimum_and_the_dive_visits_everyone(fleet, run):
    instance = fleet(5, 1, None, servicer__capacity_kg=700)
    search, columns = columns_from_a_poor_plan(instance, run)
    optimum = ob.solve(instance, options={"effort": 0.1}, without=["certify"]).objective
    route = columns.dive()
    assert sorted(route.tour[route.tour > 0]) == [1, 2, 3, 4, 5]
    assert 0.9 * optimum < columns.bound() < optimum
    assert search.time_route(route, (0,), 0.2).objective < 1.1 * optimum


def test_the_exact_pricing_is_at_least_as_good_as_the_quick_one(fleet):
    mission = Mission(fleet(5, 2, None))
    labeling = Labeling(mission, build_network(mission, inf, lambda: inf))
    prices = Prices(np.r_[0, np.full(5, 0.2)], mission.rules.per_time)
    quick, exact = (labeling.price(prices, 1, is_quick) for is_quick in (True, False))
    assert exact.least <= quick.least < 0
    assert sorted(exact.trips[0].planes) == [1, 2, 3, 4, 5]


@pytest.mark.slow
def test_a_larger_fleet_gets_a_bound_that_says_something(fleet):
    result = ob.solve(fleet(42, 0, 10, servicer__capacity_kg=1500), options={"effort": 0.3})
    assert (result.status, result.bound_kind) == ("solved", "sampled")
    assert result.gap < 0.06
    assert {(call.solver, call.step) for call in result.calls} == {("highs", "method"), ("highs", "certify")}
