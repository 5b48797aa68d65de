from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.modeling.expressions.affine import linear_form
from orbitbench.modeling.program import Symbolic


def posed(objective, row=None, bounds=(None, 1), p=2.0):
    model = ob.Model()
    x, p = model.variable("x", 3, guess=[0.3, 0.6, 0.9]), model.parameter("p", p)
    if row:
        model.subject_to(row(x, p), "row", bounds=bounds)
    model.minimize(objective(x, p))
    return model.program()


OBJECTIVES = {
    "linear": [
        lambda x, p: 0,
        lambda x, p: ca.sin(p) * x[0] - x[1] / p + ca.floor(p),
    ],
    "conic": [
        lambda x, p: ca.sumsqr(x - p),
        lambda x, p: x[0] ** 2 + x[0] * x[1] + x[1] ** 2,
        lambda x, p: x[0] ** 2 - 2 * x[0] * x[1] + x[1] ** 2,
        lambda x, p: p * ca.norm_2(x) + ca.norm_1(x - 1),
        lambda x, p: ca.hypot(x[0], x[1] - p),
        lambda x, p: ca.sqrt(x[0] ** 2 + 2 * x[0] + 3),
    ],
    "smooth": [
        lambda x, p: x[0] * x[1],
        lambda x, p: x[0] ** 2 - 2.001 * x[0] * x[1] + x[1] ** 2,
        lambda x, p: x[0] ** 2 - 1e-20 * x[1] ** 2,
        lambda x, p: -ca.norm_2(x),
        lambda x, p: (1 - p) * ca.sumsqr(x),
        lambda x, p: ca.sqrt(x[0] ** 2 - 0.01),
        lambda x, p: ca.sqrt(x[0] ** 2 + x[1]),
        lambda x, p: ca.sqrt(x[0]),
        lambda x, p: 1 / x[0],
        lambda x, p: x[0] + ca.floor(x[1]),
        lambda x, p: x[0] + (x[1] > 0),
        lambda x, p: ca.if_else(x[0] > 0, x[1], x[2]),
        lambda x, p: ca.fmin(x[0], x[1]),
        lambda x, p: ca.fabs(ca.fabs(x[0]) - 1),
    ],
}


@pytest.mark.parametrize(
    ("kind", "objective"), [(k, each) for k, all_ in OBJECTIVES.items() for each in all_]
)
def test_the_kind_of_an_objective(kind, objective):
    assert posed(objective).kind == kind


@pytest.mark.parametrize("step", [ca.ceil, ca.sign, ca.logic_not, lambda v: ca.fmod(v, 2), lambda v: v == 1])
@pytest.mark.parametrize("called", [False, True])
def test_a_step_that_derivatives_miss_is_not_linear(step, called):
    v = ca.SX.sym("v")
    function = ca.Function("step", [v], [step(v)], {"never_inline": called})
    assert posed(lambda x, p: x[0], lambda x, p: x[0] + function(x[1])).kind == "smooth"


@pytest.mark.parametrize(
    ("sign", "bounds", "kind"),
    [
        (1, (None, 1), "conic"),
        (-1, (-1, None), "conic"),
        (1, (1, None), "smooth"),
        (-1, (None, -1), "smooth"),
        (1, (1, 1), "smooth"),
        (1, (0.5, 1), "smooth"),
    ],
)
@pytest.mark.parametrize("curve", [ca.norm_2, ca.sumsqr])
def test_a_curved_row_is_conic_only_on_its_convex_side(curve, sign, bounds, kind):
    assert posed(lambda x, p: x[0], lambda x, p: sign * curve(x), bounds).kind == kind


def test_the_kind_follows_the_parameters_of_a_shared_body():
    convex = posed(lambda x, p: p * ca.sumsqr(x))
    kinds = [replace(convex, parameters=np.array([p])).kind for p in (1.0, -1.0, 3.0)]
    assert kinds == ["conic", "smooth", "conic"]


def test_a_matrix_graph_is_read_too():
    x = ca.MX.sym("x", 3)
    body = Symbolic(x, ca.MX.sym("p"), ca.norm_2(x), ca.MX(0, 1))
    assert replace(posed(lambda x, p: 0), body=body).kind == "conic"


@given(st.integers(0, 10**6), st.integers(1, 60))
def test_the_linear_form_gives_the_programs_values(seed, size):
    random, model = np.random.default_rng(seed), ob.Model()
    x, p = model.variable("x", size), model.parameter("p", random.normal())
    matrix = random.normal(size=(4, size)) * (random.random((4, size)) < [[0.1], [0.1], [1], [0.5]])
    model.subject_to(ca.DM(matrix) @ x + p * x[0] + p, bounds=(0, 1))
    model.maximize(p * ca.sum1(x) + 7)
    form, point = linear_form(model.program()), random.normal(size=size)
    f, g = model.program().evaluate(point)
    assert form.cost @ point + form.offset == pytest.approx(f[0])
    assert form.matrix @ point + form.shift == pytest.approx(g)


