"""The formulations as models: raw mode, a user's rules, and the steps."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench import registry
from orbitbench.solvers import registry as table

slow = pytest.mark.slow
MODELS = ["quaternion", "euler"]
BEST_S = {
    "oblique": 0.5643265694,
    "quarter-turn": np.pi / 4,
    "against-drift": 2.8178448659,
    "sphere": 0.7447821607,
    "unequal": 1.156805,
    "rate-limited": 1.153232,
    "torque-limited": 2.639,
}


@pytest.fixture
def idle(monkeypatch):
    """A solver that claims success for its start."""
    monkeypatch.setattr(table, "BACKENDS", dict(table.BACKENDS))
    monkeypatch.setattr(registry, "ADDED_SOLVERS", {})
    ob.register_solver("idle")(lambda program, settings: ob.Outcome("success", program.guess))
    return "idle"


@pytest.mark.parametrize("name", BEST_S)
@pytest.mark.parametrize("formulation", MODELS)
def test_a_solver_that_returns_its_start_is_nowhere_near(idle, formulation, name):
    result = ob.solve(f"gyro/{name}", formulation, idle, mode="raw")
    (pointing,) = [each for each in result.check.residuals if each.name == "pointing error"]
    assert result.status == "rejected"
    assert pointing.value > 0.1
    assert result.objective != pytest.approx(BEST_S[name], rel=0.05)


@pytest.mark.parametrize("formulation", MODELS)
def test_a_raw_run_is_one_call_that_flies(formulation):
    result = ob.solve("gyro/unequal", formulation, mode="raw")
    assert (result.status, result.kind, result.steps) == ("solved", "formulation", ["transcribe"])
    assert len(result.calls) == 1
    assert result.objective == pytest.approx(BEST_S["unequal"], rel=1e-6)


def test_a_finer_raw_mesh_gives_a_shorter_turn():
    coarse, fine = (
        ob.solve("gyro/rate-limited", "euler", mode="raw", options={"intervals": count}) for count in (20, 60)
    )
    assert coarse.status == fine.status == "solved"
    assert coarse.objective - BEST_S["rate-limited"] > 3 * (fine.objective - BEST_S["rate-limited"]) > 0


@pytest.mark.parametrize(
    ("name", "formulation", "symbols", "constraints"),
    [
        ("oblique", "euler", "psi theta phi alpha beta", "target"),
        ("oblique", "quaternion", "q e", "axis target"),
        ("rate-limited", "euler", "psi theta phi alpha beta alpha_rate beta_rate", "target rest"),
        ("torque-limited", "quaternion", "q alpha alpha_rate beta_acceleration", "torque target rest"),
    ],
)
def test_the_names_are_the_manuals(name, formulation, symbols, constraints):
    model = ob.formulate(f"gyro/{name}", formulation).model
    assert all(symbol in model for symbol in symbols.split())
    for constraint in constraints.split():
        model.remove(constraint)


@settings(max_examples=5)
@given(st.tuples(st.floats(-3, 3), st.floats(0.3, 2.8), st.floats(-3, 3), st.floats(-3, 3), st.floats(-3, 3)))
def test_euler_is_the_papers_equations_in_seconds(angles):
    """[2.1], in the time tau = L t / A."""
    _, theta, phi, alpha, beta = angles
    equations = (
        ob.formulate("gyro/oblique", "euler", overrides={"rotor_speed_rad_s": 25}).model.problem().equations
    )
    rates = ca.Function("rates", [equations.x, equations.u], [equations.rates])(angles[:3], angles[3:])
    epsilon, across = 100 / 160, np.sin(beta) * np.cos(phi - alpha)
    by_tau = [
        1 - across / np.sin(theta),
        np.sin(beta) * np.sin(phi - alpha),
        (epsilon - 1) * np.cos(theta) - epsilon * np.cos(beta) + across / np.tan(theta),
    ]
    assert rates.full().ravel() == pytest.approx(0.25 * np.array(by_tau), abs=1e-12)


@pytest.mark.parametrize("mode", ["robust", "raw"])
def test_a_rule_on_the_rotor_holds(mode):
    posed = ob.formulate("gyro/oblique", "euler", options={"starts": 2})
    posed.model.subject_to(posed.model["beta"], "cone", bounds=np.radians([10, 60]))
    result = ob.solve(posed, mode=mode)
    assert result.status == "solved", result.message
    assert result.solution.beta_deg.max() < 60.001
    assert result.objective > 1.02 * BEST_S["oblique"]


@slow
@pytest.mark.parametrize(
    ("name", "formulation"), [("rate-limited", "quaternion"), ("torque-limited", "euler")]
)
def test_a_rule_holds_with_gimbal_limits_and_in_the_stored_result(tmp_path, name, formulation):
    posed = ob.formulate(f"gyro/{name}", formulation, options={"starts": 1})
    posed.model.subject_to(posed.model["beta"] >= np.radians(55), "stop")
    result = ob.solve(posed)
    assert result.status == "solved", result.message
    assert result.solution.beta_deg.min() == pytest.approx(55, abs=0.01)
    assert result.objective > 1.001 * BEST_S[name]
    result.save(tmp_path / "turn.json")
    assert ob.check(tmp_path / "turn.json").passed


@slow
def test_a_model_that_no_spline_can_stand_for_is_solved_as_any_other():
    posed = ob.formulate("gyro/rate-limited", "quaternion", options={"starts": 1, "transcription": "radau"})
    model = posed.model
    model.minimize(model.duration + 0.1 * model.integral(model["alpha_rate"] ** 2 + model["beta_rate"] ** 2))
    result = ob.solve(posed)
    assert result.status == "solved", result.message
    assert result.objective > 1.05 * BEST_S["rate-limited"]


def test_a_model_without_its_target_is_rejected():
    posed = ob.formulate("gyro/oblique", "quaternion", options={"starts": 1})
    posed.model.remove("target")
    assert ob.solve(posed).status == "rejected"


def test_with_gimbal_limits_the_answer_is_the_named_models():
    """Each piece has the attitude's four or three states, two angles, two rates and a length."""
    arguments = {"options": {"intervals": 12}, "without": ["informed-guess", "refine"]}
    (quaternion,), (euler,) = (ob.solve("gyro/rate-limited", name, **arguments).calls for name in MODELS)
    assert quaternion.step == euler.step == "locate-switches"
    assert quaternion.variables / 9 == euler.variables / 8


