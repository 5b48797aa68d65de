import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_continuous_are
from scipy.optimize import brentq

import orbitbench as ob
from orbitbench.formulations.stabilization.small_motion import libration_frequencies, small_motion
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Boom, Regulator, Spinner
from orbitbench.problems.stabilization.trials import measure_pointing

N = (398600 / 7071**3) ** 0.5
AT_REST = {"offset_deg": [0, 0, 0], "impulse_n_m_s": [0, 0, 0]}
GAIN = np.hstack([0.1 * np.eye(3), 1.5 * np.eye(3)])
OPTIMA = {"gravity-gradient": 2.2932, "spin": 6.6072, "three-axis": 2.05786, "three-axis-impulse": 1.26961e-4}


def solve(name, formulation=None, solver=None, **overrides):
    return ob.solve(f"stabilization/{name}", formulation, solver, overrides=overrides)


@pytest.fixture(scope="module")
def boom():
    return solve("gravity-gradient")


@given(st.lists(st.floats(6, 11), min_size=3, max_size=3), st.booleans())
def test_the_linear_equations_have_the_modes_of_the_nonlinear_body(moments, gravity):
    overrides = {"inertia_kg_m2": moments, "disturbance.gravity_gradient": gravity}
    gain = np.hstack([N**2 * np.diag([30, 40, 50]), N * np.diag([3, 5, 7])])
    body = Plant(ob.load_instance("stabilization/three-axis", overrides), Regulator(gain=gain))
    a, b = (matrix.full() for matrix in small_motion(moments, N, gravity=gravity))
    assert np.poly(body.modes() / N) == pytest.approx(np.poly((a - b @ gain) / N), rel=1e-8)


@given(st.floats(1.01, 50), st.floats(0.01, 0.99))
def test_the_libration_frequencies_are_those_of_the_linear_equations(ix, excess):
    moments = (ix, ix + excess, 1)
    modes = np.linalg.eigvals(small_motion(moments, 1)[0].full())
    assert sorted(libration_frequencies(moments, 1)) == pytest.approx(np.sort(modes.imag)[3:])


def test_the_boom_just_meets_its_need_and_librates_as_known(boom):
    part = boom.solution.gravity_gradient
    ix, iy, iz = Plant(boom.instance, part).moments
    assert boom.status == "solved"
    assert 6.99 < boom.solution.pointing_error_deg <= 7
    assert part.libration_rad_s[0] == pytest.approx(N * np.sqrt(3 * (ix - iz) / iy))


@pytest.mark.slow
def test_a_search_on_flights_alone_finds_no_boom_a_fiftieth_lighter(boom):
    def excess(tip_mass, damping):
        part = Boom(boom_length_m=6, tip_mass_kg=tip_mass, damping_n_m_s=damping)
        return measure_pointing(Plant(boom.instance, part)).peak_deg - 7

    dampings = np.linspace(0.0045, 0.0057, 5)
    least = min(0.6 + brentq(excess, 0.9, 1.21, (each,), xtol=1e-3) + 100 * each for each in dampings)
    assert boom.objective == pytest.approx(least, rel=0.02)


def test_a_steady_pitch_torque_needs_the_stiffness_that_balances_it():
    """1.5 n^2 (Ix - Iz) sin(2 pitch) = torque, once a strong damper has stilled the swing."""
    stated = {"gravity_gradient.damping_n_m_s": 0.05, "disturbance": {"steady_n_m": [0, 2e-5, 0]}}
    result = solve("gravity-gradient", **AT_REST, **stated)
    ix, _, iz = Plant(result.instance, result.solution.gravity_gradient).moments
    assert result.status == "solved"
    assert 1.5 * N**2 * (ix - iz) * np.sin(np.radians(14)) == pytest.approx(2e-5, rel=2e-3)


@pytest.mark.parametrize("solver", ["ipopt", "slsqp"])
def test_a_steady_torque_across_the_spin_needs_the_known_momentum(solver):
    """The axis drifts by atan(torque x time / momentum)."""
    disturbance = {"steady_n_m": [2e-5, 0, 0], "gravity_gradient": False}
    stated = {"disturbance": disturbance, "spin.correction_interval_s": 3000}
    result = solve("spin", solver=solver, **AT_REST, **stated)
    spinner = result.solution.spin
    assert result.status == "solved"
    assert result.objective == pytest.approx(2e-5 * 3000 / np.tan(np.radians(0.5)), rel=2e-3)
    assert spinner.nutation_rad_s == pytest.approx(spinner.spin_rate_rpm * np.pi / 30 * np.sqrt(0.2 * 0.5))


