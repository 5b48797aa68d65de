from datetime import date, timedelta

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.formulations.departure.parking import burn_m_s, lambert_arcs, place_of_burn
from orbitbench.problems.mechanics.vectors import dot

REFERENCES = [
    pytest.param("venus-1961", 3576.463, (12.663, 126.90, 156.8), marks=pytest.mark.slow),
    pytest.param("unbroken-ascent", 3970.543, (21.113, 131.82, 30), marks=pytest.mark.slow),
    ("venera-1", 3892.741, (0.0289, 97, 344.9)),
]
WINDOWS = [
    ("venus", date(1961, 1, 20), [80, 200]),
    ("mars", date(2020, 7, 15), [150, 400]),
    ("mercury", date(2026, 3, 1), [70, 160]),
    ("jupiter", date(1977, 9, 1), [400, 1100]),
    ("neptune", date(2031, 2, 1), [3000, 9000]),
]


@pytest.mark.parametrize(("name", "burn", "choices"), REFERENCES)
@pytest.mark.parametrize("formulation", [None, "shooting"])
def test_the_references(name, burn, choices, formulation):
    result = ob.solve(f"departure/{name}", formulation)
    launch = result.solution
    assert (result.status, result.objective) == ("solved", pytest.approx(burn, abs=1e-3))
    assert (launch.launch_day, launch.flight_days, launch.coast_deg) == pytest.approx(choices, rel=2e-3)


@pytest.mark.slow
def test_a_global_solver_gets_the_black_box():
    result = ob.solve("departure/venera-1", solver="scipy:differential-evolution")
    assert (result.formulation, result.objective) == ("search", pytest.approx(3892.741, abs=1e-3))


@pytest.mark.parametrize("formulation", ["daily", "shooting"])
def test_a_raw_answer_flies_and_the_guess_does_not(formulation, idle):
    result = ob.solve("departure/venera-1", formulation, mode="raw")
    assert (result.status, len(result.calls)) == ("solved", 1)
    assert ob.solve("departure/venera-1", formulation, idle, mode="raw").status == "rejected"


def test_only_dives_is_failed():
    at_one_moment = {"transfer.launch": [date(1961, 2, 12)] * 2, "orbit.coast_deg": [300, 300]}
    result = ob.solve("departure/venera-1", overrides=at_one_moment)
    assert result.status == "failed"
    assert "dives" in result.message


@pytest.mark.slow
def test_a_rule_added_to_the_model_holds():
    posed = ob.formulate("departure/venera-1", "shooting")
    posed.model.subject_to(posed.model["launch_day"] >= 0.05)
    result = ob.solve(posed)
    assert result.status == "solved"
    assert result.solution.launch_day >= 0.05 - 1e-7
    assert result.objective > 3892.75


def random_departure(seed):
    random = np.random.default_rng(seed)
    target, first, flight_days = WINDOWS[seed % len(WINDOWS)]
    first += timedelta(days=int(random.integers(-30, 30)))
    latitude, coast = random.uniform(-60, 60), random.uniform(0, 300)
    return {
        "transfer": {
            "target": target,
            "launch": [first, first + timedelta(days=2)],
            "flight_days": flight_days,
        },
        "site": {"latitude_deg": latitude, "longitude_deg": random.uniform(-180, 180)},
        "orbit": {
            "altitude_km": random.uniform(150, 2000),
            "inclination_deg": random.uniform(abs(latitude), 110),
            "coast_deg": [[0, 360], [coast, coast], [coast, coast + 40]][seed % 3],
        },
        "problem": "departure",
    }


def least_on_a_grid(instance):
    days, flights, coasts = (
        np.unique(np.linspace(*limits, size))
        for limits, size in zip(instance.ranges.values(), (300, 70, 70), strict=True)
    )
    place = place_of_burn(instance, days[:, None, None], coasts)
    excess = lambert_arcs(instance, days[:, None, None], flights[:, None]).excess
    burn = burn_m_s(instance, place, np.moveaxis(excess, -1, 0))
    return np.sqrt(dot(burn, burn)).min(where=dot(burn, place.up) >= 0, initial=np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_no_point_of_a_fine_grid_is_better(seed):
    result = ob.solve(random_departure(seed))
    least = least_on_a_grid(result.instance)
    assert result.status == ("solved" if np.isfinite(least) else "failed")
    assert result.status == "failed" or result.objective <= least + 1e-3
