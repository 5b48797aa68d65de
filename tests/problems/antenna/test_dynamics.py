"""The physics, against the paper's equations written out again with its own matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import orbitbench as ob
from orbitbench.formulations.antenna.simulation import fly, fly_quickly
from orbitbench.problems.antenna.passes import passes
from orbitbench.problems.antenna.replay import Replay
from orbitbench.problems.antenna.tables import Gains
from orbitbench.problems.mechanics.torque_history import TorqueHistory

INERTIA = np.array([[16.4, 1.6, 1.0], [1.6, 14.6, 2.5], [1.0, 2.5, 17.1]])
INDUCTION = np.array([[9960, -350, 500], [-200, 9490, -100], [200, -100, 8130]])
RADIUS = 6371e3 + 660e3
RATE = (0.3986e15 / RADIUS**3) ** 0.5
NODE_RATE = -1.5 * 1.08263e-3 * (6378137 / RADIUS) ** 2 * RATE * np.cos(np.radians(98))
NO_TORQUES = {"disturbances": {"gravity_gradient": False}, "unloading": {}}


def paper_pass(**overrides):
    instance = ob.load_instance("antenna/ivanova-2020", overrides)
    return passes(instance)[0], instance.gains.law()


def about(axis, angle):
    """The paper's elementary matrices of transfer."""
    c, s = np.cos(angle), np.sin(angle)
    rows = {
        "x": [[1, 0, 0], [0, c, s], [0, -s, c]],
        "y": [[c, 0, -s], [0, 1, 0], [s, 0, c]],
        "z": [[c, s, 0], [-s, c, 0], [0, 0, 1]],
    }
    return np.array(rows[axis])


def t_oi(time):
    return about("y", -np.pi / 2 + RATE * time) @ about("z", np.radians(98)) @ about("y", NODE_RATE * time)


def t_bo(roll, pitch, yaw):
    return about("z", yaw) @ about("x", roll) @ about("y", pitch)


def ground(time, latitude_deg, longitude_deg):
    t_pg = about("x", -np.radians(latitude_deg)) @ about("y", np.radians(longitude_deg))
    return (t_pg @ about("y", 7.29211e-5 * time))[2]


def sight(time):
    rho = 6371e3 * ground(time, -48.9, 28.9) - RADIUS * t_oi(time)[2]
    return rho / np.linalg.norm(rho)


def paper_rates(time, state):
    """With the Sun at the south pole, which lights the whole of this arc."""
    t_bi, w, h = state[:9].reshape(3, 3), state[9:12], state[12:]
    to_body, e = t_bi @ t_oi(time).T, t_bi @ sight(time)
    e_rate = t_bi @ (sight(time + 0.01) - sight(time - 0.01)) / 0.02 - np.cross(w, e)
    law = 0.08 * np.cross([0, 0, -1], e) + 40 * np.cross(e, 0.05 * e_rate) - 2 * e * (e @ w)
    wheels = law.clip(-0.24, 0.24)
    b = to_body @ (0.8e16 / RADIUS**3 * (t_oi(time) @ ground(time, 90 - 9.4, -72.7)) * [1, 1, -2])
    magnets = (0.05 * np.cross(h, b) / (b @ b)).clip(-40, 40)
    force = -1.3 * (2.2 * 1e-13 * (RATE * RADIUS) ** 2 / 2 * to_body[:, 0] - 2.6 * 2.314e-6 * t_bi[:, 1])
    outside = (
        3 * RATE**2 * np.cross(to_body[:, 2], INERTIA @ to_body[:, 2])
        + np.cross(magnets + np.array([-0.338, -0.210, 0.090]) + INDUCTION @ b, b)
        + np.cross([-0.001, -0.136, 0.028], force)
    )
    acceleration = np.linalg.solve(INERTIA, outside + wheels - np.cross(w, INERTIA @ w + h))
    return np.r_[-np.cross(w, t_bi.T).T.ravel(), acceleration, -wheels]


def test_the_kernel_flies_the_equations_of_the_paper():
    flight = fly(*paper_pass(**{"duration_s": 400, "disturbances.sun_declination_deg": -90}))
    attitude = t_bo(*np.radians([5, -5, 5])) @ t_oi(0)
    start = np.r_[attitude.ravel(), np.radians([0.01] * 3) + np.array([0, RATE, 0]), 0, 0, 0]
    end = solve_ivp(paper_rates, (0, 400), start, rtol=1e-10, atol=1e-11).y[:, -1]
    t_bi = end[:9].reshape(3, 3)
    assert flight.error_deg[-1] == pytest.approx(np.degrees(np.arccos(-(t_bi @ sight(400))[2])), abs=1e-4)
    assert t_bo(*np.radians(flight.attitude_deg[-1])) == pytest.approx(t_bi @ t_oi(400).T, abs=1e-7)
    assert flight.rate_deg_s[-1] == pytest.approx(np.degrees(end[9:12]), abs=1e-6)
    # Light, the weakest torque, changes the momentum by 1e-4.
    assert flight.wheel_momentum_n_m_s[-1] == pytest.approx(end[12:], abs=1e-7)