@pytest.mark.parametrize("formulation", ["three-axis", "lqr"])
def test_within_the_limit_the_optimum_is_the_riccati_solution(formulation):
    ix, iy, iz = moments = np.array([10, 12, 8])
    k = N * (ix - iy + iz)
    forces = np.hstack([np.diag([iz - iy, 0, ix - iy]) * N**2, [[0, 0, k], [0, 0, 0], [-k, 0, 0]]])
    a, b = np.vstack([np.eye(3, 6, 3), forces / moments[:, None]]), np.eye(6, 3, -3) / moments
    p = solve_continuous_are(a, b, np.diag([1, 1, 1, 10, 10, 10]), 100 * np.eye(3))
    start = b @ [0.002, 0.002, 0.001]
    result = solve("three-axis-impulse", formulation, **{"disturbance.gravity_gradient": False})
    assert result.status == "solved"
    assert np.array(result.solution.three_axis.gain) == pytest.approx(b.T @ p / 100, abs=1e-9)
    assert result.objective == pytest.approx(start @ p @ start, rel=1e-4)


def test_at_the_limit_planned_torques_beat_the_gain_cut_off():
    planned, cut_off = solve("three-axis"), solve("three-axis", "lqr")
    regulator = planned.solution.three_axis
    assert (planned.status, cut_off.status) == ("solved", "solved")
    assert regulator.linear_cost < planned.objective < 0.97 * cut_off.objective
    assert regulator.torques.peak_n_m() == pytest.approx(0.001, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["three-axis", "lqr"])
def test_an_offset_is_undone_the_shorter_way(formulation):
    long, short = (solve("three-axis", formulation, offset_deg=[0, pitch, 0]) for pitch in (350, -10))
    assert long.objective == pytest.approx(short.objective, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "overrides"), [("three-axis", {}), ("gravity-gradient", {"disturbance": {}})]
)
def test_a_start_at_the_end_costs_nothing(name, overrides):
    result = solve(name, **AT_REST, **overrides)
    assert result.status == "solved"
    assert result.objective == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "overrides", "reason"),
    [
        ("minor-axis-spin", {}, "is a minor axis"),
        ("spin", {"inertia_kg_m2": [12, 10, 8]}, "not the major axis"),
        ("gravity-gradient", {"inertia_kg_m2": [12, 10, 8]}, "roll and yaw diverge"),
        ("gravity-gradient", {"inertia_kg_m2": [500, 600, 1000]}, "pitch diverges"),
        ("gravity-gradient", {"disturbance.gravity_gradient": False}, "nothing restores pitch"),
        ("three-axis", {"three_axis.gain": (GAIN * [1, -1, 1, 1, 1, 1]).tolist()}, "in pitch doubles"),
        ("three-axis", {"three_axis.gain": (GAIN * [1, 1, 1, 1, 0, 1]).tolist()}, "in pitch never dies"),
    ],
)
def test_an_unstable_design_is_refused_with_its_reason_and_proof(name, overrides, reason):
    result = solve(name, **overrides)
    assert result.status == "infeasible"
    assert reason in result.message
    assert "certificate proves" in ob.check(result).note


@pytest.mark.parametrize(
    ("name", "overrides", "cure"),
    [
        ("gravity-gradient", {"gravity_gradient.pointing_deg": 0.1}, "Widen the ranges"),
        ("three-axis", {"three_axis.pointing_deg": 0.001}, "Raise three_axis.angle_weight"),
    ],
)
def test_a_need_out_of_reach_fails_with_the_nearest_design(name, overrides, cure):
    result = solve(name, **overrides)
    assert (result.status, result.check.passed) == ("failed", False)
    assert cure in result.message


def test_a_stated_design_is_flown_without_a_solver():
    design = {"boom_length_m": 5, "tip_mass_kg": 3, "damping_n_m_s": 0.01}
    result = solve("gravity-gradient", **{f"gravity_gradient.{key}": value for key, value in design.items()})
    assert (result.status, result.solver, result.objective) == ("solved", "none", 4.5)


def test_a_run_out_of_time_says_so():
    assert ob.solve("stabilization/gravity-gradient", time_limit_s=1e-3).status == "limit"


def test_a_formulation_of_another_technique_is_unsupported():
    result = solve("spin", "lqr")
    assert result.status == "unsupported"
    assert "Use the formulation 'spin'" in result.message


