"""What every backend promises about options, printing, counts, the clock and Ctrl-C."""

import os
import signal
import threading
import time
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.conformance import cases

HIGHS = ("highs", "pyomo:highs")
MATRIX_SOLVERS = (*HIGHS, "clarabel", "osqp", "scs", "piqp")
WITHOUT_DUALS = ("scip", "scipy:cobyqa", "scipy:l-bfgs-b", "scipy:nelder-mead")
# The option that limits iterations, and one with a value of the right type that the library refuses.
ITERATIONS = {
    **dict.fromkeys(HIGHS, "simplex_iteration_limit"),
    "scip": "limits/nodes",
    "scs": "max_iters",
    "casadi:uno": "max_iterations",
    "scipy:root": "maxfev",
    "eneev": "max_iter",
}
BY_LIBRARY = {"pygmo": "gen", "scipy": "maxiter", "cma": "maxiter", "nlopt": "maxeval"}
OUT_OF_RANGE = [
    ("casadi:ipopt", {"mu_strategy": "eager"}),
    ("casadi:ipopt", {"tol": -1}),
    ("casadi:ipopt", {"linear_solver": "ma57"}),
    ("cyipopt", {"mu_strategy": "eager"}),
    ("casadi:bonmin", {"algorithm": "eager"}),
    ("casadi:uno", {"preset": "eager"}),
    ("casadi:uno", {"globalization_mechanism": "eager"}),
    ("casadi:sqpmethod", {"qpsol": "eager"}),
    ("casadi:sqpmethod", {"qpsol_options": {"eager": 1}}),
    ("clarabel", {"direct_solve_method": "eager"}),
    ("clarabel", {"max_iter": -1}),
    ("highs", {"presolve": "eager"}),
    ("scip", {"limits/gap": -1}),
    ("osqp", {"alpha": 5}),
    ("osqp", {"solver_type": "eager"}),
    ("scs", {"alpha": 5}),
    ("scs", {"linear_solver": "eager"}),
    ("piqp", {"tau": 5}),
    ("piqp", {"kkt_solver": "eager"}),
    ("nlopt:cobyla", {"initial_step": 0}),
    ("nlopt:cobyla", {"xtol_abs": [1, 2, 3]}),
    ("nlopt:slsqp", {"constraint_tol": -1}),
    ("scipy:cobyqa", {"initial_tr_radius": -1}),
    ("cma", {"sigma0": 0}),
    ("cma", {"tolstagnation": "print(1)"}),
    ("eneev", {"division": 2}),
    ("scipy:root", {"method": "eager"}),
    ("scipy:trust-constr", {"factorization_method": "eager"}),
    ("scipy:differential-evolution", {"strategy": "eager"}),
    ("pygmo:sade", {"variant": 99}),
    ("pygmo:sade", {"population": 2}),
    ("pygmo:nsga2", {"population": 3}),
    ("pygmo:mbh", {"population": -1}),
]


def iteration_option(backend):
    return ITERATIONS.get(backend.name) or BY_LIBRARY.get(backend.library, "max_iter")


def test_a_native_option_takes_effect(backend, program):
    options = {iteration_option(backend): 1} | ({"polish": False} if backend.seeded else {})
    if backend.name in HIGHS:
        program = cases.laborious()[0]
    if backend.name == "scip":
        program, options = cases.rosenbrock().program, {"limits/nodes": 0}
    if backend.name == "casadi:bonmin":
        program, options = cases.mixed_integer().program, {"node_limit": 0}
    outcome = backend.solve(program, Settings(options))
    assert (outcome.iterations or 0) <= 2
    assert outcome.status == "limit"


def test_a_misspelled_option_gets_the_nearest_name(backend, program):
    name = iteration_option(backend)
    with pytest.raises(ob.InputError, match=f"no option '{name}s'. Did you mean '{name}'"):
        backend.solve(program, Settings({f"{name}s": 5}))


@pytest.mark.parametrize("value", ["many", 2.5, True, None, [3], float("nan"), float("inf"), 10**30])
def test_a_value_of_the_wrong_type_is_refused(backend, program, value):
    name = iteration_option(backend)
    with pytest.raises(ob.InputError, match=f"'{name}' of {backend.name} must be a whole number"):
        backend.solve(program, Settings({name: value}))


@pytest.mark.parametrize(("name", "options"), OUT_OF_RANGE, ids=str)
def test_a_value_that_the_library_refuses_is_an_input_error(name, options, named, capfd):
    program = (cases.linear if name in MATRIX_SOLVERS else cases.equations)().program
    with pytest.raises(ob.InputError, match=next(iter(options))):
        named(name).solve(program, Settings(options))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["ipopt", "cyipopt"])
