"""Runs from several threads."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import orbitbench as ob
from orbitbench.solvers.support.capture import captured

PATIENCE_S = 120


def on_threads(function, values):
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(function, values, timeout=PATIENCE_S))


def at_least(least=1.0):
    model = ob.Model()
    x = model.variable("x", bounds=(0, 100))
    model.subject_to(x >= model.parameter("least", least))
    model.minimize(2 * x)
    return model


@pytest.mark.parametrize("solver", [None, "pyomo:highs"])
def test_many_models(solver):
    found = on_threads(lambda k: ob.solve(at_least(k), solver=solver).objective, range(40))
    assert found == pytest.approx([2 * k for k in range(40)])


@pytest.mark.parametrize("solver", ["clarabel", "ipopt", "slsqp"])
def test_one_model_with_other_parameters_on_each_thread(solver):
    model = at_least()
    found = on_threads(
        lambda k: ob.solve(model, solver=solver, overrides={"least": k}).objective, range(1, 41)
    )
    assert found == pytest.approx([2 * k for k in range(1, 41)])


def test_one_pyomo_model_whose_parameters_are_set_for_a_while():
    model = pyo.ConcreteModel()
    model.x, model.least = pyo.Var(), pyo.Param(initialize=0, mutable=True)
    model.limit, model.cost = pyo.Constraint(expr=model.x >= model.least), pyo.Objective(expr=model.x)
    found = on_threads(lambda k: ob.solve(model, overrides={"least": k}).objective, range(20))
    assert (found, model.least.value) == (pytest.approx(range(20)), 0)


@pytest.mark.slow
def test_a_function_may_wait_for_threads_that_solve():
    inner = at_least()

    def cost(x):
        parts = on_threads(lambda k: ob.solve(inner, overrides={"least": k}).objective, [1, 2])
        return (x[0] - 1) ** 2 + sum(parts)

    program = ob.Program.from_callbacks(cost, [0], gradient=lambda x: 2 * (x - 1), hessian=lambda x: 2)
    assert ob.solve(program, solver="ipopt").objective == pytest.approx(6)


@pytest.mark.parametrize("is_daemon", [False, True])
def test_other_threads_are_heard_while_a_library_is_silenced(capfd, is_daemon):
    may_speak = threading.Event()

    def speak():
        may_speak.wait()
        print("mine", flush=True)
        if not is_daemon:
            os.write(1, b"direct")

    thread = threading.Thread(target=speak, daemon=is_daemon)
    thread.start()
    with captured() as text:
        print("library")
        may_speak.set()
        thread.join()
    assert (capfd.readouterr().out, text.getvalue()) == ("mine\n" + "direct" * (not is_daemon), "library\n")
