import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.modeling.kkt.assessment import assess
from orbitbench.user_models.plain.checker import check
from orbitbench.user_models.plain.solution import ModelSolution


def failed(found):
    return {residual.name for residual in found.residuals if not residual.passed}


def posed(objective, relation=None, size=2, **declared):
    model = ob.Model()
    x = model.variable("x", size, **declared)
    model.minimize(objective(x))
    if relation:
        model.subject_to(relation(x), name="c")
    return model


def at(model, x, multipliers=None, **claims):
    with np.errstate(all="ignore"):
        duals = None if multipliers is None else np.array(multipliers, float)
        return assess(model.program(), np.array(x, float), duals, **claims)


@pytest.fixture(scope="module")
def plan():
    """The optimum is 36 at (2, 6), with the duals (0, 1.5, 1)."""
    model = ob.Model()
    x = model.variable("x", 2, bounds=(0, None))
    model.subject_to([x[0] <= 4, 2 * x[1] <= 12, 3 * x[0] + 2 * x[1] <= 18], name="c")
    model.maximize(3 * x[0] + 5 * x[1])
    return ob.solve(model)


def test_multipliers_prove_the_bound(plan):
    assert (plan.objective, plan.bound, plan.bound_kind) == (pytest.approx(36), pytest.approx(36), "proven")


@pytest.mark.parametrize(
    ("change", "residual"),
    [
        ({"variables": {"x": [2.001, 6]}}, "constraints"),
        ({"variables": {"x": [-0.001, 6]}}, "bounds"),
        ({"variables": {"x": [np.nan, 6]}}, "objective"),
        ({"variables": {"x": [2, 6, 0]}}, "shape"),
        ({"variables": {"y": [2, 6]}}, "shape"),
        ({"duals": {"c": [0, 1.5]}}, "shape"),
    ],
)
def test_a_spoiled_solution_is_refused(plan, change, residual):
    found = check(plan.instance, plan.solution.model_copy(update=change))
    assert residual in failed(found)
    assert found.bound is None


@pytest.mark.parametrize(
    "change",
    [
        {"duals": {"c": [0, 1.5, 1.01]}},
        {"duals": {"c": [0, -1.5, -1]}},
        {"duals": {"c": [0, np.nan, 1]}},
        {"duals": {"c": [3, 2.5, 0]}},
        {"duals": {"c": [0, 0, 0]}, "bound_duals": {"x": [3, 5]}},
        {"duals": None, "bound_duals": None},
    ],
)
def test_wrong_duals_cost_only_themselves(plan, change):
    found = check(plan.instance, plan.solution.model_copy(update=change))
    assert (found.optimality, found.bound) == ("global", pytest.approx(36))
    assert found.refutes_duals == (change["duals"] is not None)


@pytest.mark.parametrize("duals", [{}, {"duals": None, "bound_duals": None}], ids=["with", "without"])
@pytest.mark.parametrize("point", [[1, 1], [1.99, 6]])
def test_a_worse_point_is_only_feasible(plan, point, duals):
    change = {"variables": {"x": point}, "solver_bound": 8, **duals}
    found = check(plan.instance, plan.solution.model_copy(update=change))
    assert (found.optimality, found.bound, found.bound_kind) == ("feasible", pytest.approx(36), "proven")
    assert f"{36 - found.objective:.3g}" in found.shortfall


def test_integers_are_whole_before_a_large_coefficient_sees_them():
    model = posed(lambda x: x[1] - x[0], lambda x: x[0] <= 1e7 * x[1], bounds=(0, 5), integer=[False, True])
    assert at(model, [5, 1], solver_bound=-4).bound == -4
    assert failed(at(model, [5, 0.5])) == {"integrality", "constraints"}
    assert failed(at(model, [5, 5e-7])) == {"constraints"}
    assert at(model, [5, 1], solver_bound=-3.9).bound is None
    assert at(model, [4, 1], solver_bound=-3).is_improvable


