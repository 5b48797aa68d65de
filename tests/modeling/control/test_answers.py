"""Answers against what theory says of them."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob

TRANSCRIPTIONS = ["radau", "hermite-simpson", "trapezoid", "multiple-shooting", "single-shooting"]


def solved(*arguments, **named):
    result = ob.solve(*arguments, **named)
    assert result.status == "solved", result.message
    return result


def regulator(sign=1, tolerance=1e-6):
    """x = cosh(1 - t) / cosh(1), and the costate is 2 x tanh(1 - t)."""
    model = ob.OptimalControl("regulator", 1, tolerance=tolerance)
    x = model.state("x", initial=model.parameter("start", 1))
    u = model.control("u")
    model.dynamics(x=u)
    (model.minimize if sign > 0 else model.maximize)(sign * model.integral(x**2 + u**2))
    return model


def cart(duration, start, force=1.0):
    model = ob.OptimalControl("cart", duration)
    x = model.state("x", initial=start[0], final=0)
    v = model.state("v", initial=start[1], final=0)
    u = model.control("u", bounds=(-force, force))
    model.dynamics(x=v, v=u)
    return model, x, v, u


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
def test_costates_and_hamiltonian_of_a_regulator(transcription, sign):
    result = solved(regulator(sign), transcription)
    solution, left = result.solution, 1 - result.solution.time
    assert result.objective == pytest.approx(sign * np.tanh(1), rel=2e-6)
    assert solution["x"] == pytest.approx(np.cosh(left) / np.cosh(1), abs=1e-4)
    assert solution.costates["x"] == pytest.approx(sign * 2 * np.sinh(left) / np.cosh(1), abs=1e-3)
    assert solution.hamiltonian == pytest.approx(sign / np.cosh(1) ** 2, abs=1e-3)


@pytest.mark.parametrize(("transcription", "order"), [("trapezoid", 2), ("hermite-simpson", 4)])
def test_order_of_convergence(transcription, order):
    def error(intervals):
        solution = ob.solve(regulator(), transcription, options={"intervals": intervals}).solution
        return abs(solution["x"][-1] - 1 / np.cosh(1))

    assert np.log2(error(8) / error(16)) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
def test_a_switch_is_located(transcription):
    model, *_ = cart((0.1, 10), (1, 1))
    model.minimize(model.duration)
    solution = solved(model, transcription).solution
    assert solution.switches == pytest.approx([1 + np.sqrt(1.5)], abs=1e-6)
    assert solution.at("u", solution.switches[0] + [-1e-6, 1e-6]) == pytest.approx([-1, 1])
    assert np.median(solution.hamiltonian) == pytest.approx(-1, abs=1e-4)


@settings(max_examples=10)
@given(st.floats(-4, 4), st.floats(-3, 3), st.floats(-0.9, 2))
def test_least_time_in_any_units(log_distance, log_force, speed):
    distance, force = 10**log_distance, 10**log_force
    model, *_ = cart(None, (distance, speed * np.sqrt(distance * force)), force)
    model.minimize(model.duration)
    least = (speed + 2 * np.sqrt(1 + speed**2 / 2)) * np.sqrt(distance / force)
    assert solved(model).objective == pytest.approx(least, rel=2e-6)


def test_goddard_has_three_arcs_and_the_singular_thrust_of_theory():
    solution = solved("classic/goddard").solution
    entry, burnout = solution.switches
    times = np.linspace(entry, burnout, 9)[1:-1]
    h, v, m = (solution.at(name, times) for name in "hvm")
    assert 310 * v**2 * np.exp(-500 * (h - 1)) * (1 + 2 * v) == pytest.approx(m / h**2, rel=1e-3)
    assert solution.at("thrust", [entry / 2, 2 * burnout]) == pytest.approx([3.5, 0])
    assert solution.hamiltonian[1:] == pytest.approx(0, abs=1e-4)


def test_the_slew_has_five_switches():
    assert solved("classic/rigid-slew").solution.switches.size == 5


@pytest.mark.parametrize("wall", [0.05, 0.1, 0.15])
def test_a_state_constraint_has_the_dual_and_costate_of_theory(wall):
    result = solved("classic/bryson-denham", overrides={"wall": wall})
    assert result.objective == pytest.approx(4 / (9 * wall), rel=2e-6)
    assert result.duals["wall"] == pytest.approx(-4 / (9 * wall**2), rel=1e-3)
    assert result.solution.costates["x"][[0, -1]] == pytest.approx(
        np.array([2, -2]) / (9 * wall**2), rel=1e-3
    )


@pytest.mark.parametrize("transcription", ["radau", "multiple-shooting", "single-shooting"])
@pytest.mark.parametrize("slope", [2, -3])
def test_a_limit_that_becomes_a_bound_of_a_state_keeps_its_dual(transcription, slope):
    model = ob.OptimalControl("capped", 1)
    x, u = model.state("x", initial=0), model.control("u")
    model.dynamics(x=u)
    model.subject_to(slope * x + 1, name="cap", bounds=sorted([1 + slope, 1 - 5 * slope]))
    model.minimize(model.integral(u**2) - 6 * model.at_end(x))
    result = solved(model, transcription)
    assert result.objective == pytest.approx(-5, rel=1e-6)
    assert result.duals["cap"] == pytest.approx(-4 / slope, rel=1e-4)


@pytest.mark.parametrize(
    ("goal", "optimum"), [(lambda x: x, 1), (lambda x: x - 1, 4), (lambda x: x + 0.5 * (x > 0.2), 0.25)]
)
def test_end_constraints_with_constant_slopes(goal, optimum):
    model = ob.OptimalControl("reach", 1)
    x, u = model.state("x", initial=0, bounds=(0, None), guess=1), model.control("u")
    model.dynamics(x=u)
    model.subject_to(goal(model.at_end(x)) >= 1)
    model.minimize(model.integral(u**2))
    assert solved(model).objective == pytest.approx(optimum, rel=1e-6)


def test_duals_of_an_end_constraint_and_of_a_limit_on_a_control():
    model = ob.OptimalControl("ramp", 1)
    x, y = model.state("x", initial=0), model.state("y", initial=0)
    u, w = model.control("u"), model.control("w")
    model.dynamics(x=u, y=w)
    model.subject_to(model.at_end(x) >= 2, name="reach")
    model.subject_to(2 * w <= 3, name="cap")
    model.minimize(model.integral(u**2) - model.at_end(y))
    assert solved(model).duals == pytest.approx({"reach": 4, "cap": -0.5}, rel=1e-6)


@pytest.mark.parametrize("transcription", ["radau", "single-shooting"])
def test_a_variable_is_fitted_with_no_control(transcription):
    model = ob.OptimalControl("decay", 2)
    x, rate = model.state("x", initial=1), model.variable("rate")
    model.dynamics(x=-rate * x)
    model.minimize(model.integral((x - ca.exp(-0.7 * model.time)) ** 2))
    assert solved(model, transcription).solution["rate"] == pytest.approx(0.7, rel=1e-5)


def test_periodic_ends():
    model = ob.OptimalControl("periodic", 2 * np.pi)
    x, u = model.state("x"), model.control("u")
    model.dynamics(x=u)
    model.subject_to(model.at_start(x) == model.at_end(x))
    model.minimize(model.integral((x - ca.sin(model.time)) ** 2 + u**2))
    solution = solved(model).solution
    assert solution["x"] == pytest.approx(np.sin(solution.time) / 2, abs=1e-5)


def test_a_ratio_of_integrals():
    """The least Rayleigh quotient of a string."""
    model = ob.OptimalControl("string", 1)
    x, u = model.state("x", initial=0, final=0, guess=lambda t: t * (1 - t)), model.control("u")
    model.dynamics(x=u)
    model.subject_to(model.integral(x) == 1)
    model.minimize(model.integral(u**2) / model.integral(x**2))
    assert solved(model).objective == pytest.approx(np.pi**2, rel=2e-6)


def test_a_direction_keeps_its_length_between_the_nodes():
    solution = solved("classic/orbit-raising").solution
    assert np.linalg.norm(solution.at("u", np.linspace(0, 3.32, 5001)), axis=1) == pytest.approx(1, abs=2e-6)


def test_an_absolute_value_that_is_rewarded_is_kept_as_typed():
    model = ob.OptimalControl("reward", 1)
    x, u = model.state("x", initial=0), model.control("u", bounds=(1, 3))
    model.dynamics(x=ca.fabs(u))
    model.maximize(model.at_end(x) - model.integral(u**2) / 4)
    result = solved(model)
    assert result.objective == pytest.approx(1, rel=1e-6)
    assert list(result.solution.controls) == ["u"]


def test_a_stiff_model():
    model = ob.OptimalControl("lag", 5)
    x, y, u = model.state("x", initial=1), model.state("y", initial=0), model.control("u")
    model.dynamics(x=y, y=1e5 * (u - y))
    model.minimize(model.integral(x**2 + u**2))
    assert solved(model).objective == pytest.approx(np.tanh(5) + 1e-5, rel=2e-6)


def test_a_tighter_tolerance_is_met():
    result = solved(regulator(tolerance=1e-9), "hermite-simpson")
    assert result.objective == pytest.approx(np.tanh(1), rel=1e-9)
    assert {residual.tolerance for residual in result.check.residuals} == {1e-9}


def test_a_quadratic_program_goes_to_a_conic_solver():
    assert solved("classic/bryson-denham", solver="clarabel").objective == pytest.approx(4, rel=2e-6)


def test_a_linear_program_goes_to_a_linear_solver():
    model = ob.OptimalControl("farthest", 2)
    x, v = model.state("x", initial=0), model.state("v", initial=0, final=0)
    model.dynamics(x=v, v=model.control("u", bounds=(-1, 2)))
    model.maximize(model.at_end(x))
    assert solved(model, solver="highs").objective == pytest.approx(4 / 3, rel=2e-6)


def test_what_cannot_be_done_fails_without_a_claim_of_proof():
    model, _, _, u = cart(1, (1, 0))
    model.minimize(model.integral(u**2))
    result = ob.solve(model)
    assert (result.status, result.check.passed) == ("failed", False)


def test_a_model_that_is_nowhere_defined_fails():
    model = ob.OptimalControl("root", 1)
    x, u = model.state("x", initial=0), model.control("u")
    model.dynamics(x=ca.sqrt(-1 - u**2))
    model.minimize(model.at_end(x))
    assert ob.solve(model).status == "failed"


def test_a_mesh_that_is_too_coarse_is_rejected():
    assert ob.solve("classic/hypersensitive", options={"intervals": 20}).status == "rejected"


def test_the_time_limit_ends_the_refinement():
    assert ob.solve("classic/station-cmg", time_limit_s=1e-3).status == "limit"
