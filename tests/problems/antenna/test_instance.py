import re

import pytest

import orbitbench as ob

PAPER = "antenna/ivanova-2020"


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"inertia_kg_m2": [[16.4, 1.6, 0.10], [1.6, 14.6, 2.5], [1.0, 2.5, 17.1]]}, "not symmetric"),
        ({"inertia_kg_m2": [1, 1, 3]}, "triangle inequality"),
        ({"inertia_kg_m2": [1, -1, 1]}, "must be positive"),
        ({"start.argument_of_latitude_deg": 0}, "never rises"),
        ({"station.latitude_deg": 80, "orbit.inclination_deg": 0}, "passes too far"),
        ({"more_starts": [{"argument_of_latitude_deg": 20}]}, r"never rises .* `more_starts\[0\]`"),
        ({"start.wheel_momentum_n_m_s": [0, -13, 0]}, "exceeds wheels.max_momentum_n_m_s"),
        ({"start.rate_deg_s": [0, 100, 0]}, "at most 60"),
        ({"antenna_axis": [0, 0, 0]}, "should be a direction"),
        ({"min_hold_s": 2000}, "exceeds duration_s"),
        ({"gains.mu": 1e9}, "lower them"),
        ({"disturbances.area_m2": 1e300}, "disturbances.area_m2"),
        ({"disturbances.drag_coefficient": 1e9}, "disturbances.drag_coefficient"),
        ({"gains.k": [1, 2]}, "gains.k"),
        ({"tolerance_deg": float("nan")}, "tolerance_deg"),
        ({"wheels.max_torque": 1}, "max_torque_n_m"),
    ],
)
def test_mistakes_are_named(overrides, words):
    with pytest.raises(ob.InputError, match=words):
        ob.load_instance(PAPER, overrides)


def test_the_start_that_is_suggested_works():
    key = "start.argument_of_latitude_deg"
    with pytest.raises(ob.InputError) as refusal:
        ob.load_instance(PAPER, {key: 0})
    suggested = int(re.search(rf"{key} = (-?\d+)", str(refusal.value))[1])
    assert ob.solve(PAPER, overrides={key: suggested}).solution.flights[0].elevation_deg.max() > 10
