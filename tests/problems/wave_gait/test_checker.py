import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

import orbitbench as ob
from orbitbench.problems.mechanics.hexapod import support_margins
from orbitbench.problems.wave_gait.checker import check, check_certificate
from orbitbench.problems.wave_gait.schema import Phases

WAVE = [0, 0.75, 0.5, 0.5, 0.25, 0]


def checked(phases, overrides=None, **fields):
    return check(ob.load_instance("wave-gait/hexapod", overrides), Phases(phases=phases, **fields))


def faults(found):
    return [residual.name for residual in found.residuals if not residual.passed]


@given(seed=st.integers(0, 10**6))
def test_the_margins_are_those_of_the_convex_hull(seed):
    feet = np.random.default_rng(seed).uniform((-1, 0.1), (1, 1), (5, 2))
    feet[:2, 1] *= -1
    normal_x, _, offset = ConvexHull(feet).equations.T
    expected = (-offset / normal_x)[normal_x > 0].min(), (offset / normal_x)[normal_x < 0].min()
    assert support_margins(feet) == pytest.approx(expected)


def test_the_wave_has_its_known_margins():
    assert checked(WAVE).objective == pytest.approx(0.25)
    assert checked(WAVE, {"robot.center_m": [0.1, 0]}).objective == pytest.approx(0.15)
    assert checked(WAVE, {"robot.center_m": [0, 0.1]}).objective == pytest.approx(0.204167, abs=1e-6)


def test_a_late_landing_counts_unless_it_is_rounding():
    assert checked([0, 0.75 + 1e-10, *WAVE[2:]]).objective == pytest.approx(0.25)
    assert checked([0, 0.75 + 1e-8, *WAVE[2:]]).objective < 0.2


@pytest.mark.parametrize(
    ("phases", "fault"),
    [
        (WAVE[:5], "missing or spare phases"),
        ([], "missing or spare phases"),
        ([*WAVE[:5], 1], "phases outside [0, 1)"),
        ([*WAVE[:5], -0.1], "phases outside [0, 1)"),
        ([0.1, *WAVE[1:]], "first phase"),
        ([0, 0.1, 0.2, *WAVE[3:]], "time with no foot down on a side"),
    ],
)
def test_a_spoiled_gait_is_refused(phases, fault):
    assert faults(checked(phases)) == [fault]


def test_too_few_feet_are_refused_even_if_each_side_has_one():
    assert faults(checked([0, 1 / 3, 2 / 3] * 2, {"gait.duty_factor": 0.4})) == ["duty factor short of 1/2"]


def test_a_bound_is_only_claimed_and_must_not_be_beaten():
    found = checked(WAVE, claimed_bound_m=0.3)
    assert (found.bound, found.bound_kind, found.optimality) == (0.3, "claimed", "feasible")
    assert faults(checked(WAVE, claimed_bound_m=0.249)) == ["margin over its bound"]


def test_a_false_proof_of_infeasibility_fails():
    (residual,) = check_certificate(ob.load_instance("wave-gait/tripod"), {"mean_feet": 2})
    assert not residual.passed


def test_the_figure_shows_the_margin():
    front = ob.solve("wave-gait/hexapod").plot().axes[-1].lines[0]
    assert min(front.get_ydata()) == pytest.approx(0.25)


def test_the_stroke_may_equal_a_rounded_spacing():
    assert ob.load_instance("wave-gait/hexapod", {"robot.hips_m": [0.3, 0.1, -0.1], "robot.stroke_m": 0.2})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("robot.hips_m", [-0.5, 0, 0.5]),
        ("robot.hips_m", [0.5, 0.5, -0.5]),
        ("robot.hips_m", [0.5, -0.5]),
        ("robot.stroke_m", 0.51),
        ("robot.stroke_m", 0),
        ("robot.center_m", [0, -0.41]),
        ("robot.center_m", [0]),
        ("robot.half_width_m", -1),
        ("gait.duty_factor", 0),
        ("gait.duty_factor", 1),
        ("gait.duty_factor", float("nan")),
    ],
)
def test_bad_input_names_its_key(key, value):
    with pytest.raises(ob.InputError, match=key):
        ob.load_instance("wave-gait/hexapod", {key: value})
