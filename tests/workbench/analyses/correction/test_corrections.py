import json
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import orbitbench as ob
from orbitbench.cli import app

DAY = 86400.0
MARS, TIMED, WEAK = "impulsive/mars-2020", "impulsive/mars-2020-timed", "weak-thrust/mars-2020"
ROUND = {
    "problem": "impulsive",
    "influence": lambda t: np.eye(3)[:2],
    "miss": {"a": 1, "b": 0},
    "window": {"end_s": 1},
}
NYX = {
    "position_km": (546507.344255845, -527978.380486028, 531109.066836708),
    "velocity_km_s": (-4.9220589268733, 5.36316523097915, -5.22166308425181),
}


def test_a_round_scatter_on_a_round_system_costs_as_rayleigh_says():
    summary = ob.analyze("dispersion", ROUND, sigma=2, samples=20_000).summary
    assert summary["mean_m_s"] == pytest.approx(2 * np.sqrt(np.pi / 2), rel=0.01)
    assert summary["percentile_m_s"] == pytest.approx(2 * np.sqrt(-2 * np.log(0.01)), rel=0.02)
    assert (summary["worst"]["cost_m_s"], summary["share_by_burns"]) == (pytest.approx(6), {"1": 1})


@pytest.mark.parametrize(
    ("options", "worst"),
    [
        ({"covariance": [[4, 2], [2, 4]]}, 3 * 6**0.5),
        ({"sigma": {"b": 2, "a": 2}, "correlation": -0.5}, 3 * 6**0.5),
        ({"sigma": [2, 2], "correlation": 1, "sigmas": 1}, 8**0.5),
        ({"sigma": 2, "biased": True}, 7),
        ({"sigma": 0}, 0),
    ],
)
def test_the_worst_case_on_the_ellipse(options, worst):
    assert ob.analyze("dispersion", ROUND, samples=1, **options).summary["worst"][
        "cost_m_s"
    ] == pytest.approx(worst, rel=1e-5)


@pytest.mark.slow
def test_the_worst_case_at_mars_tops_a_scan_of_the_ellipse():
    angles = np.linspace(0, np.pi, 2000)
    scan = ob.analyze(
        "dispersion", MARS, misses=np.column_stack([3e4 * np.cos(angles), 6e4 * np.sin(angles)])
    )
    worst = ob.analyze("dispersion", MARS, sigma=[1e4, 2e4], samples=1).summary["worst"]
    assert worst["cost_m_s"] == pytest.approx(scan.summary["max_m_s"], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "overrides", "samples"),
    [
        (MARS, {}, 60),
        (TIMED, {}, 60),
        ("impulsive/sun-earth", {}, 60),
        ("impulsive/rendezvous", {}, 10),
        (MARS, {"engine.direction": "earth"}, 20),
        (MARS, {"engine.max_burns": 1}, 8),
        (WEAK, {}, 8),
    ],
)
def test_each_case_of_a_dispersion_is_what_one_solve_gives(target, overrides, samples):
    instance = ob.load_instance(target, overrides)
    misses = pd.DataFrame(
        np.random.default_rng(1).normal(size=(samples, len(instance.miss))) * instance.shift,
        columns=list(instance.miss),
    )
    for row in ob.analyze("dispersion", instance, misses=misses.iloc[:, ::-1]).rows:
        result = ob.solve(instance, overrides={"miss": {name: row[name] for name in instance.miss}})
        assert row["status"] == result.status
        assert row["cost_m_s"] == (result.objective and pytest.approx(result.objective, rel=1e-7))
        assert row.get("burns", row.get("arcs")) == (result.solution and len(result.solution.rows()))


def test_misses_out_of_reach_never_lower_the_budget():
    summary = ob.analyze("dispersion", WEAK, misses=[[5000, 5000], [60000, 60000], [0, 0]]).summary
    assert (summary["out_of_reach_share"], summary["mean_m_s"], summary["percentile_m_s"]) == (
        1 / 3,
        None,
        None,
    )
    assert summary["median_m_s"] == pytest.approx(0.367085, abs=1e-6)


