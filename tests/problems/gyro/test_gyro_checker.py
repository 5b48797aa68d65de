from functools import cache

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.problems.gyro.checker import check
from orbitbench.problems.gyro.solution import COLUMNS, Turn

RATE, TORQUE = "max_gimbal_rate_deg_s", "max_gimbal_torque_n_m"


@cache
def solved(name):
    result = ob.solve(f"gyro/{name}", options={"starts": 1, "intervals": 12} if "limited" in name else {})
    assert result.status == "solved"
    return result


def failures(gyro, turn):
    return {residual.name for residual in check(gyro, turn).residuals if not residual.passed}


def spoiled(name, **changes):
    result = solved(name)
    fields = {field: change(result.solution[field]) for field, change in changes.items()}
    return failures(result.instance, result.solution.model_copy(update=fields))


def against(name, **overrides):
    return failures(ob.load_instance(f"gyro/{name}", overrides), solved(name).solution)


def swing(time_s, beta_deg, rates_deg_s, **overrides):
    """The residuals of a law that moves only beta, from the rest of the oblique turn."""
    gyro, zero = ob.load_instance("gyro/oblique", overrides), np.zeros(len(time_s))
    euler, angles = np.array([zero, zero + 90, zero]), np.array([zero, beta_deg])
    turn = Turn.from_samples(gyro, np.array(time_s, float), euler, angles, np.array([zero, rates_deg_s]))
    return turn, {residual.name: residual for residual in check(gyro, turn).residuals}


@pytest.mark.parametrize("name", ["oblique", "rate-limited"])
@pytest.mark.parametrize(
    ("field", "change", "finding"),
    [
        ("time_s", lambda t: t * 0.9999, "pointing error"),
        ("time_s", lambda t: t + 1, "times out of order"),
        ("time_s", lambda t: t[[0, 5, *range(2, t.size)]], "times out of order"),
        ("time_s", lambda t: t * 1e12, "angle swept"),
        ("alpha_deg", lambda a: a + 0.01, "pointing error"),
        ("beta_deg", lambda b: b + 0.5, "pointing error"),
        ("beta_deg", lambda b: b[:-1], "columns of the wrong shape"),
        ("alpha_rate_deg_s", lambda r: r + 1, "reported torques"),
        ("beta_rate_deg_s", lambda r: r + 1, "reported torques"),
        ("psi_deg", lambda a: a + 0.01, "reported Euler angles"),
        ("theta_deg", lambda a: a + 0.01, "reported Euler angles"),
        ("phi_deg", lambda a: a + 0.01, "reported Euler angles"),
        ("alpha_torque_n_m", lambda m: m + 0.1, "reported torques"),
        ("beta_torque_n_m", lambda m: m + 0.1, "reported torques"),
        ("duration_s", lambda t: t * 0.9999, "reported duration"),
        ("tau", lambda t: t * 0.9999, "reported duration"),
        ("n", lambda n: 0.355, "reported n"),
        ("fast_turns", lambda turns: turns[::-1], "reported fast turns"),
    ],
)
def test_a_spoiled_field_is_refused(name, field, change, finding):
    assert finding in spoiled(name, **{field: change})


@pytest.mark.parametrize("column", COLUMNS)
def test_nan_is_refused(column):
    assert spoiled(
        "oblique", **{column: lambda values: np.where(np.arange(values.size) == 7, np.nan, values)}
    )


def test_whole_turns_of_the_angles_change_nothing():
    turned = dict.fromkeys(["psi_deg", "phi_deg", "alpha_deg", "beta_deg"], lambda angle: angle + 360)
    assert spoiled("oblique", **turned) == set()


def test_the_roll_counts_only_where_it_is_fixed():
    assert "pointing error" in against("sphere", **{"end_deg.phi": 30.001})
    assert "pointing error" not in against("sphere", end_deg={"psi": 45, "theta": 60})


def test_the_tolerance_is_adjustable():
    assert "pointing error" in against("oblique", **{"end_deg.theta": 60.001})
    assert against("oblique", pointing_tolerance_rad=1e-4, **{"end_deg.theta": 60.001}) == set()


def test_a_simplified_turn_is_not_from_rest_to_rest():
    assert {"rest at the start", "rest at the end"} <= against("oblique", **{RATE: 1e6})


@pytest.mark.slow
def test_the_limits_are_held_closely():
    assert against("rate-limited", **{RATE: 199.999}) == {"gimbal rate over its limit"}
    assert against("torque-limited", **{TORQUE: 49.999}) == {"gimbal torque over its limit"}


def test_a_step_in_a_rate_breaks_any_torque_limit():
    assert against("rate-limited", **{TORQUE: 1e12}) == {"jumps of the gimbal rates"}


def test_a_step_in_an_angle_breaks_any_rate_limit():
    _, residuals = swing([0, 1, 1, 2], [90, 90, 100, 100], [0, 0, 0, 0], **{RATE: 1e9})
    assert not residuals["jumps of the gimbals"].passed


def test_a_rate_that_peaks_between_the_samples_is_found():
    _, residuals = swing([0, 1], [90, 100], [0, 0], **{RATE: 10})
    assert residuals["gimbal rate over its limit"].value == pytest.approx(0.5)


def test_a_torque_that_peaks_between_the_samples_is_found():
    turn, residuals = swing([0, 0.2], [90, 100], [0, 0], **{TORQUE: 100})
    assert np.abs([turn.alpha_torque_n_m, turn.beta_torque_n_m]).max() < 50
    assert residuals["gimbal torque over its limit"].value == pytest.approx(0.3, abs=0.03)  # about L beta'


def test_a_forged_bound_is_refused(tmp_path):
    for name in "oblique", "rate-limited":
        result = solved(name)
        result.save(tmp_path / "turn.json")
        assert ob.check(tmp_path / "turn.json").passed
        forged = result.to_data() | {"bound": result.objective * 1.001, "bound_kind": "proven"}
        assert not ob.check(ob.Result.from_data(forged)).passed


def test_stopping_short_of_a_tiny_turn_against_the_drift_is_refused():
    overrides = {"start_deg.theta": 90, "end_deg": {"psi": -1e-5, "theta": 90}}
    standing = ob.solve("gyro/oblique", overrides={"end_deg": {"psi": 0, "theta": 90}}).solution
    assert failures(ob.load_instance("gyro/oblique", overrides), standing) == {"time under the exact optimum"}
