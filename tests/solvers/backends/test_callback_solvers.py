"""NLopt, CMA-ES and SciPy's other methods, against the libraries alone."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

import orbitbench as ob
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.conformance import cases

VALLEY = ob.Program.black_box(rosen, -2, [2, 2], guess=[-1.2, 1])


@pytest.mark.parametrize("method", ["COBYQA", "L-BFGS-B", "Nelder-Mead"])
def test_a_raw_method_of_scipy_is_scipys(method):
    result = ob.solve(VALLEY, solver=method, mode="raw")
    theirs = minimize(rosen, [-1.2, 1], method=method, bounds=[(-2, 2)] * 2)
    assert (result.iterations, result.evaluations) == (theirs.nit, theirs.nfev)
    assert result.objective == theirs.fun


def test_raw_bobyqa_is_nlopts():
    nlopt = pytest.importorskip("nlopt")
    theirs = nlopt.opt(nlopt.LN_BOBYQA, 2)
    theirs.set_min_objective(lambda x, gradient: rosen(x))
    theirs.set_lower_bounds(-2)
    theirs.set_upper_bounds(2)
    theirs.set_xtol_rel(1e-8)
    x = theirs.optimize([-1.2, 1])
    result = ob.solve(VALLEY, solver="bobyqa", mode="raw")
    assert (result.evaluations, result.objective) == (theirs.get_numevals(), rosen(x))


@pytest.mark.parametrize("name", ["mma", "nlopt:slsqp", "cobyla", "bobyqa", "cobyqa", "nelder-mead"])
def test_a_function_that_raises_on_the_way_is_a_failed_run(name, named):
    program = ob.Program.black_box(lambda x: -x[0] if x[0] < 0.6 else {}["fuel"], [0, 0], 1)
    outcome = named(name).solve(program)
    assert (outcome.status, outcome.solver_status) == ("failed", "KeyError: 'fuel'")


@pytest.mark.parametrize(
    ("name", "option"), [("sbplx", "stopval"), ("cobyqa", "f_target"), ("cma", "ftarget")]
)
def test_a_target_is_in_the_sense_of_the_model(name, option, named):
    named(name)
    model = ob.Model()
    x = model.variable("x", 2, bounds=(-9, 9), guess=8)
    model.maximize(10 - (x[0] - 1) ** 4 - (x[1] - 1) ** 4)
    result = ob.solve(model, solver=name, solver_options={option: 5}, mode="raw")
    assert result.status == "limit"
    assert 5 <= result.objective < 10


@pytest.mark.parametrize("name", ["bobyqa", "sbplx", "lbfgs", "mma", "cobyqa", "nelder-mead", "cma"])
@pytest.mark.parametrize("upper", [[np.inf], [np.inf, -5]], ids=["alone", "beside a fixed one"])
def test_one_variable_with_an_open_side(name, upper, named):
    program = ob.Program.black_box(lambda x: (x[0] - 3) ** 2, -5, upper)
    outcome = named(name).solve(program)
    assert (outcome.status, outcome.x[0]) == ("success", pytest.approx(3, abs=1e-4))


@pytest.mark.parametrize("name", ["cobyqa", "cobyla", "nlopt:slsqp", "mma", "cma"])
def test_a_fixed_variable_counts_in_a_constraint(name, named):
    program = ob.Program.black_box(
        lambda x: [(x[0] - 3) ** 2, x[0] + x[1]], [-5, 1], [5, 1], constraint_bounds=[(None, 2)]
    )
    assert named(name).solve(program).x == pytest.approx([1, 1], abs=1e-6)


def test_a_parameter_belongs_to_its_method(named):
    program = cases.hillside().program
    assert named("mma").solve(program, Settings({"inner_maxeval": 5, "xtol_abs": [0, 0]})).status == "success"
    with pytest.raises(ob.InputError, match="no option 'inner_maxeval'"):
        named("bobyqa").solve(program, Settings({"inner_maxeval": 5}))


def test_cma_leaves_the_folder_and_the_global_generator_alone(named, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    named("cma").solve(VALLEY, Settings({"maxiter": 3, "CMA_elitist": "initial"}))
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert not list(tmp_path.iterdir())
