from datetime import date

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.problems.departure.checker import check, parking_state
from orbitbench.problems.departure.schema import Launch

NAME = "departure/venera-1"


@pytest.fixture(scope="module")
def best():
    return ob.solve(NAME)


def faults(instance, launch, **changes):
    found = check(instance, Launch.from_data(launch.to_data() | changes))
    return {residual.name for residual in found.residuals if not residual.passed}


def test_a_spoiled_launch_fails(best):
    instance, launch = best.instance, best.solution
    burn = np.array(launch.dv_m_s)
    position, _ = parking_state(instance, launch.launch_day, launch.coast_deg)
    assert faults(instance, launch) == set()
    assert faults(instance, launch, dv_m_s=burn * (1 - 1e-5)) == {"miss"}
    assert faults(instance, launch, launch_day=launch.launch_day + 1e-4) == {"miss"}
    assert faults(instance, launch, coast_deg=launch.coast_deg + 0.01) == {"miss"}
    assert faults(instance, launch, dv_m_s=burn / 2) == {"speed short of escape"}
    assert "dive" in faults(instance, launch, dv_m_s=burn - 0.1 * position / np.linalg.norm(position))
    assert "retrograde speed" in faults(instance, launch, dv_m_s=100 * burn) | faults(
        instance, launch, dv_m_s=-100 * burn
    )
    for name, value in [("launch_day", -0.001), ("flight_days", 97.001), ("coast_deg", 269.9)]:
        assert faults(instance, launch, **{name: value}) == {f"{name} out of range"}


def test_a_second_revolution_fails(best):
    longer = ob.load_instance(NAME, {"transfer.flight_days": [97, 500]})
    assert "revolutions beyond one" in faults(longer, best.solution, flight_days=500)


@pytest.mark.parametrize(("latitude", "inclination"), [(45.92, 65), (-30, 98), (28.5, 28.5)])
def test_the_orbit_leaves_the_site_northbound(latitude, inclination):
    instance = ob.load_instance(NAME, {"site.latitude_deg": latitude, "orbit.inclination_deg": inclination})
    position, velocity = parking_state(instance, 0.3, 0.0)
    pole = np.cross(position, velocity)
    assert np.degrees(np.arcsin(position[2] / np.linalg.norm(position))) == pytest.approx(latitude)
    assert np.degrees(np.arccos(pole[2] / np.linalg.norm(pole))) == pytest.approx(inclination)
    assert velocity[2] > -1e-9


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("orbit.inclination_deg", 40),
        ("orbit.inclination_deg", 140),
        ("orbit.inclination_deg", 0),
        ("orbit.altitude_km", 0),
        ("orbit.coast_deg", [90, 30]),
        ("site.latitude_deg", 91),
        ("transfer.target", "earth"),
        ("transfer.target", "vulcan"),
        ("transfer.launch", [date(1861, 1, 1), date(1861, 2, 1)]),
        ("transfer.launch", [date(1961, 2, 1), date(1961, 1, 1)]),
        ("transfer.launch", [date(1961, 1, 1), date(1971, 1, 1)]),
        ("transfer.flight_days", [0, 100]),
        ("transfer.flight_days", [100]),
    ],
)
def test_bad_input_names_its_key(key, value):
    with pytest.raises(ob.InputError, match=key):
        ob.load_instance(NAME, {key: value})


def test_the_figure_marks_the_launch(best):
    (mark,) = best.plot().axes[0].lines
    assert list(mark.get_xydata()[0]) == [best.solution.launch_day, best.solution.flight_days]