@given(st.integers(-8, 8), st.integers(-8, 8), st.integers(-8, 8))
def test_the_verdict_does_not_depend_on_units(x_power, g_power, f_power):
    length, row, cost = 10.0**x_power, 10.0**g_power, 10.0**f_power
    model = posed(lambda x: cost * ca.sum1(x / length), lambda x: row * ca.sumsqr(x / length) <= 2 * row)
    best, dual = -length * np.ones(2), [-cost / row / 2]
    assert at(model, best * (1 + 1e-9), dual).passed
    assert "constraints" in failed(at(model, best * 1.001, dual))
    assert at(model, 2**0.5 * -length * np.array([0.7, 0.51**0.5]), dual).is_improvable


@pytest.mark.parametrize("point", [[0, 0], [5e-4, 1.1e-3]])
def test_a_tiny_right_hand_side_is_not_rounding(point):
    can = posed(lambda x: x[0] * ca.sum1(x), lambda x: ca.pi * x[0] ** 2 * x[1] >= 1e-9, bounds=(0, 10))
    assert "constraints" in failed(at(can, point))


@pytest.mark.parametrize("relation", [lambda x: x[0] * x[1] == 0, lambda x: 1e4 * x[0] == 1e4 * x[1]])
def test_rounding_around_zero_is_tolerated(relation):
    model = posed(ca.sumsqr, relation)
    assert at(model, [1e-9, 2e-9]).is_feasible
    assert not at(model, [0.01, 0.02]).is_feasible


def test_a_slope_that_only_looks_small_is_not_stationary():
    model = posed(lambda x: (x[0] / 7e6 - 1) ** 2 + (x[1] / 2e-5 - 1) ** 2)
    assert at(model, [0, 2e-5], []).is_improvable
    assert at(model, [7e6, 2e-5], []).passed


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        (lambda x: ca.norm_2(x) + 0.9 * x[0], [0, 0]),
        (lambda x: ca.fmax(ca.sumsqr(x), ca.sumsqr(x - 2)), [1, 1]),
        (lambda x: ca.fabs(ca.sin(x[0])) + ca.fabs(x[1] - 1) + x[1] / 2, [0, 1]),
    ],
)
def test_an_optimum_at_a_kink(objective, best):
    assert at(posed(objective), best, []).passed
    assert not at(posed(objective), np.add(best, [1e-2, -1e-2]), []).passed


def test_a_kink_on_a_constraint_needs_no_multipliers():
    model = posed(lambda x: ca.fabs(x[0] - 1) + ca.exp(x[1]) / 4, lambda x: x[1] >= ca.sin(x[0] - 1))
    assert at(model, [1, 0]).is_stationary
    assert at(model, [1.1, np.sin(0.1)]).is_improvable


def test_a_kink_that_is_no_optimum():
    assert not at(posed(lambda x: ca.norm_2(x) + 1.1 * x[0]), [0, 0], []).passed
    assert not at(posed(lambda x: ca.fmax(x[0], 2 * x[0]) + x[1] ** 4), [0, 0], []).passed


def test_a_local_optimum_has_no_bound():
    found = at(posed(lambda x: -ca.sumsqr(x), bounds=(-1, 2)), [-1, -1], [])
    assert (found.passed, found.bound) == (True, None)


def test_an_optimum_of_zero_has_no_false_gap():
    assert not ob.solve(posed(ca.sumsqr, bounds=(0, None))).gap


def test_a_front_is_checked_point_by_point():
    model = ob.Model()
    x = model.variable("x", bounds=(-1, 3))
    model.minimize(x**2, (x - 2) ** 2)
    instance = ob.load_instance(model)

    def front(points, stated):
        fields = {"variables": {"x": 0}, "front": stated, "front_points": [{"x": point} for point in points]}
        return failed(check(instance, ModelSolution.from_data(fields)))

    assert not front([0, 2], [[0, 4], [4, 0]])
    assert front([0, 2], [[0, 3], [4, 0]]) == {"stated front"}
    assert front([2, 3], [[4, 0], [9, 1]]) == {"dominated points"}
    assert front([0, 2], [[0, 4]]) == {"shape"}
    assert "bounds" in front([0, 4], [[0, 4], [16, 4]])


def test_terms_that_cancel_far_out_excuse_nothing():
    model = posed(lambda x: x[0] - x[1], lambda x: x[0] - x[1] >= 1)
    assert at(model, [1e9 + 5, 1e9]).is_improvable
    assert not at(model, [1e20, 1e20]).is_feasible