def test_a_screen_is_on_record_and_can_be_switched_off():
    screened = solve("minor-axis-spin")
    unscreened = ob.solve("stabilization/minor-axis-spin", mode="raw")
    assert (screened.steps, screened.calls) == (["screen"], [])
    assert (unscreened.status, unscreened.steps, len(unscreened.calls)) == ("failed", [], 1)


@settings(max_examples=15)
@given(
    moments=st.tuples(st.floats(6.1, 11.9), st.floats(6.1, 11.9)),
    rpm=st.floats(1, 60),
    damper=st.floats(0.001, 0.5),
    damping=st.floats(1e-4, 5),
)
def test_the_nutation_rows_hold_exactly_where_the_nonlinear_body_decays_in_time(
    moments, rpm, damper, damping
):
    ix, iz = moments
    inertia = {"inertia_kg_m2": [ix, 12, iz], "disturbance.gravity_gradient": False}
    spinner = Spinner(spin_rate_rpm=rpm, damper_inertia_kg_m2=damper, damping_n_m_s=damping)
    true_s = Plant(ob.load_instance("stabilization/spin", inertia), spinner).decay_time_s()
    for factor in 0.99, 1.01:
        need = {"spin.nutation_time_s": factor * true_s}
        program = ob.formulate("stabilization/spin", overrides=inertia | need).model.program()
        _, rows = program.evaluate(np.array([rpm, damper, damping]))
        assert program.violation(rows)[program.constraints["nutation"]].any() == (factor < 1)


@pytest.mark.parametrize("name", OPTIMA)
def test_a_raw_answer_is_one_call_and_passes_near_the_optimum(name):
    result = ob.solve(f"stabilization/{name}", solver="ipopt", mode="raw")
    assert (result.status, len(result.calls)) == ("solved", 1)
    assert set(result.steps) <= {"transcribe"}
    assert result.objective == pytest.approx(OPTIMA[name], rel=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA)
def test_a_solver_that_returns_its_start_is_far_from_the_optimum(name, idle):
    result = ob.solve(f"stabilization/{name}", solver=idle, mode="raw")
    assert result.objective > 5 * OPTIMA[name]


@pytest.mark.slow
def test_a_boom_that_small_motions_misjudge_is_rejected_raw_and_calibrated_otherwise():
    tight = {"gravity_gradient.pointing_deg": 5}
    raw = ob.solve("stabilization/gravity-gradient", overrides=tight, mode="raw")
    robust = solve("gravity-gradient", **tight)
    assert (raw.status, robust.status) == ("rejected", "solved")
    assert raw.solution.pointing_error_deg > 5 > robust.solution.pointing_error_deg > 4.99
    assert robust.calls[-1].step == "calibrate"


@pytest.mark.slow
def test_a_rule_on_the_boom_holds_through_the_calibration(boom):
    posed = ob.formulate("stabilization/gravity-gradient")
    posed.model.subject_to(posed.model["boom_length_m"] <= 5, name="stowage")
    result = ob.solve(posed)
    assert result.status == "solved"
    assert result.solution.gravity_gradient.boom_length_m == pytest.approx(5)
    assert 6.99 < result.solution.pointing_error_deg <= 7
    assert result.objective > boom.objective
    assert ob.check(ob.Result.from_data(result.to_data())).passed


def test_an_allowance_that_the_user_sets_is_not_calibrated_away():
    result = ob.solve(ob.formulate("stabilization/gravity-gradient"), overrides={"allowed_deg": 3})
    assert result.status == "solved"
    assert "calibrate" not in result.steps
    assert result.solution.pointing_error_deg == pytest.approx(3, rel=0.05)


def test_a_rule_on_the_spin_holds():
    posed = ob.formulate("stabilization/spin")
    posed.model.subject_to(posed.model["spin_rate_rpm"] >= 8)
    result = ob.solve(posed)
    assert result.status == "solved"
    assert result.solution.spin.spin_rate_rpm == pytest.approx(8)


def test_a_rule_on_the_wheels_holds():
    posed = ob.formulate("stabilization/three-axis")
    posed.model.subject_to(posed.model["torque"], bounds=(-5e-4, 5e-4))
    result = ob.solve(posed)
    assert result.status == "solved"
    assert result.solution.three_axis.torques.peak_n_m() == pytest.approx(5e-4, rel=1e-3)
    assert result.objective > 1.1 * OPTIMA["three-axis"]