def test_the_nearest_day_needs_at_most_twelve_hours():
    summary = ob.analyze("arrival-day", TIMED, overrides={"miss.time_s": 10800 + 5 * DAY}).summary
    assert (summary["nearest"]["days_late"], summary["nearest"]["time_miss_s"]) == (5, 10800)
    assert summary["nearest"]["cost_m_s"] == pytest.approx(4.677928, abs=1e-6)
    assert summary["exact_cost_m_s"] > 50


def test_the_cheapest_day_is_beside_the_free_arrival():
    """Cancelling a large miss in the plane moves the arrival by days, which it is cheapest to accept."""
    miss = {"xi_km": 6e5, "eta_km": 6e5}
    free = ob.solve(MARS, overrides={"miss": miss})
    timed = ob.load_instance(TIMED, {"miss": miss | {"time_s": 0}})
    forced = sum(timed.influence_at(burn.time_s)[2] @ burn.dv_m_s for burn in free.solution.burns)
    summary = ob.analyze("arrival-day", timed, days=0).summary
    assert abs(summary["cheapest"]["days_late"] - forced / DAY) < 1 < abs(forced / DAY)
    assert free.objective <= summary["cheapest"]["cost_m_s"] < summary["nearest"]["cost_m_s"]


def test_a_dispersion_modulo_a_day_is_cheaper_case_by_case():
    options = {"sigma": [1e5, 1e5, 2 * DAY], "samples": 100}
    exact, nearest, cheapest = (
        ob.analyze("dispersion", TIMED, arrival=kind, **options).table["cost_m_s"]
        for kind in ("exact", "nearest-day", "cheapest-day")
    )
    assert (cheapest <= np.minimum(exact, nearest) * (1 + 1e-7)).all()
    assert cheapest.mean() < nearest.mean() < exact.mean()


@pytest.mark.parametrize("target", [TIMED, "impulsive/sun-earth", WEAK, "weak-thrust/sun-line"])
def test_the_true_flight_leaves_a_miss_of_second_order_which_retargeting_removes(target):
    instance = ob.load_instance(target)
    study = ob.analyze("retarget", instance, tolerance_km=1e-4)
    assert study.passed
    assert study.rows[-1]["left_km"] <= 1e-4 < study.rows[0]["left_km"] < 20
    halved = {f"miss.{name}": value / 2 for name, value in instance.miss.items()}
    if instance.problem == "weak-thrust":
        halved["engine.max_acceleration_m_s2"] = instance.engine.max_acceleration_m_s2 / 2
    half = ob.analyze("retarget", instance, overrides=halved, rounds=0)
    assert (half.passed, half.rows[0]["left_km"]) == (
        False,
        pytest.approx(study.rows[0]["left_km"] / 4, rel=0.01),
    )


def test_retarget_flies_a_stored_result_and_reports_one_without_a_solution(tmp_path):
    ob.solve(MARS, "single").save(tmp_path / "a.json")
    assert ob.analyze("retarget", tmp_path / "a.json").rows[0]["cost_m_s"] == pytest.approx(
        3.037883, abs=1e-6
    )
    assert not ob.analyze("retarget", TIMED, overrides={"engine.direction": "sun"}).passed


def test_the_published_b_plane():
    summary = ob.analyze("aiming", **NYX).summary
    assert (summary["b_t_km"], summary["b_r_km"]) == pytest.approx((45892.3238, 10606.2104), abs=1e-4)
    assert summary["kiselev_b_km"][0] == pytest.approx(summary["b_km"], rel=1e-12)


def test_the_b_vector_is_the_same_all_along_the_hyperbola():
    mu, first = 398600.435436, ob.analyze("aiming", **NYX).summary

    def rates(_, state):
        return [*state[3:], *(-mu * state[:3] / np.linalg.norm(state[:3]) ** 3)]

    flown = solve_ivp(
        rates, (0, 2e5), np.ravel(list(NYX.values())), "DOP853", events=lambda _, s: s[:3] @ s[3:], rtol=1e-12
    )
    assert np.linalg.norm(flown.y_events[0][0, :3]) == pytest.approx(first["periapsis_km"], rel=1e-8)
    for state in flown.y.T[::5]:
        later = ob.analyze("aiming", position_km=state[:3], velocity_km_s=state[3:]).summary
        assert later["b_vector_km"] == pytest.approx(first["b_vector_km"], rel=1e-7)
        assert np.abs(np.abs(later["kiselev_b_km"]) / first["b_km"] - 1).min() < 1e-7