def test_only_a_linear_program_has_a_linear_form():
    with pytest.raises(ValueError, match="conic program"):
        linear_form(posed(lambda x, p: ca.sumsqr(x)))


@pytest.mark.parametrize("seed", range(30, 50))
def test_the_cone_form_has_the_optimum_and_duals_of_the_expressions(seed):
    """Clarabel sees only the cone form, and Ipopt only the expressions.

    A quarter of these break Clarabel at the accuracy that it is asked for first.
    """
    random, model = np.random.default_rng(seed), ob.Model()
    x = model.variable("x", 4, bounds=(-3, 3), guess=0.1)
    a, b, c = (ca.DM(random.normal(size=shape)) for shape in [(6, 4), (2, 4), (4, 4)])
    model.subject_to(ca.bilin(b.T @ b, x, x) + x[0] <= 0.5)
    model.subject_to(2 - ca.norm_2(c @ x + 0.1) >= x[1])
    model.minimize(ca.norm_2(a @ x - random.normal(0, 5, 6)) + ca.bilin(c.T @ c, x, x) / 50 + x[2])
    cone, smooth = ob.solve(model, solver="clarabel"), ob.solve(model, solver="ipopt")
    assert (cone.status, smooth.status) == ("solved", "solved")
    assert cone.objective == pytest.approx(smooth.objective, rel=1e-7)
    assert cone.duals == pytest.approx(smooth.duals, abs=1e-3)


@pytest.mark.parametrize(
    ("objective", "rows", "bounds", "is_system"),
    [(0, 1, (1, 1), True), (1, 1, (1, 1), False), (1, 3, (1, 1), True), (0, 3, (0, 1), False)],
)
def test_a_system_of_equations_leaves_nothing_to_optimize(objective, rows, bounds, is_system):
    program = posed(lambda x, p: objective * x[0], lambda x, p: x[:rows] ** 3, bounds)
    assert program.is_system_of_equations == is_system


def test_a_black_box_starts_in_the_middle_or_at_the_bound_nearest_zero():
    program = ob.Program.black_box(sum, [0, 2, -np.inf], [4, np.inf, np.inf])
    assert program.guess.tolist() == [2, 2, 0]
    assert program.kind == "black-box"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"function": 3}, "function"),
        ({"upper": [1, 1, 1]}, "upper"),
        ({"lower": "low"}, "lower"),
        ({"upper": [1, np.nan]}, "upper"),
        ({"guess": [0, 0, 0]}, "guess"),
        ({"guess": np.inf}, "guess"),
        ({"integer": [True] * 3}, "integer"),
        ({"objectives": -1}, "objectives"),
        ({"constraint_bounds": [(0, 1, 2)]}, "constraint_bounds"),
        ({"lower": [], "upper": []}, "lower"),
    ],
)
def test_a_malformed_black_box_is_an_input_error(changes, cause):
    with pytest.raises(ob.InputError, match=cause):
        ob.Program.black_box(**{"function": sum, "lower": [0, 0], "upper": 1} | changes)


def test_none_is_no_bound_in_a_black_box():
    program = ob.Program.black_box(sum, [0, None], None, constraint_bounds=[(None, 1), (0, None)])
    assert (program.lower.tolist(), program.upper.tolist()) == ([0, -np.inf], [np.inf, np.inf])
    assert program.violation(np.array([3.0, -1])).tolist() == [2, 1]


def test_holding_integers_leaves_the_rest_free():
    held = ob.Program.black_box(sum, [0, 0], 5, integer=[True, False]).with_integers_held(
        np.array([1.8, 1.8])
    )
    assert (held.lower.tolist(), held.upper.tolist(), held.has_integers) == ([2, 0], [2, 5], False)


def test_an_outcome_gives_variables_and_duals_by_name():
    program = posed(lambda x, p: x[0], lambda x, p: x[0])
    outcome = ob.Outcome("limit", np.arange(3.0), np.array([2.0]), program=program)
    assert outcome["x"].tolist() == [0, 1, 2]
    assert outcome.dual("row") == 2
    assert replace(outcome, program=replace(program, maximize=True)).dual("row") == -2
    assert replace(outcome, multipliers=None).dual("row") is None


@pytest.mark.parametrize(
    ("claim", "x", "ending"),
    [("success", None, "failed"), ("limit", None, "limit"), ("infeasible", np.zeros(1), "infeasible")],
)
def test_an_outcome_with_no_point_ends_the_formulation(claim, x, ending):
    with pytest.raises(ob.Stopped) as stop:
        _ = ob.Outcome(claim, x).point
    assert stop.value.status == ending
