import numpy as np
import pytest
from scipy.linalg import expm

import orbitbench as ob
from orbitbench.bundled import instances_of

DAY = 86400.0
MARS = "impulsive/mars-2020"
ACCURACY = {"exchange": 1e-7, "hull": 1e-7, "linear": 1e-6, "conic": 2e-5, "nonlinear": 1e-5}


def miss(*values):
    return {"miss": dict(zip(("xi_km", "eta_km", "time_s"), values, strict=False))}


def days(result):
    return [burn.time_s / DAY for burn in result.solution.burns]


@pytest.mark.parametrize("formulation", ACCURACY)
@pytest.mark.parametrize(
    ("overrides", "cost", "digit", "burn_days"),
    [
        (miss(20000, 0), 1.750613, 1e-6, [57.5]),
        (miss(20000, -20000), 3.022722, 1e-6, [15, 59.9]),
        (miss(20000, 20000, 10800), 4.677928, 1e-6, [15, 63.6]),
        (miss(20000, -20000) | {"engine.direction": "sun"}, 5.6354, 1e-4, [15, 113.7]),
    ],
)
def test_reference_costs(formulation, overrides, cost, digit, burn_days):
    options = {"points": 2000} if formulation == "conic" else {}  # The grid of the reference values.
    result = ob.solve(MARS, formulation, overrides=overrides, options=options)
    assert (result.status, result.bound_kind) == ("solved", "proven")
    assert result.objective == pytest.approx(cost, abs=digit)
    assert result.gap <= ACCURACY[formulation]
    assert days(result) == pytest.approx(burn_days, abs=0.15)


@pytest.mark.parametrize("formulation", ["exchange", "nonlinear", "single"])
def test_the_gap_shows_the_price_of_one_burn(formulation):
    result = ob.solve(MARS, formulation, overrides={"engine.max_burns": 1})
    assert (result.status, len(days(result))) == ("solved", 1)
    assert (result.objective, result.bound) == pytest.approx((3.037883, 3.022722), abs=1e-6)


def test_single_gives_the_geometry_of_its_burn():
    result = ob.solve(MARS, "single")
    (burn,), (null,) = result.solution.burns, result.solution.null_directions
    influence = ob.load_instance(MARS, {"miss.time_s": 0}).influence_at(burn.time_s)
    assert influence[:2] @ null == pytest.approx([0, 0], abs=1e-6)
    assert np.vstack([result.solution.optimal_plane, burn.dv_m_s]) @ null == pytest.approx(
        [0, 0, 0], abs=1e-9
    )
    assert result.solution.forced == {"time_s": pytest.approx(influence[2] @ burn.dv_m_s)}


@pytest.mark.parametrize("formulation", [*ACCURACY, "single"])
def test_kubasovs_theorem(formulation):
    result = ob.solve("impulsive/mars-2020-timed", formulation, overrides={"engine.direction": "sun"})
    assert (result.status, list(result.certificate["direction"])) == (
        "infeasible",
        ["xi_km", "eta_km", "time_s"],
    )


@pytest.mark.parametrize("formulation", ACCURACY)
def test_a_one_way_engine_cannot_push_back(formulation):
    overrides = {"engine.direction": "earth"}
    assert ob.solve(MARS, formulation, overrides=overrides).status == "infeasible"
    assert (
        ob.solve(MARS, formulation, overrides=overrides | miss(10000, 25000)).gap
        <= 10 * ACCURACY[formulation]
    )


@pytest.mark.parametrize("name", [name for name in instances_of("impulsive") if ob.load_instance(name).miss])
@pytest.mark.parametrize(
    "formulation", [pytest.param(f, marks=[] if f == "exchange" else pytest.mark.slow) for f in ACCURACY]
)
def test_bundled_instances(name, formulation):
    result = ob.solve(name, formulation)
    assert result.status == "solved"
    assert result.objective == pytest.approx(ob.solve(name).bound, rel=ACCURACY[formulation])
    assert len(days(result)) <= len(result.instance.miss)
    assert min(row["dv_m_s"] for row in result.solution.rows()) > 1e-3 * result.objective


def test_the_rendezvous_ends_at_rest_on_the_target_by_hills_equations():
    n, result = 0.00113, ob.solve("impulsive/rendezvous")
    hill = np.eye(6, k=3)
    hill[3, 0], hill[3, 4], hill[4, 3], hill[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    moved = sum(expm(hill * (5400 - burn.time_s))[:, 3:] @ burn.dv_m_s for burn in result.solution.burns)
    assert moved == pytest.approx(-np.array(list(result.instance.miss.values())), rel=1e-5)


def test_too_few_burns_say_how_many_are_needed():
    result = ob.solve("impulsive/sun-line", overrides={"engine.max_burns": 1})
    assert (result.status, "2 burns are needed" in result.message) == ("infeasible", True)


def test_fewer_burns_cost_more():
    results = [ob.solve("impulsive/rendezvous", overrides={"engine.max_burns": most}) for most in (2, 3, 4)]
    assert [len(days(result)) for result in results] == [2, 3, 4]
    assert results[0].objective > results[1].objective > results[2].objective


def test_a_convex_formulation_declines_a_limit_that_binds():
    assert ob.solve(MARS, "conic", overrides={"engine.max_burns": 1}).status == "unsupported"


@pytest.mark.parametrize("formulation", [*ACCURACY, "single"])
def test_zero_miss_and_a_window_of_one_instant(formulation):
    result = ob.solve(MARS, formulation, overrides=miss(0, 0))
    assert (result.status, result.objective, result.gap, days(result)) == ("solved", 0, 0, [])

    result = ob.solve(MARS, formulation, overrides={"window": {"start_day": 30, "end_day": 30}})
    shortest = np.linalg.pinv(result.instance.influence_at(30 * DAY)) @ [20000, -20000]
    assert (result.status, days(result)) == ("solved", [30])
    assert result.objective == pytest.approx(np.linalg.norm(shortest), rel=1e-7)

    at_arrival = {"window": {"start_day": 203, "end_day": 203}}
    assert ob.solve(MARS, formulation, overrides=at_arrival).status == "infeasible"


@pytest.mark.parametrize("formulation", ["exchange", "hull"])
def test_a_free_mass_in_three_dimensions_starts_and_stops(formulation):
    miss = dict(zip("xyzuvw", (-20, 30, -60, 0, 0, 0), strict=True))
    keys = {"influence": lambda t: np.vstack([(10 - t) * np.eye(3), np.eye(3)]), "window": {"end_s": 10}}
    result = ob.solve({"problem": "impulsive", "miss": miss, **keys}, formulation)
    assert result.objective == pytest.approx(2 * 70 / 10)
    assert [burn.time_s for burn in result.solution.burns] == pytest.approx([0, 10])