def test_export_writes_the_model_with_its_gimbal_limits(tmp_path):
    for name in "oblique", "rate-limited":
        ob.export(f"gyro/{name}", tmp_path / f"{name}.nl", formulation="euler")
    limit = f"{np.radians(200):.4f}"[:-1]
    assert limit in (tmp_path / "rate-limited.nl").read_text()
    assert limit not in (tmp_path / "oblique.nl").read_text()


def test_euler_tilts_its_frame_only_near_a_pole():
    assert ob.formulate("gyro/oblique", "euler").data["frame"] == (1, 0, 0, 0)
    posed = ob.formulate("gyro/oblique", "euler", overrides={"end_deg.theta": 0})
    assert posed.data["frame"][0] < 1
    assert ob.solve(posed, mode="raw").gap < 1e-6


@pytest.mark.parametrize("name", ["oblique", "torque-limited"])
def test_a_turn_of_no_angle_can_be_posed(name):
    assert (
        "theta" in ob.formulate(f"gyro/{name}", "euler", overrides={"end_deg": {"psi": 0, "theta": 90}}).model
    )


@slow
def test_a_free_phi_ends_at_rest_for_a_negative_theta_too():
    overrides = {"end_deg": {"psi": 225, "theta": -60}}
    result = ob.solve("gyro/rate-limited", overrides=overrides, options={"starts": 1})
    assert result.status == "solved", result.message
    assert result.objective == pytest.approx(BEST_S["rate-limited"], rel=1e-5)


def test_a_margin_leaves_that_share_of_a_limit_unused():
    result = ob.solve("gyro/rate-limited", "euler", mode="raw", options={"margin": 0.1})
    assert result.status == "solved", result.message
    assert np.abs(result.solution.alpha_rate_deg_s).max() == pytest.approx(180, rel=1e-5)