def test_an_option_file_in_the_folder_is_ignored(name, named, tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    monkeypatch.chdir(tmp_path)
    assert named(name).solve(cases.rosenbrock().program).status == "success"


def test_options_do_not_outlast_their_solve(named):
    ipopt, program = named("ipopt"), cases.rosenbrock().program
    assert ipopt.solve(program, Settings({"max_iter": np.int64(1)})).status == "limit"
    assert ipopt.solve(program).status == "success"


@pytest.mark.slow
def test_verbose_prints_and_counts_are_reported(backend, program, capfd):
    options = {iteration_option(backend): 3, "polish": False} if backend.seeded else {}
    outcome = backend.solve(program, Settings(options, verbose=True))
    assert capfd.readouterr().out
    if backend.name != "casadi:bonmin" and backend.library != "nlopt":  # they count none
        assert outcome.iterations >= 1
    if backend.name not in (*MATRIX_SOLVERS, "scip"):
        assert outcome.evaluations >= 1
    if backend.name not in (*HIGHS, "casadi:bonmin", "scip", "osqp", "scs", "piqp"):
        if backend.library != "nlopt" and backend.name != "scipy:cobyqa":  # theirs is by evaluation
            assert abs(len(outcome.history) - outcome.iterations) <= 1
        last = 0 if backend.equations_only else program.evaluate(outcome.x)[0][0]
        assert outcome.history[-1] == pytest.approx(last, abs=1e-6)


def test_the_dual_is_the_slope_of_the_optimum_whichever_way_it_is_posed(backend):
    if backend.seeded or backend.library == "nlopt" or backend.name in WITHOUT_DUALS:
        pytest.skip("it returns no duals")
    for sense in (1, -1):
        model = ob.Model()
        x = model.variable("x", 2, bounds=(-9, 9), guess=0.5)
        model.subject_to(x[0] + x[1] == 2, name="sum")
        model.subject_to(x[0] - x[1] == 0)
        (model.minimize if sense == 1 else model.maximize)(3 * x[0])
        assert ob.solve(model, solver=backend.name).duals["sum"] == pytest.approx(1.5, abs=1e-6)


def endless(backend):
    """A program and options on which the backend would work for a minute or more."""
    if backend.constraints in ("none", "inequalities"):
        return ob.Program.black_box(lambda x: time.sleep(0.02) or x @ x, np.zeros(300), 9), {}
    if backend.name in ("osqp", "scs"):
        return cases.laborious()[0], {iteration_option(backend): 10**9, "eps_abs": 1e-300, "eps_rel": 0}
    if backend.seeded or backend.library in ("scipy", "nlopt"):

        def slow(x):
            time.sleep(0.02)
            return np.exp(x) + x.sum()

        rows = [(5, 5)] * 300
        return ob.Program.black_box(slow, np.zeros(300), 9, objectives=0, constraint_bounds=rows), {}
    model = ob.Model()
    if backend.integers:  # the market split of Cornuejols and Dawande (1999)
        weights = np.random.default_rng(0).integers(0, 100, (5, 40))
        x, miss = (
            model.variable("x", 40, bounds=(0, 1), integer=True),
            model.variable("miss", 5, bounds=(0, 99)),
        )
        model.subject_to(ca.DM(weights) @ x + miss == ca.DM(weights.sum(axis=1) // 2))
        model.minimize(ca.sum1(miss))
        return model.program(), {}
    x = model.variable("x", 1400, guess=-1.2)
    model.minimize(1e4 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x[:-1]))
    return model.program(), {iteration_option(backend): 10**6}


def without_interior_points(backend):
    if backend.name in ("clarabel", "piqp"):
        pytest.skip("it ends within its few hundred iterations on anything small enough for a test")


@pytest.mark.slow
def test_the_time_limit_ends_a_long_solve(backend):
    without_interior_points(backend)
    program, options = endless(backend)
    outcome = backend.solve(program, Settings(options, time_limit_s=0.3))
    assert outcome.status == "limit"
    assert outcome.x is not None or backend.integers


@pytest.mark.slow
def test_ctrl_c_gets_through(backend):
    without_interior_points(backend)
    program, options = endless(backend)
    backend.solve(program, Settings(options, time_limit_s=1e-3))  # imports and builds
    press = threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT])
    press.start()
    started = time.perf_counter()
    try:
        with pytest.raises(KeyboardInterrupt):
            backend.solve(program, Settings(options, time_limit_s=30))
    finally:
        press.cancel()
    assert time.perf_counter() - started < 25, "it ran on to its time limit"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_bonmin_returns_no_point_before_it_has_an_integer_one(named):
    bonmin = named("bonmin")
    program, _ = endless(bonmin)
    exact = replace(program, upper=np.where(program.integer, 1.0, 0.0))
    outcome = bonmin.solve(exact, Settings(time_limit_s=0.05))
    assert (outcome.status, outcome.x) == ("limit", None)


def test_a_limit_returns_the_best_feasible_point_not_the_last(named):
    case = cases.circle()
    outcome = named("sqpmethod").solve(
        replace(case.program, guess=np.array([0.5, 0])), Settings({"max_iter": 2})
    )
    assert outcome.status == "limit"
    assert outcome.x @ outcome.x <= 1 + 1e-9
