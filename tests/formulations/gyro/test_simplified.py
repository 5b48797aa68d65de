import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob

slow = pytest.mark.slow
NUMERICAL = ["indirect", "quaternion", "euler"]
EXACT = {
    "oblique": 0.5643265694,
    "quarter-turn": math.pi / 4,
    "against-drift": 2.8178448659,
    "sphere": 0.7447821607,
}
# theta0, dpsi, theta1 and tau
AWKWARD = {
    "from the pole": (0, 70, 50, math.radians(50)),
    "to the pole": (130, -20, 180, math.radians(50)),
    "pole to pole": (0, 0, 180, math.pi),
    "over the pole": (30, 240, 30, math.radians(60)),
    "back along the equator": (90, -10, 90, math.radians(175)),
    "tiny": (90, 0.002, 90, math.radians(0.001)),
}


def solved(name, formulation=None, solver=None, **arguments):
    result = ob.solve(f"gyro/{name}", formulation, solver, **arguments)
    assert result.status == "solved", result.message
    return result


def awkward(name):
    theta0, dpsi, theta1, tau = AWKWARD[name]
    return {"start_deg.theta": theta0, "end_deg": {"psi": dpsi, "theta": theta1}}, tau


@pytest.mark.parametrize("name", EXACT)
def test_the_default_is_the_exact_optimum(name):
    result = solved(name)
    assert (result.objective, result.bound) == pytest.approx((EXACT[name], EXACT[name]), abs=1e-10)
    assert (result.formulation, result.bound_kind) == ("closed-form", "proven")


@pytest.mark.parametrize("formulation", ["closed-form", *NUMERICAL])
def test_against_the_drift_the_turn_goes_the_other_way_round(formulation):
    result = solved("against-drift", formulation)
    assert result.objective == pytest.approx(EXACT["against-drift"], rel=1e-6)
    assert (result.solution.psi_deg[-1], result.solution.n) == pytest.approx((320, 0.8621676483), rel=1e-5)


@pytest.mark.parametrize(("name", "n"), [("oblique", 0.3550510257), ("quarter-turn", 1), ("sphere", None)])
def test_the_papers_constant(name, n):
    assert solved(name).solution.n == pytest.approx(n, abs=1e-9)


def test_seconds_are_tau_times_a_over_l():
    result = solved("oblique", overrides={"inertia_kg_m2": [3e4, 3e4, 1e4], "rotor_inertia_kg_m2": 0.05})
    assert (result.objective, result.solution.tau) == pytest.approx(
        (6000 * EXACT["oblique"], EXACT["oblique"])
    )


degrees = st.floats(-720, 720).map(lambda angle: round(angle, 2)) | st.sampled_from([0, 90, 180, -90])


@given(st.sampled_from(["oblique", "sphere"]), st.tuples(*[degrees] * 6))
def test_the_closed_form_flies_between_any_attitudes(name, angles):
    keys = [f"{end}_deg.{angle}" for end in ("start", "end") for angle in ("psi", "theta", "phi")]
    overrides = dict(zip(keys[: 5 + (name == "sphere")], angles, strict=False))
    assert solved(name, overrides=overrides).gap < 1e-7


@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("formulation", [None, *(pytest.param(name, marks=slow) for name in NUMERICAL)])
def test_awkward_turns(formulation, case):
    overrides, tau = awkward(case)
    result = solved("oblique", formulation, overrides=overrides)
    assert result.objective == pytest.approx(tau, rel=1e-5 if formulation else 1e-7)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in (1, 2, 3))])
@pytest.mark.parametrize("formulation", NUMERICAL)
def test_random_turns_reach_the_exact_optimum(random_turn, formulation, seed):
    overrides = random_turn(seed, roll=seed % 2)
    assert solved("sphere" if seed % 2 else "oblique", formulation, overrides=overrides).gap < 1e-5


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 6))])
def test_indirect_and_quaternion_agree_on_random_bodies(random_turn, seed):
    overrides = random_turn(seed, roll=seed % 2, body=True)
    indirect, direct = (solved("unequal", name, overrides=overrides) for name in ("indirect", "quaternion"))
    assert indirect.objective == pytest.approx(direct.objective, rel=1e-5)


