"""A good answer, spoiled in each way that matters."""

import copy

import numpy as np
import pytest

import orbitbench as ob

HISTORIES = [
    "error_deg",
    "elevation_deg",
    "attitude_deg",
    "rate_deg_s",
    "wheel_momentum_n_m_s",
    "wheel_torque_n_m",
]


@pytest.fixture(scope="module")
def stored():
    return ob.solve("antenna/ivanova-2020", overrides={"duration_s": 300}).to_data()


@pytest.fixture
def data(stored):
    return copy.deepcopy(stored)


def faults(data):
    return [
        residual.name for residual in ob.check(ob.Result.from_data(data)).residuals if not residual.passed
    ]


def slew(torque, seconds):
    return [{"time_s": [0, seconds], "coefficients": [[torque]]}]


def test_a_stored_answer_passes_with_or_without_its_flights(data):
    assert faults(data) == []
    data["solution"]["flights"] = []
    assert faults(data) == []


@pytest.mark.parametrize("gain", ["mu", "chi", "eta"])
def test_a_changed_gain_is_refused(data, gain):
    data["solution"]["gains"][gain] *= 1.01
    assert "recorded flight" in faults(data)


@pytest.mark.parametrize("claim", [0, 138.9, 139, None])
def test_a_false_settling_time_is_refused(data, claim):
    data["solution"]["settling_time_s"] = claim
    assert faults(data) == ["claimed settling time"]


@pytest.mark.parametrize("history", HISTORIES)
def test_a_false_history_is_refused(data, history):
    flight = data["solution"]["flights"][0]
    flight[history][40] = np.add(flight[history][40], 0.05).tolist()
    assert faults(data) == ["recorded flight"]


def test_a_flight_cut_short_is_refused(data):
    flight = data["solution"]["flights"][0]
    flight |= {name: flight[name][:50] for name in ["time_s", *HISTORIES]}
    assert faults(data) == ["recorded flight"]


def test_gains_that_never_settle_have_no_objective(data):
    data["solution"]["gains"]["chi"] = 0.2
    assert "error in the final hold" in faults(data)
    assert ob.check(ob.Result.from_data(data)).objective is None


def test_torques_over_the_limit_are_refused(data):
    data["solution"]["slews"] = slew([0, -0.2401, 0], 0.1)
    assert "torque over its limit" in faults(data)


@pytest.mark.parametrize(
    ("field", "value", "fault"),
    [
        ("slews", slew([0, 0, 0], 1) * 2, "lists without one entry a pass"),
        ("gains", {"mu": 1e12, "chi": 1, "eta": 1}, "gains too stiff to fly"),
    ],
)
def test_what_cannot_be_flown_is_refused(data, field, value, fault):
    data["solution"][field] = value
    assert faults(data) == [fault]


@pytest.mark.parametrize(("key", "fault"), [("objective", "stated objective"), ("bound", "stated bound")])
def test_a_forged_objective_or_bound_is_refused(data, key, fault):
    data[key] = 100
    assert faults(data) == [fault]


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("gains", {"mu": float("nan"), "chi": 1, "eta": 1}, "gains.mu"),
        ("slews", slew([0, float("nan"), 0], 1), "finite"),
        ("slews", slew([0, 0], 1), "shape"),
        ("slews", slew([0, 0, 0], -1), "increase"),
    ],
)
def test_a_malformed_answer_is_named(data, field, value, words):
    data["solution"][field] = value
    with pytest.raises(ob.InputError, match=words):
        ob.Result.from_data(data)


def test_figures_draw_the_flight_even_where_it_is_not_stored(data):
    result = ob.Result.from_data(data)
    flight = result.solution.flights[0]
    assert len(result.plot().axes) == 6
    for name, history in {"rates": flight.rate_deg_s, "momenta": flight.wheel_momentum_n_m_s}.items():
        assert result.plot(name).axes[0].lines[1].get_ydata() == pytest.approx(history[:, 1])
    data["solution"]["flights"] = []
    drawn = ob.Result.from_data(data).plot("error").axes[0].lines[0].get_ydata()
    assert drawn[[0, -1]] == pytest.approx(flight.error_deg[[0, -1]], rel=1e-6)
