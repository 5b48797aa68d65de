import json

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import orbitbench as ob
from orbitbench import registry
from orbitbench.modeling.strategies import STEPS
from orbitbench.solvers.registry import BACKENDS


@pytest.fixture
def starts():
    """The solver `idle` returns its start. This is the list of the starts that it got."""
    seen = []

    @ob.register_solver("idle", takes=["linear", "conic", "smooth", "black-box"], integers=True)
    def idle(program, settings):
        seen.append(program.guess.tolist())
        return ob.Outcome("success", program.guess)

    yield seen
    del BACKENDS["idle"], registry.ADDED_SOLVERS["idle"]


def badly_scaled():
    model = ob.Model("far")
    x = model.variable("x", 2, guess=[1e7, 2e7])
    model.subject_to(x[0] * x[1] >= 1e14, name="area")
    model.minimize(ca.sum1(x))
    return model


def test_robust_mode_records_its_steps_and_calls():
    result = ob.solve(badly_scaled(), solver="ipopt", options={"starts": 3}, solver_options={"max_iter": 500})
    assert (result.status, result.mode, result.steps[0]) == ("solved", "robust", "scale")
    assert [call.step for call in result.calls if call.step != "retry"] == ["formulation", "starts", "starts"]
    first = result.calls[0]
    assert (first.solver, first.variables, first.constraints, first.status) == (
        "casadi:ipopt",
        2,
        1,
        "success",
    )
    assert first.options["max_iter"] == 500
    assert result.iterations == sum(call.iterations for call in result.calls)
    assert result.timing.solve_s == pytest.approx(sum(call.solve_s for call in result.calls))


@pytest.mark.parametrize("how", [{"mode": "raw"}, {"without": list(STEPS)}])
def test_with_no_step_there_is_one_call(how):
    result = ob.solve(badly_scaled(), solver="ipopt", options={"starts": 3}, **how)
    assert (result.steps, len(result.calls)) == ([], 1)


def test_one_step_can_be_switched_off():
    result = ob.solve(badly_scaled(), solver="ipopt", options={"starts": 2}, without="scale")
    assert (result.steps, result.without) == (["starts"], ["scale"])
    assert "robust without scale; 2 calls; steps: starts" in repr(result)


def test_raw_mode_starts_from_the_guess_as_typed(starts, tmp_path):
    model = ob.Model()
    x, y = model.variable("x", bounds=(1, 2), guess=7), model.variable("y", bounds=(3, 4))
    model.minimize(ca.sin(x * y))
    ob.solve(model, solver="idle", mode="raw").save(tmp_path / "raw.json")
    again = ob.solve(tmp_path / "raw.json")

    algebraic = pyo.ConcreteModel()
    algebraic.x, algebraic.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(3, 4))
    algebraic.x.set_value(7, skip_validation=True)
    algebraic.f = pyo.Objective(expr=pyo.sin(algebraic.x * algebraic.y))
    ob.solve(algebraic, solver="idle", mode="raw")
    assert (again.mode, starts) == ("raw", [[7, 0]] * 3)

    ob.solve(tmp_path / "raw.json", mode="robust")
    assert starts[3][0] == 2
    assert 3 < starts[3][1] < 4


def test_raw_mode_keeps_a_warm_start(starts):
    earlier = ob.solve(model := badly_scaled())
    ob.solve(model, solver="idle", mode="raw", warm_start=earlier)
    assert np.allclose(starts, [earlier.solution["x"]])


def test_the_record_is_stored(tmp_path):
    result = ob.solve(badly_scaled(), without=["retry"])
    result.save(tmp_path / "result.json")
    opened = ob.load_result(tmp_path / "result.json")
    assert (opened.mode, opened.without, opened.steps) == ("robust", ["retry"], result.steps)
    assert opened.calls == result.calls
    assert json.loads((tmp_path / "result.json").read_text())["calls"][0]["solver"] == "casadi:ipopt"
    assert ob.solve(opened).without == ["retry"]


def test_a_method_is_marked_and_says_that_it_did_not_call_the_solver(cargo):
    result = ob.solve(cargo, "closed-form", "ipopt")
    assert (result.status, result.kind, result.solver, result.calls) == ("solved", "method", "none", [])
    assert "is a method, and did not call casadi:ipopt" in result.message


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"mode": "quick"}, "unknown mode 'quick'. Choose from: robust, raw"),
        ({"without": ["scaling"]}, "unknown step 'scaling'. Did you mean 'scale'"),
        ({"without": 3}, "should be a list of steps"),
        ({"without": [None]}, "unknown step None"),
    ],
)
def test_bad_input_gets_the_cure(how, words):
    with pytest.raises(ob.InputError, match=words):
        ob.solve(badly_scaled(), **how)