@slow
def test_euler_is_not_held_up_by_the_pole_of_its_first_frame():
    assert solved("against-drift", "euler", overrides={"end_deg.psi": -50}, options={"starts": 1}).gap < 1e-5


@slow
@pytest.mark.parametrize("formulation", ["indirect", "quaternion"])
def test_a_roll_against_the_drift_at_the_pole_leaves_the_pole(formulation):
    overrides = {"start_deg.theta": 0, "end_deg": {"psi": 0, "theta": 0, "phi": -30}}
    result = solved("oblique", formulation, overrides=overrides)
    assert result.objective == pytest.approx(4.241744, rel=1e-5)  # staying there takes 4.61


def test_unequal_moments_have_a_default_but_no_bound():
    result = solved("unequal")
    assert (result.formulation, result.bound) == ("indirect", None)
    assert result.objective == pytest.approx(1.1568, abs=1e-4)


@pytest.mark.parametrize("formulation", ["closed-form", *NUMERICAL])
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("sphere", {"end_deg": {"psi": 360, "theta": 90, "phi": -720}}),
        ("oblique", {"start_deg.theta": 0, "end_deg": {"psi": 77, "theta": 0}}),
    ],
)
def test_a_start_equal_to_the_end_takes_no_time(formulation, name, overrides):
    assert solved(name, formulation, overrides=overrides).objective == 0


@pytest.mark.parametrize(("name", "formulation"), [("unequal", "closed-form"), ("rate-limited", "indirect")])
def test_a_formulation_that_does_not_fit_names_one_that_does(name, formulation):
    result = ob.solve(f"gyro/{name}", formulation)
    assert result.status == "unsupported"
    assert "'quaternion'" in result.message


@slow
@pytest.mark.parametrize("formulation", ["quaternion", "euler"])
@pytest.mark.parametrize(
    "transcription", ["hermite-simpson", "trapezoid", "multiple-shooting", "single-shooting"]
)
def test_every_transcription(formulation, transcription):
    assert solved("oblique", formulation, options={"transcription": transcription, "starts": 1}).gap < 1e-5


@pytest.mark.parametrize(
    ("formulation", "solver"),
    [
        ("indirect", "eneev"),
        ("indirect", "scipy:root"),
        ("indirect", "scipy:slsqp"),
        ("indirect", "cyipopt"),
        pytest.param("indirect", "pygmo:sade", marks=slow),
        pytest.param("quaternion", "cyipopt", marks=slow),
        pytest.param("quaternion", "scipy:slsqp", marks=slow),
        pytest.param("euler", "scipy:slsqp", marks=slow),
    ],
)
def test_other_solvers(formulation, solver):
    pytest.importorskip(solver.partition(":")[0].replace("eneev", "scipy"))
    options = {} if formulation == "indirect" else {"starts": 1}
    assert solved("oblique", formulation, solver, options=options).gap < 1e-5


def test_a_mesh_too_coarse_to_fly_is_rejected():
    options = {"transcription": "trapezoid", "intervals": 5, "starts": 1}
    assert ob.solve("gyro/oblique", "quaternion", options=options).status == "rejected"


@pytest.mark.parametrize("formulation", NUMERICAL)
def test_running_out_of_time_is_a_limit(formulation):
    assert ob.solve("gyro/unequal", formulation, time_limit_s=1e-3).status == "limit"


def test_the_torques_are_those_that_swing_the_rotor():
    """On the equator the body turns at 2 L / A about the rotor's own axis, which takes no torque."""
    turn = solved("quarter-turn").solution
    assert np.abs([turn.alpha_torque_n_m, turn.beta_torque_n_m]).max() < 1e-6
    assert np.abs(solved("oblique").solution.alpha_torque_n_m).max() > 50
