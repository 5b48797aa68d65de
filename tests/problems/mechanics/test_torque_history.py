import numpy as np
import pytest
from scipy.interpolate import PPoly

from orbitbench.problems.mechanics.torque_history import TorqueHistory

random = np.random.default_rng(0)
CUBIC = PPoly(random.normal(size=(4, 2, 3)), [0, 0.3, 1])
STEP = PPoly(random.normal(size=(1, 1, 3)), [0, 1])


def test_phases_are_stretched_and_joined_and_an_instant_is_left_out():
    history = TorqueHistory.of_phases((STEP, 2), (STEP, 0), (CUBIC, 10))
    assert history.time_s == pytest.approx([0, 2, 5, 12])
    assert history.on_piece(0, 1.0) == pytest.approx(STEP(0.5))
    assert history.on_piece(2, 9.0) == pytest.approx(CUBIC(0.7))


def test_a_peak_inside_a_piece_is_found():
    hump = TorqueHistory(time_s=[0, 3], coefficients=[[[0, 1, 0]], [[0, -2, 0]], [[0, -2.5, 0]]])
    assert hump.peak_n_m() == pytest.approx(3.5, rel=1e-4)