def test_a_miss_of_the_capture_radius_grazes_the_planet():
    capture = ob.analyze("aiming", MARS).summary["capture_radius_km"]
    summary = ob.analyze("aiming", MARS, overrides={"miss": {"xi_km": capture * (1 - 1e-9)}}).summary
    assert (summary["periapsis_km"], summary["hits"]) == (pytest.approx(3396.19), True)


@pytest.mark.parametrize(
    ("name", "target", "options", "message"),
    [
        ("dispersion", "gyro/sphere", {}, "takes an 'impulsive' or a 'weak-thrust' instance"),
        ("dispersion", MARS, {"covariance": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ("dispersion", MARS, {"covariance": [[-1, 0], [0, 1]]}, "positive semidefinite"),
        ("dispersion", MARS, {"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        (
            "dispersion",
            MARS,
            {"covariance": np.eye(3)},
            "2 rows of finite numbers, in the order xi_km, eta_km",
        ),
        ("dispersion", MARS, {"covariance": np.eye(2), "sigma": 1}, "one or the other"),
        ("dispersion", MARS, {"sigma": {"xi": 1}}, "Did you mean 'xi_km'"),
        ("dispersion", MARS, {"sigma": [1, -1]}, "sigma: should give each"),
        ("dispersion", MARS, {"misses": [[1, np.nan]]}, "finite"),
        ("dispersion", MARS, {"samples": 10**7}, "samples"),
        ("dispersion", MARS, {"arrival": "nearest-day"}, "time_s is missing"),
        ("arrival-day", MARS, {}, "time_s is missing"),
        ("retarget", "impulsive/rendezvous", {}, r"needs a \[transfer\]"),
        ("aiming", None, {}, "either an instance"),
        ("aiming", None, NYX | {"planet": "erth"}, "Did you mean 'earth'"),
        ("aiming", None, NYX | {"velocity_km_s": [0.1, 0, 0]}, "escape speed"),
    ],
)
def test_bad_input_names_its_cause(name, target, options, message):
    with pytest.raises(ob.InputError, match=message):
        ob.analyze(name, target, **options)


@pytest.mark.parametrize("name", ["dispersion", "arrival-day", "retarget", "aiming"])
def test_each_runs_from_the_command_line_and_draws(name, tmp_path):
    options = {"samples": 50} if name == "dispersion" else {}
    flags = [f"--option={key}={value}" for key, value in options.items()]
    done = CliRunner().invoke(app, ["analyze", name, TIMED, *flags, "--out", str(tmp_path / "a.json")])
    study = ob.analyze(name, TIMED, **options)
    assert (done.exit_code, json.loads((tmp_path / "a.json").read_text())) == (0, study.to_data())
    for figure in study.figures:
        study.plot(figure).savefig(BytesIO(), format="png", dpi=30)


def test_retarget_says_what_it_flew():
    offset = ob.analyze("retarget", "impulsive/mars-2020")
    assert "fixed offset" in offset.summary["message"]
    assert "meets the aim" not in offset.summary["message"]
    error = {"miss": {}, "state_error": {"position_km": [5000, -3000, 2000], "velocity_m_s": [3, 5, -4]}}
    flown = ob.analyze("retarget", "impulsive/mars-2020", overrides=error)
    assert flown.passed
    assert flown.summary["linear"]["left_km"] > 1 > 1e-3 > flown.summary["retargeted"]["left_km"]


def test_a_dispersion_takes_the_covariance_of_a_state_error():
    covariance = np.diag([0.25, 9, 1, 0.04, 0.09, 0.16])
    budget = ob.analyze("dispersion", "impulsive/leo", covariance=covariance, samples=50, flown=0)
    case = list(budget.table.iloc[0])
    flown = ob.solve(
        "impulsive/leo", overrides={"state_error": {"position_km": case[:3], "velocity_m_s": case[3:6]}}
    )
    assert budget.summary["sigma"]["vy_m_s"] == pytest.approx(0.3)
    assert case[7] == pytest.approx(flown.objective, rel=0.01)
    assert budget.summary["worst"]["cost_m_s"] > budget.summary["median_m_s"]
