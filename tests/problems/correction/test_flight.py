import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import orbitbench as ob
from orbitbench.problems.correction.flight import flight_of
from orbitbench.problems.correction.keys import Engine
from orbitbench.problems.correction.two_body import Spacecraft

DAY = 86400.0
MU = 1.32712440018e11


def test_the_geometry_of_mars_2020():
    flight = flight_of(ob.load_instance("impulsive/mars-2020").transfer)
    assert flight.c3_km2_s2 == pytest.approx(14.4564, abs=5e-5)
    assert flight.v_inf_km_s == pytest.approx(2.5592, abs=5e-5)
    assert flight.angle_deg == pytest.approx(143.18, abs=5e-3)
    assert flight.c3_km2_s2 == pytest.approx(14.4561, abs=1e-3)  # adam_core, on DE421
    assert flight.c3_km2_s2 == pytest.approx(14.49, abs=0.05)  # the launch itself


@pytest.mark.parametrize(
    ("day", "semi_axes", "digit"), [(30, (20217.7, 8904.2), 0.1), (202, (86.40, 86.40), 0.01)]
)
def test_the_semi_axes_of_mars_2020(day, semi_axes, digit):
    influence = ob.load_instance("impulsive/mars-2020").influence_at(day * DAY)
    assert np.linalg.svd(influence, compute_uv=False) == pytest.approx(semi_axes, abs=digit / 2)


@pytest.mark.parametrize("name", ["mars-2020", "mars-long", "venus-2005"])
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
def test_influence_agrees_with_finite_differences_of_newtons_law(name, share):
    instance = ob.load_instance(f"impulsive/{name}", {"miss.time_s": 0})
    flight, time = flight_of(instance.transfer), np.interp(share, (0, 1), instance.span_s)

    def fly(states, start, end):
        def rates(_, flat):
            r, v = flat.reshape(2, -1, 3)
            return np.ravel([v, -MU * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3])

        flown = solve_ivp(rates, (start, end), np.ravel(states), "DOP853", rtol=1e-12, atol=1e-12)
        return flown.y[:, -1].reshape(2, -1, 3)

    r, v = fly(flight.departure, 0, time)
    kicks = np.vstack([np.eye(3), -np.eye(3)]) * 1e-4
    arrivals = fly([r + 0 * kicks, v + kicks], time, instance.transfer.duration_s)[0]
    differences = flight.target_plane @ (arrivals[:3] - arrivals[3:]).T / 0.2
    np.testing.assert_allclose(
        instance.influence_at(time), differences, atol=1e-7 * np.abs(differences).max()
    )


@pytest.mark.parametrize("direction", ["any", "sun-earth", "sun-plane"])
def test_the_splines_are_within_the_error_that_the_bound_allows_for(direction):
    instance = ob.load_instance("impulsive/mars-long", {"engine.direction": direction})
    system, flight = instance.system, flight_of(instance.transfer)
    times = np.random.default_rng(0).uniform(*instance.span_s, 2000)
    axes = (
        np.eye(3) if direction == "any" else flight.engine_axes(Engine(direction=direction).mounting, times)
    )
    errors = np.linalg.norm(system.response(times) - flight.influence(times) @ axes, axis=2)
    assert (errors / system.scale).max() <= system.error


@pytest.mark.parametrize(
    ("target", "depart", "arrive", "start_day", "miss"),
    [
        ("mars", "2004-03-22", "2005-03-03", 0.01, (-5103, -2980, -5274)),
        ("venus", "2005-04-03", "2005-12-14", 0.01, (-10802, -5937, 8612)),
        ("venus", "2020-01-07", "2020-09-27", 15, (-4263, -9177, -2914)),
    ],
)
def test_the_bound_is_tight_and_true_where_the_primer_is_a_small_difference(
    target, depart, arrive, start_day, miss
):
    result = ob.solve(
        {
            "problem": "impulsive",
            "transfer": {"origin": "earth", "target": target, "depart": depart, "arrive": arrive},
            "miss": dict(zip(("xi_km", "eta_km", "time_s"), miss, strict=True)),
            "window": {"start_day": start_day},
            "engine": {"direction": "sun-earth"},
        }
    )
    instance, multipliers = result.instance, np.array(result.solution.multipliers)
    flight, near = flight_of(instance.transfer), np.linspace(-100, 100, 101)
    times = np.concatenate([burn.time_s + near for burn in result.solution.burns]).clip(*instance.span_s)
    primer = multipliers @ (
        flight.influence(times) @ flight.engine_axes(Engine(direction="sun-earth").mounting, times)
    )
    assert result.gap < 1e-7
    assert result.bound <= multipliers @ instance.shift / primer.max()


def test_rank_is_lost_180_degrees_before_arrival_and_nothing_divides_by_zero():
    instance = ob.load_instance("impulsive/mars-long")
    flight = flight_of(instance.transfer)
    assert flight.angle_deg > 180
    time = brentq(
        lambda t: np.cross(flight.state(np.array(t))[0], flight.arrival[0]) @ flight.normal, 0, 100 * DAY
    )
    sizes = np.linalg.svd(instance.influence_at(time), compute_uv=False)
    assert sizes[2] < 1e-9 * sizes[0] < sizes[1]

    instant = {"window": {"start_s": time, "end_s": time}}
    for formulation in ("exchange", "hull", "single"):
        assert ob.solve(instance, formulation, overrides=instant).status == "infeasible"
    assert ob.solve(instance, overrides=instant | {"miss.time_s": None}).gap < 1e-7
    assert ob.solve(instance, overrides={"window": {"start_s": time}}).gap < 1e-7


def test_a_short_thrust_flies_like_a_burn():
    flight = flight_of(ob.load_instance("impulsive/mars-2020").transfer)
    burning, thrusting, dv = Spacecraft(flight), Spacecraft(flight), np.array([30.0, -20, 10])
    burning.burn(40 * DAY, dv)
    thrusting.thrust(40 * DAY - 50, 40 * DAY + 50, lambda time: dv / 100)
    np.testing.assert_allclose(thrusting.arrive(), burning.arrive(), rtol=1e-8)
