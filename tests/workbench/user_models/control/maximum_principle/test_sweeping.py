"""Models of many states are tested by sweeps, which must find what the dense matrices find."""

import casadi as ca
import pytest

import orbitbench as ob
from orbitbench.user_models.control.maximum_principle import assessment


def rod(cells, *, price=0.1):
    """A rod that is heated through one end."""
    model = ob.OptimalControl("rod", 1)
    temperature = model.state("temperature", cells, initial=0)
    heater = model.control("heater")
    flux = ca.vertcat(heater - temperature[0], -cells * ca.diff(temperature), 0)
    model.dynamics(temperature=-cells * ca.diff(flux))
    model.minimize(model.integral(ca.sumsqr(temperature - 1) / cells + price * heater**2))
    return model


def rod_to_a_mean(price):
    model = rod(4, price=price)
    model.subject_to(model.at_end(ca.sum1(model["temperature"])) == 2)
    return model


def rod_under_a_limit(price):
    model = rod(4, price=price)
    model.subject_to(model["temperature"][0] <= 0.6)
    return model


def quickest_cart(price):
    model = ob.OptimalControl("cart", (0.1, 10))
    model.state("x", initial=0, final=1)
    v = model.state("v", initial=0, final=0)
    force = model.control("force", bounds=(-1, 1))
    model.dynamics(x=v, v=force - v / 2)
    model.minimize(model.duration + 20 * price * model.integral(v**2))
    return model


def check_as(model, result):
    stored = {"problem": "optimal-control", "instance": ob.load_instance(model).to_data()}
    found = ob.check(ob.Result.from_data(stored | {"solution": result.to_data()["solution"]}))
    assert found.passed
    return found


def sweep_every_model(monkeypatch):
    monkeypatch.setattr(assessment, "MANY_STATES", 1)
    monkeypatch.setattr(assessment, "_can_condense", lambda *_: False)


@pytest.mark.slow
@pytest.mark.parametrize("build", [rod_to_a_mean, rod_under_a_limit, quickest_cart])
def test_sweeps_accept_an_optimum_and_refuse_that_of_another_price(build, monkeypatch):
    result = ob.solve(build(0.1))
    assert result.optimality == "stationary"
    assert check_as(build(0.2), result).optimality == "feasible"
    sweep_every_model(monkeypatch)
    assert check_as(build(0.1), result).optimality == "stationary"
    assert "is not shown" in check_as(build(0.2), result).shortfall


def test_sweeps_do_not_decide_on_unstable_dynamics(monkeypatch):
    model = ob.OptimalControl("balance", 40)
    x, u = model.state("x", initial=1, final=0), model.control("u")
    model.dynamics(x=x + u)
    model.minimize(model.integral(x**2 + u**2))
    sweep_every_model(monkeypatch)
    assert "not tested: the model has too many states for dynamics so unstable" in ob.solve(model).message


@pytest.mark.slow
@pytest.mark.parametrize(("heat", "shown"), [(1, "stationary"), (0.99, "feasible")])
def test_a_stiff_rod_of_many_cells_is_decided(heat, shown):
    """A rod that starts at the heater's temperature stays there, which is best only if that is the target."""
    cells = 120
    model = ob.OptimalControl("rod", 1)
    temperature = model.state("temperature", cells, initial=heat)
    heater = model.control("heater")
    flux = ca.vertcat(heater - temperature[0], -cells * ca.diff(temperature), 0)
    model.dynamics(temperature=-cells * ca.diff(flux))
    model.minimize(model.integral(ca.sumsqr(temperature - 1) / cells + (heater - heat) ** 2))
    steady = {
        "duration": 1,
        "time": [0, 1],
        "states": {"temperature": [[heat] * cells] * 2},
        "controls": {"heater": [heat, heat]},
        "polynomials": {"heater": {"breakpoints": [0, 1], "coefficients": [[heat]]}},
    }
    stored = {"problem": "optimal-control", "instance": ob.load_instance(model).to_data(), "solution": steady}
    found = ob.check(ob.Result.from_data(stored))
    assert (found.passed, found.optimality) == (True, shown)
    assert "not tested" not in found.shortfall
