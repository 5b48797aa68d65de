from functools import cache

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.problems.refueling.checker import check_certificate
from orbitbench.problems.refueling.plane_change import proven_bound
from orbitbench.problems.refueling.solution import Plan
from orbitbench.run.verdict import check_solution


@cache
def solved(strategy="layered"):
    return ob.solve("refueling/small", overrides={"strategy": strategy}, options={"effort": 0.1})


def failures(data, **keys):
    instance = ob.load_instance(solved().instance, keys)
    return {r.name for r in check_solution(instance, Plan.from_data(data)).residuals if not r.passed}


@pytest.fixture
def plan():
    return solved().solution.to_data()


def leg_of(plan, primary):
    return next(leg for leg in plan["legs"] if (leg["vehicle"] == "primary") == primary)


def test_a_good_plan_passes_in_any_order_and_without_the_optional_fields(plan):
    del plan["sampled_bound"]
    plan["legs"] = [{k: v for k, v in leg.items() if k != "burned_kg"} for leg in reversed(plan["legs"])]
    check = check_solution(solved().instance, Plan.from_data(plan))
    assert check.passed
    assert check.bound_kind == "proven"
    assert check.objective == pytest.approx(0.7 * plan["fuel_kg"] / 4000 + 0.3 * plan["duration_days"] / 100)


@pytest.mark.parametrize("primary", [True, False])
@pytest.mark.parametrize(
    ("field", "change", "rule"),
    [
        ("burn1_m_s", [0.05, 0.05, 0.05], "arrival position"),
        ("burn2_m_s", [0, 0, 0.2], "arrival velocity"),
        ("depart_s", -600, "arrival position"),
        ("arrive_s", 60, "arrival position"),
        ("delivered_kg", -0.1, "wrong delivery"),
        ("burned_kg", 0.1, "stated fuel"),
    ],
)
def test_a_spoiled_leg_is_refused(plan, primary, field, change, rule):
    leg = leg_of(plan, primary)
    leg[field] = np.add(leg[field], change).tolist()
    assert rule in failures(plan)


@pytest.mark.parametrize(
    ("primary", "change", "rule"),
    [(True, -0.1, "tank below empty"), (True, 1500, "tank over capacity"), (False, 1, "wrong load")],
)
def test_a_spoiled_load_is_refused(plan, primary, change, rule):
    leg_of(plan, primary)["loaded_kg"] += change
    assert rule in failures(plan)


@pytest.mark.parametrize(
    ("field", "rule"),
    [
        ("fuel_kg", "stated fuel"),
        ("duration_days", "stated duration"),
        ("sampled_bound", "bound over objective"),
    ],
)
def test_a_forged_total_is_refused(plan, field, rule):
    assert failures(plan | {field: plan[field] + 0.01}) == {rule}


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({"service_days": 2.6}, "early departure"),
        ({"service_days": 1, "allow_waiting": False}, "forbidden wait"),
        ({"max_leg_days": 1}, "leg length"),
        ({"full_tank": True}, "wrong load"),
        ({"sub_servicer.capacity_kg": 100}, "tank over capacity"),
        ({"sub_servicer.dry_mass_kg": 600}, "wrong delivery"),
        ({"strategy": "one-to-many"}, "route faults"),
        ({"plane_tolerance_deg": 20}, "route faults"),
    ],
)
def test_a_plan_is_refused_under_other_rules(plan, keys, rule):
    assert rule in failures(plan, **keys)


def test_every_leg_is_needed_once(plan):
    legs = plan["legs"]
    for k, leg in enumerate(legs):
        for spoiled in (
            legs[:k] + legs[k + 1 :],
            [*legs, leg],
            [*legs[:k], leg | {"origin": "X"}, *legs[k + 1 :]],
        ):
            assert failures(plan | {"legs": spoiled}) == {"route faults"}
    assert failures(plan | {"legs": []}) == {"route faults"}


def test_an_arc_through_the_earth_is_refused(plan):
    leg = leg_of(plan, True)
    _, velocity = solved().instance.orbits().state(0, leg["depart_s"] / 13713.44)
    leg["burn1_m_s"] = (-2000 * velocity).tolist()
    assert "perigee too low" in failures(plan)


@pytest.mark.parametrize("burn", [[np.nan, 0, 0], [1, 2], None])
def test_a_malformed_burn_is_no_plan(plan, burn):
    plan["legs"][0]["burn1_m_s"] = burn
    with pytest.raises(ob.InputError, match="burn1_m_s"):
        Plan.from_data(plan)


def test_a_wild_burn_fails_without_a_warning(plan):
    plan["legs"][0]["burn1_m_s"] = [1e300, 0, 0]
    assert "arrival position" in failures(plan)


def test_the_proven_bound_of_one_target_is_the_rocket_equation():
    target = {"name": "A", "inclination_deg": 30, "raan_deg": 10, "phase_deg": 0, "demand_kg": 100}
    instance = ob.load_instance("refueling/small", {"targets": [target]})
    ratio = np.exp(2 * 3074.66 * np.sin(np.radians(15)) / (350 * 9.80665))
    fuel = (500 * ratio + 100) * ratio - 600
    assert proven_bound(instance) == pytest.approx(0.7 * fuel / 4000 + 0.3 * 2 / 100, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "certificate", "holds"),
    [
        ("liu-2024", {"target": "16", "least_capacity_kg": 3000}, True),
        ("liu-2024", {"target": "16", "least_capacity_kg": 3100}, False),
        ("liu-2024", {"target": "16", "least_capacity_kg": np.nan}, False),
        ("liu-2024", {"target": "6"}, False),
        ("liu-2024", {"target": "nobody"}, False),
        ("liu-2024-large-tank", {"target": "16"}, False),
    ],
)
def test_only_a_true_certificate_holds(name, certificate, holds):
    residuals = check_certificate(ob.load_instance(f"refueling/{name}"), certificate)
    assert all(residual.passed for residual in residuals) == holds


@pytest.mark.parametrize("figure", ["timeline", "fuel", pytest.param("leg-cost", marks=pytest.mark.slow)])
def test_figures_draw_any_name(figure):
    names = {"targets.0.name": r"$\oops$", "strategy": "layered"}
    drawn = ob.solve("refueling/small", overrides=names, options={"effort": 0.02}).plot(figure)
    assert drawn._repr_png_().startswith(b"\x89PNG")
    assert all(axes.has_data() for axes in drawn.axes)
