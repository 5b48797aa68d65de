"""Results as plain data, and their figures."""

import json

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import PPoly

import orbitbench as ob


@pytest.fixture(scope="module")
def result():
    """Of a model with a part of every kind."""
    model = ob.OptimalControl("all $parts$", (1, 5), duration_guess=2)
    reach = model.parameter("reach", [1, 2])
    r = model.state("r", 2, initial=0, final=[reach[0], None], guess=lambda t: [t / 2, t])
    u = model.control("u $", 2, bounds=(-3, 3))
    drift = model.variable("drift", bounds=(0, 1), guess=0.5)
    model.dynamics(r=u + drift * ca.cos(model.time))
    model.subject_to(ca.sumsqr(u) <= 8, name="disc")
    model.subject_to(model.at_end(r[1]) >= reach[1], name="far")
    model.maximize(-model.integral(ca.sumsqr(u)) - model.duration - 3 * drift**2)
    return ob.solve(model)


def test_a_stored_result_is_checked_and_run_again(result, tmp_path):
    path = tmp_path / "result.json"
    result.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    assert ob.check(path).passed
    assert ob.load_result(path).instance.to_data()["states"] == result.instance.to_data()["states"]
    assert ob.solve(path).objective == pytest.approx(result.objective, rel=1e-9)
    assert ob.solve(path, overrides={"reach": [1, 3]}).solution["r"][-1] == pytest.approx([1, 3], rel=1e-6)


@pytest.mark.parametrize("key", ["states", "path_constraints", "parameters", "graph"])
def test_a_damaged_model_is_refused(result, key):
    data = result.to_data()
    with pytest.raises(ob.InputError):
        ob.check(ob.Result.from_data(data | {"instance": data["instance"] | {key: {}}}))


def test_polynomials_are_as_scipy_has_them(result):
    law, times = result.solution.polynomials["u $"], np.linspace(0, result.solution.duration, 37)
    assert PPoly(law.coefficients, law.breakpoints)(times) == pytest.approx(result.solution.at("u $", times))


def test_an_unknown_name_gets_a_suggestion(result):
    with pytest.raises(KeyError, match="Did you mean 'drift'"):
        result.solution["drfit"]


@pytest.mark.parametrize(("figure", "panels"), [("trajectory", 2), ("costates", 2), ("mesh", 2)])
def test_figures(result, figure, panels):
    drawn = result.plot(figure=figure)
    drawn.canvas.draw()
    assert len(drawn.axes) == panels
    assert all(panel.has_data() for panel in drawn.axes)
