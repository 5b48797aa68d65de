"""Optima are `stationary`, feasible but poor controls are not, and the gain that is named is the true one."""

import json
import re

import casadi as ca
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.interpolate import PPoly

import orbitbench as ob
from orbitbench.user_models.control.maximum_principle import assessment


def check_as(model, solution, **overrides):
    """The check of a solution, which may be of another model, as an answer to this one."""
    if isinstance(solution, ob.Result):
        solution = json.loads(json.dumps(solution.to_data()))["solution"]
    instance = ob.load_instance(model, overrides=overrides).to_data()
    found = ob.check(
        ob.Result.from_data({"problem": "optimal-control", "instance": instance, "solution": solution})
    )
    assert found.passed
    return found


def named_gain(found):
    return float(re.search(r"about (\S+) of the objective", found.shortfall)[1])


def answer(breaks, coefficients, *, start=(0, 0), **variables):
    """The exact flight of x' = v, v' = u under a piecewise polynomial u."""
    breaks = np.array(breaks, float)
    u = PPoly(np.array(coefficients, float), breaks)
    v = u.antiderivative()
    v.c[-1] += start[1]
    x = v.antiderivative()
    x.c[-1] += start[0]
    return {
        "duration": breaks[-1],
        "time": breaks.tolist(),
        "states": {"x": x(breaks).tolist(), "v": v(breaks).tolist()},
        "controls": {"u": u(breaks * (1 - 1e-14)).tolist()},
        "variables": variables,
        "polynomials": {"u": {"breakpoints": breaks.tolist(), "coefficients": u.c.tolist()}},
    }


def cart(duration=1, *, final=(1, 0), force=None, initial=(0, 0)):
    model = ob.OptimalControl("cart", duration)
    x = model.state("x", initial=initial[0], final=final[0])
    v = model.state("v", initial=initial[1], final=final[1])
    u = model.control("u", bounds=force)
    model.dynamics(x=v, v=u)
    return model, x, v, u


def rest_to_rest(ripple, length=1.0, duration=1.0):
    """The least effort, plus a Legendre polynomial that keeps the ends and costs ripple^2 / 5."""
    coefficients = np.array([6 * ripple, -12 - 6 * ripple, 6 + ripple]) / duration ** np.array([4, 3, 2])
    return answer([0, duration], length * coefficients[:, None])


@settings(max_examples=8, deadline=None, derandomize=True, phases=[Phase.generate])
@given(*[st.integers(-6, 6)] * 3, st.booleans())
def test_the_gain_of_a_perturbed_optimum_is_the_true_one_in_any_units(length, duration, cost, maximizes):
    length, duration, cost = 10.0 ** np.array([length, duration, cost])
    model, _, _, u = cart(duration, final=(length, 0))
    effort = cost * model.integral(u**2) * duration**3 / length**2
    model.maximize(-effort) if maximizes else model.minimize(effort)
    assert check_as(model, rest_to_rest(0, length, duration)).optimality == "stationary"
    assert check_as(model, rest_to_rest(0.01, length, duration)).optimality == "stationary"
    poor = check_as(model, rest_to_rest(0.1, length, duration))
    assert (poor.optimality, named_gain(poor)) == ("feasible", pytest.approx(0.002 * cost, rel=0.05))


def test_a_constant_in_the_objective_hides_nothing():
    model, _, _, u = cart()
    model.minimize(model.integral(u**2) + 1e9)
    assert check_as(model, rest_to_rest(0)).optimality == "stationary"
    assert check_as(model, rest_to_rest(1)).optimality == "feasible"


@pytest.mark.parametrize("target", [1e-6, 1, 1e9])
@pytest.mark.parametrize("force", [0, 1e-9])
def test_doing_next_to_nothing_is_not_stationary(target, force):
    model, x, _, u = cart(final=(None, None))
    model.minimize(model.integral((x - target) ** 2 + 0.01 * u**2))
    assert check_as(model, answer([0, 1], [[force]])).optimality == "feasible"


def test_doing_nothing_is_stationary_where_it_is_best():
    model, x, _, u = cart(final=(None, None))
    model.minimize(model.integral(x**2 + u**2))
    assert check_as(model, answer([0, 1], [[0]])).optimality == "stationary"


def bang_coast_bang(speed):
    return answer([0, speed, 1 / speed, 1 / speed + speed], [[1, 0, -1]])