def total_momentum(flight):
    in_body = np.radians(flight.rate_deg_s) @ INERTIA + flight.wheel_momentum_n_m_s
    frames = [t_bo(*np.radians(a)) @ t_oi(t) for t, a in zip(flight.time_s, flight.attitude_deg, strict=True)]
    return np.einsum("tij,ti->tj", frames, in_body)


@given(
    st.lists(st.floats(-3, 3), min_size=3, max_size=3),
    st.lists(st.floats(-0.5, 0.5), min_size=3, max_size=3),
    st.sampled_from([0.5, 12]),
)
def test_momentum_is_conserved_without_external_torques(rate, stored, capacity):
    start = {"start.rate_deg_s": rate, "start.wheel_momentum_n_m_s": stored, "duration_s": 300}
    flight = fly(*paper_pass(**NO_TORQUES, **start, **{"wheels.max_momentum_n_m_s": capacity}))
    assert np.ptp(total_momentum(flight), axis=0).max() < 1e-7
    assert np.abs(flight.wheel_momentum_n_m_s).max() <= capacity * (1 + 1e-7)
    assert np.abs(flight.wheel_torque_n_m).max() <= 0.24 * (1 + 1e-12)


def test_the_checker_conserves_momentum_too_and_external_torques_do_not():
    replay = Replay(*paper_pass(**NO_TORQUES), None)
    assert np.ptp(total_momentum(replay.record(np.linspace(0, 1200, 50))), axis=0).max() < 1e-8
    assert np.ptp(total_momentum(fly(*paper_pass(unloading={}))), axis=0).max() > 1e-3


def test_a_full_wheel_gives_no_more_in_either_direction():
    flight = fly(*paper_pass(**{"wheels.max_momentum_n_m_s": 0.05, "gains.chi": 0.2}))
    stored = flight.wheel_momentum_n_m_s
    assert (stored.min(), stored.max()) == pytest.approx((-0.05, 0.05), rel=1e-7)


def test_the_checker_follows_stiff_gains_on_wheels_that_fill_again_and_again():
    pass_, _ = paper_pass(duration_s=300, **{"wheels.max_momentum_n_m_s": 0.4})
    law = Gains(mu=50, chi=20, eta=2).law()
    flight = fly(pass_, law)
    assert np.abs(flight.wheel_momentum_n_m_s).max() == pytest.approx(0.4)
    assert Replay(pass_, law, None).record(flight.time_s).error_deg == pytest.approx(
        flight.error_deg, abs=1e-4
    )


def test_a_wheel_that_fills_and_recovers_within_one_step_is_held_at_its_limit():
    pass_, law = paper_pass(duration_s=300, **{"wheels.max_momentum_n_m_s": 0.0499})
    hump = TorqueHistory(time_s=[0, 2], coefficients=[[[-0.1, 0, 0]], [[0.1, 0, 0]]])
    assert Replay(pass_._replace(duration_s=2.0), law, hump).peak_momentum() == pytest.approx(
        0.0499, rel=1e-8
    )


def test_unloading_empties_the_wheels_and_its_printed_sign_fills_them():
    def left(gain):
        loaded = {"start.wheel_momentum_n_m_s": [1, -1, 1], "unloading.gain_per_s": gain}
        return np.linalg.norm(fly(*paper_pass(**loaded)).wheel_momentum_n_m_s[-1])

    assert left(0.05) < left(0) - 0.5 < left(-0.05) - 1


@pytest.mark.parametrize("gains", [(0.08, 2, 2), (1, 8, 1), (9, 32, 4), (2, 2, 0.1)])
def test_the_quick_flight_the_accurate_one_and_the_checker_agree(gains):
    pass_, _ = paper_pass(duration_s=400)
    law = Gains(mu=gains[0], chi=gains[1], eta=gains[2]).law()
    true = Replay(pass_, law, None).last_off_target_s()
    assert fly(pass_, law).settling_time_s == pytest.approx(true, abs=1e-5)
    assert fly_quickly(pass_, law, pass_.tolerance).last_off_target_s == pytest.approx(true, rel=1e-3)
