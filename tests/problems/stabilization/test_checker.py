"""Good designs, spoiled in each way that matters; and mistakes in instances."""

import numpy as np
import pytest

import orbitbench as ob

GAIN = np.hstack([0.1 * np.eye(3), 1.5 * np.eye(3)])
GOOD = {
    "gravity-gradient": {"boom_length_m": 6, "tip_mass_kg": 1.18, "damping_n_m_s": 0.0053},
    "spin": {"spin_rate_rpm": 5.2, "damper_inertia_kg_m2": 0.17, "damping_n_m_s": 0.12},
    "three-axis": {"gain": GAIN.tolist()},
}
UNSTABLE = {"inertia_kg_m2": [12, 10, 8]}


def result(technique, changes=None, overrides=None, **fields):
    instance = ob.load_instance(f"stabilization/{technique}", overrides)
    solution = {instance.table: GOOD[technique] | (changes or {})}
    data = {"problem": "stabilization", "instance": instance.to_data(), "solution": solution}
    return ob.Result.from_data(data | fields)


def faults(result):
    return [residual.name for residual in ob.check(result).residuals if not residual.passed]


def torques(level):
    return {"torques": {"time_s": [0, 1], "coefficients": [[[0, level, 0]]]}}


@pytest.mark.parametrize("technique", GOOD)
def test_a_design_from_elsewhere_passes(technique):
    assert ob.check(result(technique)).passed


@pytest.mark.slow
@pytest.mark.parametrize("technique", GOOD)
def test_figures_draw_the_flights(technique):
    design = result(technique)
    assert design.plot().axes[-1].lines[0].get_ydata()[-1] <= design.instance.chosen.pointing_deg
    assert design.plot("offset").axes[0].lines[0].get_ydata()[0] == pytest.approx(10, abs=1)
    assert design.plot("impulse").axes[0].lines[0].get_ydata()[0] == 0


@pytest.mark.slow
def test_wheels_too_weak_to_stop_a_tumble_are_named_and_drawn():
    tumbling = ob.solve("stabilization/three-axis", "lqr", overrides={"three_axis.max_torque_n_m": 1e-6})
    failed = {residual.name for residual in tumbling.check.residuals if not residual.passed}
    assert "motions that never come to rest" in failed
    assert tumbling.plot().axes[-1].lines[0].get_ydata().max() > 90


@pytest.mark.parametrize(
    ("technique", "changes", "fault"),
    [
        ("gravity-gradient", {"boom_length_m": 5.9}, "pointing error"),
        ("gravity-gradient", {"tip_mass_kg": 1.12}, "pointing error"),
        ("gravity-gradient", {"damping_n_m_s": 0.004}, "pointing error"),
        ("gravity-gradient", {"boom_length_m": 6.1}, "design outside its range"),
        ("gravity-gradient", {"libration_rad_s": [0.0017, 0.002, 0.0005]}, "claimed libration"),
        ("spin", {"spin_rate_rpm": 5.15}, "pointing error"),
        ("spin", {"damper_inertia_kg_m2": 0.15}, "nutation time"),
        ("spin", {"damping_n_m_s": 0.05}, "nutation time"),
        ("spin", {"nutation_rad_s": 0.17}, "claimed nutation"),
        ("three-axis", {"gain": (GAIN / 4).tolist()}, "pointing error"),
        ("three-axis", {"gain": (GAIN * [1, 1, -1, 1, 1, 1]).tolist()}, "modes that do not decay"),
        ("three-axis", torques(-0.00101), "torque over its limit"),
        ("three-axis", {"linear_cost": 0.9}, "claimed linear cost"),
    ],
)
def test_a_spoiled_design_is_refused(technique, changes, fault):
    assert faults(result(technique, changes)) == [fault]


def test_the_cost_is_that_of_the_torques_flown():
    toward, away = (ob.check(result("three-axis", torques(level))).objective for level in (1e-3, -1e-3))
    assert away > 1.01 * toward


@pytest.mark.parametrize(
    ("technique", "overrides", "fields", "fault"),
    [
        ("gravity-gradient", UNSTABLE, {}, "conditions of stability broken"),
        ("spin", UNSTABLE, {}, "conditions of stability broken"),
        ("three-axis", {"three_axis.gain": (2 * GAIN).tolist()}, {}, "change of the stated gain"),
        ("gravity-gradient", {}, {"solution": {"spin": GOOD["spin"]}}, "designs of another technique"),
        ("gravity-gradient", {}, {"objective": 2.0}, "stated objective"),
        ("gravity-gradient", {}, {"bound": 2.0}, "stated bound"),
        (
            "three-axis",
            {},
            {"solution": {"three_axis": GOOD["three-axis"], "pointing_error_deg": 0.001}},
            "claimed pointing error",
        ),
    ],
)
def test_a_false_claim_is_refused(technique, overrides, fields, fault):
    assert faults(result(technique, overrides=overrides, **fields)) == [fault]


@pytest.mark.parametrize(
    ("technique", "overrides", "certificate"),
    [
        ("spin", {}, {"condition": "Iy > Ix and Iy > Iz"}),
        ("gravity-gradient", UNSTABLE, {"condition": "Ix > Iz"}),
        ("three-axis", {}, {"mode": [0.1, 0]}),
        ("three-axis", {"three_axis.gain": GAIN.tolist()}, {"mode": [0.1, 0]}),
    ],
)
def test_a_false_proof_of_instability_is_refused(technique, overrides, certificate):
    forged = result(technique, overrides=overrides, solution=None, certificate=certificate)
    assert "certificate fails" in ob.check(forged).note


@pytest.mark.parametrize(
    ("technique", "changes", "words"),
    [
        ("spin", {"spin_rate_rpm": float("nan")}, "spin_rate_rpm"),
        ("gravity-gradient", {"tip_mass_kg": -1}, "tip_mass_kg"),
        ("three-axis", {"gain": GAIN.T.tolist()}, "three rows of six"),
    ],
)
def test_a_malformed_design_is_named(technique, changes, words):
    with pytest.raises(ob.InputError, match=words):
        result(technique, changes)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"inertia_kg_m2": [1, 3, 1]}, "triangle inequality"),
        ({"inertia_kg_m2": [[10, 1, 0], [1, 12, 0], [0, 0, 8]]}, "must be principal"),
        ({"technique": "three-axis"}, r"needs the table \[three_axis\]"),
        ({"spin.spin_rate_rpm": [60, 1]}, "least value first"),
        ({"spin.damping_n_m_s": [0, 1]}, "greater than 0"),
        ({"impulse_n_m_s": [100, 0, 0]}, "over the limit"),
        ({"offset_deg": [1, True, 0]}, "three numbers"),
    ],
)
def test_mistakes_in_an_instance_are_named(overrides, words):
    with pytest.raises(ob.InputError, match=words):
        ob.load_instance("stabilization/spin", overrides)
