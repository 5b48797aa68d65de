"""SCIP: global optima, the statement of each operation, either-or rows, and how an open gap ends."""

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.conformance import cases
from orbitbench.solvers.registry import SCIP_OPERATIONS

pytest.importorskip("pyscipopt")

EXPRESSIONS = {
    "sums": lambda a, b: (2 * a - b) * (-a + 3) + a / 4,
    "quotients": lambda a, b: a / b + 1 / a,
    "powers": lambda a, b: (a - b) ** 2 + a**1.5 + 2**b + ca.sqrt(a) + ca.hypot(a, b),
    "exponentials": lambda a, b: ca.exp(a) + ca.expm1(b) + ca.log(a) + ca.log1p(b),
    "circular": lambda a, b: ca.sin(a) + 2 * ca.cos(b) + ca.tan(a),
    "hyperbolic": lambda a, b: ca.sinh(a) + 2 * ca.cosh(b) + ca.tanh(a),
    "kinks": lambda a, b: ca.fabs(a - b) + 2 * ca.fmin(a, b) + 5 * ca.fmax(a, b),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_each_operation_has_its_value(name, named):
    model = ob.Model()
    x = model.variable("x", 2, bounds=([0.7, 1.3], [0.7, 1.3]))
    model.maximize(EXPRESSIONS[name](x[0], x[1]) * model.parameter("factor", 3.0))
    program = model.program()
    outcome = named("scip").solve(program)
    assert outcome.bound == pytest.approx(program.evaluate(program.lower)[0][0], rel=1e-6)


def test_every_declared_operation_can_be_stated():
    from orbitbench.solvers.backends.branching.scip_model import FUNCTIONS, SUMS

    assert set(SCIP_OPERATIONS) == {*FUNCTIONS, *SUMS, "constpow"}


@pytest.mark.parametrize(
    ("function", "word"),
    [
        (ca.atan, "atan"),
        (lambda a: a**a, "variable exponent"),
        (lambda a: ca.if_else(a > 2, a, 1), "if_else"),
    ],
)
def test_what_it_cannot_state_is_refused_by_name_and_goes_to_bonmin(function, word):
    model = ob.Model()
    model.minimize(function(model.variable("n", bounds=(1, 3), integer=True)))
    result = ob.solve(model, solver="scip")
    assert result.status == "unsupported"
    assert word in result.message
    assert ob.solve(model).solver == "casadi:bonmin"


def test_a_deep_graph_of_shared_expressions_is_not_copied(named):
    model = ob.Model()
    state = model.variable("x", bounds=(0.5, 0.5))
    for _ in range(60):
        state = state - 0.01 * ca.sin(state) * state
    model.minimize(state)
    program = model.program()
    assert named("scip").solve(program).bound == pytest.approx(
        program.evaluate(program.lower)[0][0], rel=1e-5
    )


def wells():
    """The guess lies in a well that is not the deepest."""
    model = ob.Model()
    x, n = model.variable("x", bounds=(-6, 6), guess=5), model.variable("n", bounds=(0, 3), integer=True)
    model.minimize(0.1 * x**2 - ca.cos(3 * x) + (n - 1.2) ** 2)
    return model


def test_the_global_optimum_comes_with_its_bound():
    result = ob.solve(wells())
    assert (result.solver, result.status, result.objective) == ("scip", "solved", pytest.approx(-0.96))
    assert result.bound == pytest.approx(-0.96, abs=1e-5)


def test_a_switch_turns_off_a_variable_that_has_no_bounds():
    model = ob.Model()
    x, on = model.variable("x", 3), model.variable("on", 3, bounds=(0, 1), integer=True)
    model.subject_to(x * (1 - on) == 0)
    model.subject_to(ca.sum1(on) <= 1)
    model.subject_to(x[0] + 2 * x[1] - 4 * x[2] == 8e8)
    model.minimize(ca.norm_1(x))
    result = ob.solve(model, solver="scip", mode="raw")
    assert result.status == "solved"
    assert result.solution["x"] == pytest.approx([0, 0, -2e8])


def test_switches_bound_a_program_whose_relaxation_has_no_optimum():
    model = ob.Model()
    x, on = model.variable("x", 2, bounds=(0, None)), model.variable("on", 2, bounds=(0, 1), integer=True)
    model.subject_to(x * (1 - on) == 0)
    model.subject_to(ca.sum1(on) <= 1)
    model.subject_to(x[0] - x[1] <= 3)
    model.subject_to(x[1] - x[0] <= 5)
    model.maximize(x[0] + x[1])
    result = ob.solve(model)
    assert (result.status, result.objective) == ("solved", pytest.approx(5))


def test_a_gap_that_stays_open_ends_as_a_local_optimum_unless_the_limit_is_the_users(monkeypatch):
    from orbitbench.solvers.backends.branching.scip import NONLINEAR

    model = ob.Model()
    x, n = model.variable("x", 3, guess=0.3), model.variable("n", bounds=(0, 3), integer=True)
    model.minimize(ca.sumsqr(ca.sin(x * x[[1, 2, 0]] + n) - x) + ca.cos(x[0] * x[1]) + 0.1 * x[0] * x[2])
    monkeypatch.setitem(NONLINEAR, "limits/stallnodes", 5)
    result = ob.solve(model)
    assert (result.status, result.calls[0].status) == ("solved", "limit")
    assert "a better one may exist" in result.message
    assert ob.solve(model, solver_options={"limits/stallnodes": 5}).status == "limit"


def test_options_may_be_written_as_in_a_settings_file(named):
    written = {"limits/gap": "1e-3", "lp/presolving": "FALSE", "misc/usesymmetry": 0, "limits/nodes": 2**40}
    written |= {"branching/preferbinary": 1, "lp/initalgorithm": "p"}
    outcome = named("scip").solve(cases.mixed_integer().program, Settings(written))
    assert outcome.status == "success"
    assert (outcome.options["limits/gap"], outcome.options["lp/presolving"]) == (1e-3, False)


def test_only_a_linear_program_is_proven_unbounded(named):
    assert named("scip").solve(cases.unbounded()[0]).status == "unbounded"
    model = ob.Model()
    model.maximize(model.variable("x") ** 3)
    assert named("scip").solve(model.program()).status in ("failed", "limit")


def test_a_nonconvex_program_is_proven_infeasible():
    model = ob.Model()
    x = model.variable("x", 2, bounds=(-1, 1))
    model.subject_to(x[0] * x[1] == np.sqrt(2))
    model.minimize(x[0])
    assert ob.solve(model, solver="scip").status == "infeasible"
