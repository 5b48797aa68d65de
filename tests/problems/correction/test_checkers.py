"""Good answers pass; spoiled ones, forged bounds and forged certificates do not."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.problems.correction.peak import bound_peak
from orbitbench.problems.impulsive.checker import check_many
from orbitbench.problems.weak_thrust.excess import integrate_excess
from orbitbench.run.verdict import check_certificate

DAY = 86400.0
IMPULSES, ARCS = "impulsive/mars-2020", "weak-thrust/mars-2020"


def recheck(result, spoil=lambda solution: None, overrides=None):
    data = result.to_data()
    spoil(data["solution"])
    instance = ob.load_instance(result.instance, overrides).to_data()
    return ob.check(
        ob.Result.from_data({"problem": result.problem, "instance": instance, "solution": data["solution"]})
    )


def failures(check):
    return {residual.name for residual in check.residuals if not residual.passed}


def scaled(values, factor):
    return [factor * value for value in values]


@pytest.mark.parametrize(
    ("target", "spoil", "failure"),
    [
        (
            IMPULSES,
            lambda s: s["burns"][1].update(dv_m_s=scaled(s["burns"][1]["dv_m_s"], 0.999999)),
            "miss xi_km",
        ),
        (IMPULSES, lambda s: s["burns"][0].update(time_s=15.01 * DAY), "miss eta_km"),
        (IMPULSES, lambda s: s["burns"][0].update(time_s=14 * DAY), "window"),
        (IMPULSES, lambda s: s["burns"].pop(), "miss xi_km"),
        (IMPULSES, lambda s: s["burns"].clear(), "miss xi_km"),
        (IMPULSES, lambda s: s["burns"][0].update(dv_m_s=[1e200, 0, 0]), "burns of a finite size"),
        (IMPULSES, lambda s: s["multipliers"].pop(), "one multiplier for each parameter"),
        (IMPULSES, lambda s: s.update(parameters=["a", "b"]), "one multiplier for each parameter"),
        (IMPULSES, lambda s: s.update(forced={"time_s": 0}), "geometry of the burn"),
        (ARCS, lambda s: s["arcs"][0].update(end_s=s["arcs"][0]["end_s"] - 1), "miss xi_km"),
        (ARCS, lambda s: s["arcs"][0].update(throttle=0.999999), "miss xi_km"),
        (ARCS, lambda s: s["arcs"][0].update(throttle=1 + 1e-9), "throttle outside 0 to 1"),
        (ARCS, lambda s: s["arcs"][0].update(throttle=-1), "throttle outside 0 to 1"),
        (ARCS, lambda s: s["arcs"][0].update(start_s=29 * DAY), "window"),
        (ARCS, lambda s: s["arcs"][0].update(start_s=50 * DAY), "overlap of the arcs"),
        (ARCS, lambda s: s["arcs"].append(s["arcs"][0]), "overlap of the arcs"),
        (ARCS, lambda s: s["arcs"][0].update(end_s=1e200), "arcs of a finite size"),
        (ARCS, lambda s: s["arcs"].clear(), "miss xi_km"),
        (ARCS, lambda s: s.update(steering=[-1, 0]), "miss xi_km"),
        (ARCS, lambda s: s.update(steering=s["multipliers"], multipliers=[1]), "one multiplier"),
        (ARCS, lambda s: s.update(multipliers=[]), "steering"),
        (ARCS, lambda s: s["arcs"][0].update(ray="sun"), "an allowed ray"),
        ("weak-thrust/sun-line", lambda s: s["arcs"][0].update(ray="sun"), "miss xi_km"),
        ("weak-thrust/sun-line", lambda s: s["arcs"][0].update(ray="earth"), "an allowed ray"),
    ],
)
def test_a_spoiled_solution_is_refused(target, spoil, failure):
    result = ob.solve(target)
    assert recheck(result).passed
    check = recheck(result, spoil)
    assert failure in " ".join(failures(check))
    assert check.gap is None


@pytest.mark.parametrize(
    ("target", "spoil"),
    [
        (IMPULSES, lambda s: s["burns"][0].update(dv_m_s=[np.nan, 0, 0])),
        (IMPULSES, lambda s: s["burns"][0]["dv_m_s"].pop()),
        (IMPULSES, lambda s: s.update(multipliers=[np.inf, 0])),
        (ARCS, lambda s: s["arcs"][0].update(end_s=np.nan)),
    ],
)
def test_a_malformed_solution_does_not_load(target, spoil):
    with pytest.raises(ob.InputError, match="solution"):
        recheck(ob.solve(target), spoil)


@pytest.mark.parametrize(
    ("target", "overrides", "failure"),
    [
        (IMPULSES, {"engine.max_burns": 1}, "burns"),
        (IMPULSES, {"engine.direction": "sun"}, "direction"),
        (IMPULSES, {"engine.direction": "sun-plane"}, "direction"),
        ("impulsive/sun-earth", {"engine.direction": "sun"}, "direction"),
        ("impulsive/sun-earth", {"engine.direction": "earth"}, "direction"),
        (ARCS, {"engine.max_acceleration_m_s2": 3.8e-7}, "miss xi_km"),
        (ARCS, {"engine.direction": "sun-plane"}, "miss xi_km"),
    ],
)
def test_an_answer_for_a_better_engine_is_refused(target, overrides, failure):
    assert failure in failures(recheck(ob.solve(target), overrides=overrides))


@pytest.mark.parametrize(
    ("engine", "spoil", "failure"),
    [
        ("any", lambda arc: arc.update(direction=scaled(arc["direction"], -1)), "miss xi_km"),
        ("any", lambda arc: arc.update(direction=arc["direction"][::-1]), "miss xi_km"),
        ("any", lambda arc: arc.update(direction=None), "miss"),
        ("any", lambda arc: arc.update(direction=[0, 0, 0]), "unit vectors"),
        ("any", lambda arc: arc.update(direction=[1e300, 0, 0]), "unit vectors"),
        ("any", lambda arc: arc.update(throttle=0.999999 * arc["throttle"]), "miss xi_km"),
        (  # the same thrust, at half the cost
            "any",
            lambda arc: arc.update(direction=scaled(arc["direction"], 2), throttle=arc["throttle"] / 2),
            "unit vectors",
        ),
        ("sun-plane", lambda arc: arc.update(direction=[0, 0.6, 0.8]), "unit vectors"),
        ("sun", lambda arc: arc.update(direction=[1, 0, 0]), "an allowed ray or direction"),
    ],
)
def test_a_spoiled_direction_of_an_arc_is_refused(engine, spoil, failure):
    result = ob.solve(ARCS, "conic", overrides={"engine.direction": engine}, options={"cells": 5}, mode="raw")
    assert recheck(result).passed
    check = recheck(result, lambda solution: spoil(max(solution["arcs"], key=lambda arc: arc["throttle"])))
    assert failure in " ".join(failures(check))


def test_arcs_without_a_named_ray_follow_the_multipliers():
    def unnamed(solution):
        for arc in solution["arcs"]:
            arc["ray"] = None

    assert recheck(ob.solve("weak-thrust/sun-line"), unnamed).gap < 1e-7


@pytest.mark.parametrize("target", [IMPULSES, "impulsive/sun-earth", ARCS, "weak-thrust/sun-line"])
@given(turn=st.floats(-0.5, 0.5), power=st.floats(-3, 20) | st.floats(-0.01, 0.01))
def test_no_multipliers_forge_a_bound(target, turn, power):
    result = ob.solve(target)

    def forge(solution):
        first, second = solution["multipliers"]
        solution["multipliers"] = scaled([first + turn * second, second - turn * first], 10**power)
        if "arcs" in solution:
            solution["steering"] = [first, second]

    check = recheck(result, forge)
    assert check.passed
    assert check.bound <= result.objective


@pytest.mark.parametrize("target", [IMPULSES, ARCS])
def test_a_stated_bound_is_not_believed(target):
    result = ob.solve(target)
    assert "stated bound" in failures(
        ob.check(replace(result, check=replace(result.check, bound=1.01 * result.bound)))
    )


@pytest.mark.parametrize(
    ("target", "beyond", "within"),
    [
        ("impulsive/mars-2020-timed", {"engine.direction": "sun"}, {}),
        (ARCS, {"miss.xi_km": 60000, "miss.eta_km": 60000}, {"miss.xi_km": 36000, "miss.eta_km": 36000}),
        ("weak-thrust/sun-line", {"miss.time_s": 100}, {"miss.time_s": 100, "engine.direction": "any"}),
        ("impulsive/sun-line", {"engine.max_burns": 1}, {"engine.max_burns": 1, "miss.eta_km": 20000}),
    ],
)
def test_a_certificate_holds_only_where_it_is_true(target, beyond, within):
    result, feasible = ob.solve(target, overrides=beyond), ob.solve(target, overrides=within)
    assert (result.status, feasible.status) == ("infeasible", "solved")
    assert check_certificate(result.instance, result.certificate).passed
    bare = {key: value for key, value in result.certificate.items() if key != "least_acceleration_m_s2"}
    assert not check_certificate(feasible.instance, bare).passed


@pytest.mark.parametrize("target", [IMPULSES, ARCS])
@pytest.mark.parametrize(
    "values", [(0, 0), (-1, 0), (1, 0), (-1e-300, 0), (np.nan, 1), (1e308, 1), ("a", 1), (1,)]
)
def test_a_forged_direction_is_refused(target, values):
    direction = dict(zip(("xi_km", "eta_km"), values, strict=False))
    assert not check_certificate(ob.load_instance(target), {"direction": direction}).passed


@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_a_misstated_least_acceleration_is_refused(factor):
    result = ob.solve(ARCS, overrides={"miss.xi_km": 1e5})
    forged = result.certificate | {
        "least_acceleration_m_s2": factor * result.certificate["least_acceleration_m_s2"]
    }
    assert failures(check_certificate(result.instance, forged)) == {"stated least acceleration"}


def test_the_batch_check_refuses_each_spoiled_case():
    result = ob.solve("impulsive/sun-line")
    instance, solution = result.instance, result.solution
    times = np.tile([burn.time_s for burn in solution.burns], (4, 1))
    burns = np.tile([burn.dv_m_s for burn in solution.burns], (4, 1, 1))
    burns[1] *= 0.999999
    times[2, 0] -= 1e-3
    burns[3, 0] += 0.01 * np.cross(*instance.influence_at(times[3, 0])) / 1e8
    shifts, multipliers = np.tile(instance.shift, (4, 1)), np.tile(solution.multipliers, (4, 1))
    costs, bounds = check_many(instance.system, shifts, times, burns, multipliers)
    assert (costs[0], bounds[0]) == pytest.approx((result.objective, result.bound))
    assert np.isnan(costs[1:]).all()


@given(seed=st.integers(0, 999), rows=st.integers(2, 300))
def test_the_peak_and_the_integral_lie_just_above_dense_sampling(seed, rows):
    random = np.random.default_rng(seed)
    columns = {"time_s": np.linspace(0, 1, rows)} | {
        f"{p}_{a}": random.normal(size=rows) for p in "ab" for a in "xyz"
    }
    system = ob.load_instance({"problem": "impulsive", "influence": columns, "miss": {"a": 1, "b": 1}}).system
    multipliers, times = random.normal(size=2), np.linspace(0, 1, 60_001)
    gains = np.linalg.norm(np.einsum("p,tpk->tk", multipliers, system.influence(times)), axis=1)
    assert gains.max() <= bound_peak(system, multipliers)[0] <= gains.max() * (1 + 1e-4)
    integral = np.trapezoid(np.maximum(gains - 1, 0), times)
    assert integrate_excess(system, multipliers, 1.0, 1e-6, np.inf) == pytest.approx(
        integral, rel=1e-4, abs=1e-5
    )
