"""The checker accepts what flies, whoever made it, and nothing else."""

import copy
import json

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob


def stored(result):
    return json.loads(json.dumps(result.to_data()))


def failures(data):
    check = ob.check(ob.Result.from_data(data))
    return {residual.name for residual in check.residuals if not residual.passed}


def by_hand(model, time, x, coefficients, **fields):
    """One state x, and one control u that is a polynomial."""
    solution = {
        "duration": time[-1],
        "time": time,
        "states": {"x": x},
        "controls": {"u": np.polyval(coefficients, time).tolist()},
        "polynomials": {"u": {"breakpoints": [0, time[-1]], "coefficients": [[c] for c in coefficients]}},
    }
    return {
        "problem": "optimal-control",
        "instance": ob.load_instance(model).to_data(),
        "solution": solution | fields,
    }


def integrator(duration=1, state=None, control=None):
    model = ob.OptimalControl("integrator", duration)
    x, u = model.state("x", initial=0, **state or {}), model.control("u", **control or {})
    model.dynamics(x=u)
    model.minimize(model.integral(u**2))
    return model, x, u


def hump(model, **fields):
    """x = 4 t (1 - t) reaches 1 between the only two listed times."""
    return by_hand(model, [0, 1], [0, 0], [-8, 4], **fields)


@pytest.fixture(scope="module")
def goddard():
    return stored(ob.solve("classic/goddard"))


def test_an_answer_made_by_hand_gets_its_objective():
    check = ob.check(ob.Result.from_data(hump(integrator()[0])))
    assert (check.passed, check.objective) == (True, pytest.approx(16 / 3, rel=1e-9))


def test_a_path_constraint_is_tested_between_the_nodes():
    model, x, _ = integrator()
    model.subject_to(x <= 0.9999, name="roof")
    assert failures(hump(model)) == {"path constraint 'roof'"}


def test_each_kind_of_limit_is_tested():
    assert failures(hump(integrator(state={"bounds": (0, 0.9999)})[0])) == {"state bounds"}
    assert failures(hump(integrator(state={"final": 1e-4})[0])) == {"final state"}
    assert failures(hump(integrator(control={"bounds": (-3.999, 4)})[0])) == {"control bounds"}
    assert failures(hump(integrator(duration=(1.001, 2))[0])) == {"duration and variable bounds"}
    model, x, _ = integrator()
    model.subject_to(model.integral(x) >= 0.667, name="area")
    assert failures(hump(model)) == {"end constraint 'area'"}
    model, *_ = integrator()
    model.variable("k", bounds=(0, 1))
    assert failures(hump(model, variables={"k": 1.001})) == {"duration and variable bounds"}


def test_a_state_is_tested_along_its_polynomial():
    data = hump(integrator()[0])
    data["solution"]["polynomials"]["x"] = {"breakpoints": [0, 1], "coefficients": [[-4], [4], [0]]}
    assert not failures(data)
    data["solution"]["polynomials"]["x"]["coefficients"] = [[0]]
    assert failures(data) == {"states"}


def test_a_flight_starts_where_the_model_says():
    assert "states" in failures(by_hand(integrator()[0], [0, 1], [0.5, 1.5], [1]))


def test_controls_that_blow_up_are_refused():
    model, x, u = integrator()
    model.dynamics(x=u * (1 + x**2))
    assert failures(by_hand(model, [0, 1], [0, 1], [5])) == {"states"}


def scaled(values, factor=1.0001):
    return (np.array(values) * factor).tolist()


SPOILS = {
    "the law": (("polynomials", "thrust", "coefficients"), scaled, "states"),
    "a state": (("states", "v"), scaled, "states"),
    "a listed control": (("controls", "thrust"), scaled, "listed values"),
    "a state's curve": (("polynomials", "v", "coefficients"), scaled, "listed values"),
    "the duration": (("duration",), scaled, "form"),
    "the order of times": (("time",), lambda time: time[::-1], "form"),
    "a length": (("states", "h"), lambda values: values[:-1], "form"),
    "a missing state": (("states",), lambda states: {"h": states["h"]}, "form"),
    "a missing law": (("polynomials",), lambda laws: {"h": laws["h"]}, "form"),
    "the costates": (("costates", "h"), lambda values: values[:3], "form"),
}


@pytest.mark.parametrize(("keys", "spoil", "residual"), SPOILS.values(), ids=SPOILS)
def test_a_spoiled_solution_is_refused(goddard, keys, spoil, residual):
    assert not failures(goddard)
    data = copy.deepcopy(goddard)
    holder = data["solution"]
    for key in keys[:-1]:
        holder = holder[key]
    holder[keys[-1]] = spoil(holder[keys[-1]])
    assert residual in failures(data)


def test_a_forged_objective_or_bound_is_refused(goddard):
    assert failures(goddard | {"objective": 1.013}) == {"stated objective"}
    assert failures(goddard | {"bound": 1.0129, "bound_kind": "proven"}) == {"stated bound"}


def test_nan_is_refused(goddard):
    data = copy.deepcopy(goddard)
    data["solution"]["states"]["h"][3] = float("nan")
    with pytest.raises(ob.InputError):
        ob.check(ob.Result.from_data(data))


def test_unstable_dynamics_are_flown_in_pieces_that_must_join():
    model = ob.OptimalControl("balance", 40)
    x, u = model.state("x", initial=1, final=0), model.control("u")
    model.dynamics(x=x + u)
    model.minimize(model.integral(x**2 + u**2))
    result = ob.solve(model)
    assert (result.status, result.objective) == ("solved", pytest.approx(1 + np.sqrt(2), rel=1e-6))
    assert "unstable, so the flight was made in" in result.message
    data = stored(result)
    law = data["solution"]["polynomials"]["u"]
    law["coefficients"] = scaled(law["coefficients"], 1 + 1e-7)
    assert "states" in failures(data)


def test_stable_dynamics_are_never_flown_in_pieces():
    model, x, u = integrator(duration=10)
    model.dynamics(x=ca.sin(u) - x)
    assert ob.check(ob.Result.from_data(by_hand(model, [0, 5, 10], [0, 1, 1], [1]))).note == ""