def test_the_least_time_has_no_coast():
    model, *_ = cart((0.1, 10), force=(-1, 1))
    model.minimize(model.duration)
    assert check_as(model, answer([0, 1, 2], [[1, -1]])).optimality == "stationary"
    poor = check_as(model, bang_coast_bang(0.9))
    assert named_gain(poor) == pytest.approx(poor.objective - 2, rel=0.2)
    assert "another control lowers the Hamiltonian" in poor.shortfall


@pytest.mark.parametrize(("limit", "shown"), [(0.5, "stationary"), (0.501, "feasible"), (0.7, "feasible")])
def test_a_coast_is_right_only_on_the_speed_limit(limit, shown):
    model, _, v, _ = cart((0.1, 10), force=(-1, 1))
    model.subject_to(v <= limit)
    model.minimize(model.duration)
    assert check_as(model, bang_coast_bang(0.5)).optimality == shown


def test_a_limit_cannot_pull():
    """The answer rides on a limit that the optimum avoids, so its multiplier would have the wrong sign."""
    model, _, v, u = cart(final=(None, None), initial=(0, 1))
    model.subject_to(v <= 1)
    model.minimize(model.integral(u**2 + v))
    assert check_as(model, answer([0, 1], [[0]], start=(0, 1))).optimality == "feasible"
    model.minimize(model.integral(u**2 - v))
    assert check_as(model, answer([0, 1], [[0]], start=(0, 1))).optimality == "stationary"


def test_the_least_fuel_burns_at_once_and_at_full_force():
    model, _, _, u = cart(2.5, force=(-1, 1))
    model.minimize(model.integral(ca.fabs(u)))
    assert check_as(model, bang_coast_bang(0.5)).optimality == "stationary"
    burn = (2.49 - np.sqrt(2.49**2 - 4)) / 2
    late = answer([0, 0.01, 0.01 + burn, 2.5 - burn, 2.5], [[0, 1, 0, -1]])
    assert check_as(model, late).optimality == "feasible"


def test_a_local_minimum_of_the_hamiltonian_is_not_enough():
    model, _, _, u = cart(final=(None, None))
    model.minimize(model.integral(9 + u**4 / 4 + u**3 / 3 - u**2))  # wells at 1 and, deeper, at -2
    assert check_as(model, answer([0, 1], [[-2]])).optimality == "stationary"
    assert named_gain(check_as(model, answer([0, 1], [[1]]))) == pytest.approx(2.25, rel=0.05)
    model.subject_to(u**3 >= -0.1)
    assert check_as(model, answer([0, 1], [[1]])).optimality == "stationary"


@pytest.mark.parametrize(("least", "shown"), [(-1.2, "feasible"), (0, "stationary")])
def test_the_search_keeps_to_more_constraints_than_controls(least, shown):
    model, _, _, u = cart(final=(None, None))
    model.minimize(model.integral(9 + u**4 / 4 + u**3 / 3 - u**2))
    model.subject_to(u**3 + u >= least**3 + least)
    model.subject_to(u**3 <= 8)
    assert check_as(model, answer([0, 1], [[1]])).optimality == shown


@pytest.mark.parametrize(("price", "shown"), [(1.01, "stationary"), (0.99, "feasible")])
@pytest.mark.parametrize("form", ["norm", "throttle"])
def test_a_coast_is_searched_for_a_burn_in_any_direction(form, price, shown):
    model = ob.OptimalControl("drift", 1)
    v = model.state("v", 3, initial=1)
    if form == "norm":
        thrust, flown = model.control("thrust", 3), {"thrust": [0, 0, 0]}
        size = ca.norm_2(thrust)
        model.subject_to(size <= 1)
    else:
        size, direction = model.control("size", bounds=(0, 1)), model.control("direction", 3)
        thrust, flown = size * direction, {"size": 0, "direction": [1, 0, 0]}
        model.subject_to(ca.sumsqr(direction) == 1)
    model.dynamics(v=thrust)
    model.minimize(price * model.integral(size) + model.at_end(ca.dot(ca.DM([2, -3, 6]) / 7, v)))
    coast = {
        "duration": 1,
        "time": [0, 1],
        "states": {"v": [[1, 1, 1]] * 2},
        "controls": {name: [value] * 2 for name, value in flown.items()},
        "polynomials": {name: {"breakpoints": [0, 1], "coefficients": [[u]]} for name, u in flown.items()},
    }
    assert check_as(model, coast).optimality == shown


def test_a_free_duration_must_be_the_best():
    model, _, _, u = cart((0.1, 10))
    model.minimize(model.integral(u**2) + 36 * model.duration)
    assert check_as(model, rest_to_rest(0)).optimality == "stationary"
    assert check_as(model, rest_to_rest(0, duration=1.02)).optimality == "feasible"
    model, _, _, u = cart((1.02, 10))
    model.minimize(model.integral(u**2) + 36 * model.duration)
    assert check_as(model, rest_to_rest(0, duration=1.02)).optimality == "stationary"


