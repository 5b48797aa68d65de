import numpy as np
import pytest
from numpy.linalg import norm
from scipy.integrate import solve_ivp

from orbitbench.problems.mechanics.kepler import propagate


@pytest.mark.parametrize("speed", [0.5, 1, 1.4, 2**0.5 - 1e-9, 2**0.5, 2**0.5 + 1e-9, 1.5, 30])
@pytest.mark.parametrize("time", [-7.0, 1e-3, 11.0])
def test_every_conic_agrees_with_integration(speed, time):
    start = np.array([1, 0, 0, -0.36 * speed, 0.8 * speed, 0.48 * speed])
    flown = solve_ivp(
        lambda _, s: np.r_[s[3:], -s[:3] / norm(s[:3]) ** 3],
        (0, time),
        start,
        "DOP853",
        rtol=1e-12,
        atol=1e-13,
    )
    assert np.concatenate(propagate(start[:3], start[3:], time, 1)) == pytest.approx(flown.y[:, -1], abs=1e-7)


def test_long_flights_keep_their_integrals_and_come_back():
    random = np.random.default_rng(0)
    r, v = random.normal(size=(2, 20000, 3))
    time = random.choice([-1, 1], len(r)) * 10 ** random.uniform(-6, 2, len(r))
    there, velocity = propagate(r, v, time, 1)
    assert abs(np.cross(there, velocity) - np.cross(r, v)).max() < 1e-9
    assert abs(propagate(there, velocity, -time, 1)[0] - r).max() < 1e-6


def test_no_time_changes_nothing_and_bad_states_give_nan():
    assert np.array_equal(propagate((1, 2, 3), (0.1, 0, 0.2), 0, 1), [(1, 2, 3), (0.1, 0, 0.2)])
    assert np.isnan(propagate((0, 0, 0), (1, 0, 0), 1, 1)).all()
    assert np.isnan(propagate((1, 0, 0), (0, 1, 0), np.inf, 1)).all()
