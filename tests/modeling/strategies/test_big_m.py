"""Models with a large penalty or a big M get their right value."""

from itertools import product

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

import orbitbench as ob
from orbitbench.modeling.expressions.affine import linear_form
from orbitbench.modeling.reductions.tightening import tighten


def penalty_model(penalty, cost=1.0, integer=False):
    model = ob.Model()
    a, b = (model.variable(name, bounds=(0, 10), integer=integer) for name in "ab")
    short = model.variable("s", bounds=(0, None))
    model.subject_to(a + b + short >= 5)
    model.minimize(2 * cost * a + cost * b + penalty * short)
    return model


def plant_model(big_m, price=1):
    model = ob.Model()
    on = model.variable("on", bounds=(0, 1), integer=True)
    made, bought = (model.variable(name, bounds=(0, None)) for name in ("f", "buy"))
    model.subject_to([made + bought >= 5, made <= big_m * on])
    model.minimize(10 * on + price * made + 10 * bought)
    return model


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(("penalty", "cost"), [(1e8, 0.01), (1e9, 1), (1e12, 1), (1e4, 1e-8)])
def test_a_penalty_does_not_hide_the_small_costs(penalty, cost, integer):
    result = ob.solve(penalty_model(penalty, cost, integer))
    assert (result.status, result.objective) == ("solved", pytest.approx(5 * cost, abs=0, rel=1e-6))
    assert (result.optimality, result.bound_kind) == ("global", "claimed" if integer else "proven")


@pytest.mark.parametrize("solver", ["slsqp", "ipopt", "clarabel"])
def test_five_is_not_near_zero(solver):
    result = ob.solve(penalty_model(1e9), solver=solver)
    assert (result.status, result.objective) == ("solved", pytest.approx(5, rel=1e-5))
    assert "zero" not in result.message


@pytest.mark.parametrize("solver", [None, "bonmin"])
@pytest.mark.parametrize("big_m", [1e7, 1e9, 1e12, 1e16])
@pytest.mark.parametrize("price", [1, 0])
def test_a_big_m_lets_nothing_through(big_m, price, solver):
    result = ob.solve(plant_model(big_m, price), solver=solver)
    assert (result.status, result.objective) == ("solved", pytest.approx(10 + 5 * price))
    assert solver or result.optimality == "global"


def test_a_leak_is_branched_on():
    result = ob.solve(plant_model(1e9), without=["tighten", "scale"])
    assert (result.objective, result.bound) == (pytest.approx(15), pytest.approx(15))
    assert "fix-integers" in result.steps


def test_the_steps_are_named_and_can_be_left_out():
    model = plant_model(1e9)
    assert "tighten" in ob.solve(model).steps
    assert ob.solve(model, without=["tighten", "fix-integers", "scale"]).status == "rejected"


def test_a_big_m_beyond_what_solvers_take_is_lowered():
    model = ob.Model()
    on, flow = model.variable("on", bounds=(0, 1), integer=True), model.variable("f", bounds=(0, None))
    model.subject_to([flow <= 5, flow <= 1e16 * on])
    model.maximize(flow - on)
    result = ob.solve(model)
    assert (result.objective, "tighten" in result.steps) == (pytest.approx(4), True)


@given(st.integers(0, 10_000))
def test_tightening_keeps_the_optimum_for_each_choice_of_the_integers(seed):
    random = np.random.default_rng(seed)
    model = ob.Model()
    on, x = model.variable("on", 2, bounds=(0, 1), integer=True), model.variable("x", 2, bounds=(-3, 3))
    for switch in (on[0], 1 - on[1], on[1]):
        row = ca.dot(ca.DM(random.normal(size=2)), x) + random.normal()
        model.subject_to(row <= 1e6 * switch if random.random() < 0.5 else row >= -1e6 * switch)
    model.minimize(ca.dot(ca.DM(random.normal(size=2)), x))
    program = model.program()
    tight = tighten(program)
    for switches in product((0, 1), repeat=2):
        assert least(tight, switches) == pytest.approx(least(program, switches), abs=1e-6)


def least(program, switches):
    form = linear_form(program)
    rows = LinearConstraint(
        form.matrix, program.constraint_lower - form.shift, program.constraint_upper - form.shift
    )
    found = milp(form.cost, constraints=rows, bounds=([*switches, -3, -3], [*switches, 3, 3]))
    return found.fun if found.success else np.inf