def test_a_variable_and_a_free_start_must_be_the_best():
    model, x, _, u = cart(initial=(None, 0), final=(None, None))
    model.minimize(model.integral(1 + u**2 + (model.variable("k") - 2) ** 2) + model.at_start((x - 3) ** 2))
    assert check_as(model, answer([0, 1], [[0]], start=(3, 0), k=2)).optimality == "stationary"
    assert "condition of 'k' fails" in check_as(model, answer([0, 1], [[0]], start=(3, 0), k=2.1)).shortfall
    assert "'x' at the start" in check_as(model, answer([0, 1], [[0]], start=(3.1, 0), k=2)).shortfall


@pytest.mark.parametrize(("budget", "shown"), [(12, "stationary"), (12.1, "feasible")])
def test_a_budget_on_an_integral_must_be_spent(budget, shown):
    model, x, _, u = cart(final=(None, 0))
    model.subject_to(model.integral(u**2) <= budget)
    model.maximize(model.at_end(x))
    assert check_as(model, rest_to_rest(0)).optimality == shown


def test_the_optimum_under_a_nearer_wall_is_not_stationary():
    found = check_as("classic/bryson-denham", ob.solve("classic/bryson-denham", overrides={"wall": 0.11}))
    assert (found.optimality, named_gain(found)) == ("feasible", pytest.approx(found.objective - 4, rel=0.1))


def test_a_wall_that_is_touched_at_one_instant():
    assert ob.solve("classic/bryson-denham", overrides={"wall": 0.2}).optimality == "stationary"


def test_the_optimum_of_another_objective_leaves_the_singular_arc():
    model = ob.formulate("classic/goddard").model
    model.maximize(model.at_end(model["h"]) - 1e-3 * model.integral(model["thrust"] ** 2))
    smoothed = ob.solve(model)
    assert smoothed.optimality == "stationary"
    assert check_as("classic/goddard", smoothed).optimality == "feasible"


def test_an_exact_answer_on_a_coarse_mesh_is_solved_but_only_feasible():
    model, *_ = cart((0.1, 10), force=(-1, 1))
    model.minimize(model.duration)
    result = ob.solve(model, "multiple-shooting", options={"intervals": 5})
    assert (result.status, result.optimality, result.false_claim) == ("solved", "feasible", False)
    assert 2.005 < result.objective < 2.1
    assert "The maximum principle is not shown" in result.message


def test_the_verdict_owes_nothing_to_the_solvers_multipliers():
    solution = json.loads(json.dumps(ob.solve("classic/bryson-denham").to_data()))["solution"]
    spoiled = {"costates": {name: [7.0] * len(solution["time"]) for name in "xv"}, "duals": {"wall": 1e9}}
    removed = dict.fromkeys(["costates", "duals", "hamiltonian", "mesh", "switches"])
    for change in spoiled, removed:
        assert check_as("classic/bryson-denham", solution | change).optimality == "stationary"


def test_unstable_dynamics_over_a_long_time():
    model = ob.OptimalControl("balance", 40)
    x, u = model.state("x", initial=1, final=0), model.control("u")
    model.dynamics(x=x + u)
    model.minimize(model.integral(x**2 + 2 * u**2))
    other = ob.solve(model)
    assert other.optimality == "stationary"
    model.minimize(model.integral(x**2 + u**2))
    assert check_as(model, other).optimality == "feasible"


def test_equations_that_jump_along_the_flight_are_not_decided():
    for threshold, shown in (0.3, "feasible"), (2, "stationary"):
        model, x, _, u = cart()
        model.minimize(model.integral(u**2 + ca.if_else(x > threshold, 1, 0)))
        found = check_as(model, rest_to_rest(0))
        assert found.optimality == shown
        assert ("not tested: the model's equations jump near t = 0.36" in found.shortfall) == (threshold < 1)


def test_a_test_that_cannot_be_made_leaves_the_run_solved(monkeypatch):
    monkeypatch.setattr(assessment, "MOST_ENTRIES", 10)
    result = ob.solve("classic/brachistochrone")
    assert (result.status, result.optimality) == ("solved", "feasible")
    assert "not tested: the model has too many states" in result.message
    monkeypatch.setattr(assessment, "lay_grid", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    assert "its costates cannot be computed" in check_as("classic/brachistochrone", result).shortfall
