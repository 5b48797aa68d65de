from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline

import orbitbench as ob


def instance_of(x, y, slope=None, **fit):
    curve = {"x": list(x), "y": list(y), "slope": None if slope is None else list(slope)}
    return {"problem": "deviation-spline", "curve": curve, "fit": fit}


def least_errors(x, y, slope):
    """For each number of pieces, the least error of all choices of knots."""
    end = len(x) - 1

    def error(inner):
        knots = [0, *inner, end]
        return np.abs(CubicHermiteSpline(x[knots], y[knots], slope[knots])(x) - y).max()

    return {count + 1: min(map(error, combinations(range(1, end), count))) for count in range(end)}


@pytest.mark.parametrize("formulation", ["path", pytest.param("flow", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("fit", "objective"),
    [
        ({"pieces": 4}, 0.01210108),
        ({"pieces": 8}, 4.538993e-4),
        ({"tolerance": 5e-4}, 8),
        ({"tolerance": 1e-4}, 15),
    ],
)
def test_reference_values(formulation, fit, objective):
    result = ob.solve("deviation-spline/drag", formulation, overrides={"fit": fit})
    assert (result.status, result.optimality) == ("solved", "global")
    assert result.objective == pytest.approx(objective, rel=1e-6)


def test_the_reference_knots():
    assert ob.solve("deviation-spline/drag").solution.knots == [0, 32, 40, 47, 53, 60, 69, 98, 200]


def test_the_papers_practice_takes_one_piece_more():
    result = ob.solve("deviation-spline/drag-tolerance", "greedy")
    assert (result.status, result.objective, result.bound, result.optimality) == ("solved", 9, 8, "feasible")
    assert ob.solve("deviation-spline/drag", "greedy").status == "unsupported"


@pytest.mark.parametrize("formulation", ["path", "flow"])
def test_a_quartic_has_hermites_error(formulation):
    x = np.linspace(0, 1, 41)
    result = ob.solve(instance_of(x, x**4, 4 * x**3, pieces=4), formulation)
    assert result.objective == pytest.approx(1 / 4096, rel=1e-9)
    assert ob.solve(instance_of(x, x**4, 4 * x**3, tolerance=1 / 4096), formulation).objective == 4


@pytest.mark.parametrize("formulation", ["path", "flow"])
@pytest.mark.parametrize("y", [np.zeros(9), np.ones(9), np.linspace(0, 1, 9) ** 3, np.sin(np.arange(9))])
def test_an_exact_fit_is_global(formulation, y):
    result = ob.solve(instance_of(np.arange(9), y, pieces=50), formulation)
    assert (result.optimality, result.objective) == ("global", pytest.approx(0, abs=1e-15))


@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_random_tables_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    x_unit, y_unit = 10.0 ** random.integers(-6, 7, 2)
    x = x_unit * random.uniform(0.1, 1, 9).cumsum()
    y, slope = y_unit * random.normal(size=9), y_unit / x_unit * random.normal(size=9)
    least = least_errors(x, y, slope)
    pieces, tolerance = int(random.integers(1, 6)), y_unit * random.uniform(0.2, 2)
    expected = [
        ({"pieces": pieces}, min(error for count, error in least.items() if count <= pieces)),
        ({"tolerance": tolerance}, min(count for count, error in least.items() if error <= tolerance)),
    ]
    for fit, objective in expected:
        for formulation in "path", "flow":
            result = ob.solve(instance_of(x, y, slope, **fit), formulation)
            assert result.status == "solved"
            assert (result.objective, result.bound) == pytest.approx((objective, objective), rel=1e-9, abs=0)


def test_a_raw_answer_passes():
    x = np.linspace(0, 2, 25)
    raw = ob.solve(instance_of(x, np.tanh(5 * x - 3), pieces=4), "flow", mode="raw")
    assert (raw.optimality, raw.steps, len(raw.calls)) == ("global", [], 1)


@pytest.mark.slow
def test_a_solver_that_does_nothing_is_far_from_the_optimum(idle):
    result = ob.solve("deviation-spline/drag-tolerance", "flow", idle)
    assert (result.objective, result.bound) == (200, 8)


def test_a_user_can_forbid_a_knot():
    posed = ob.formulate("deviation-spline/quartic")
    posed.model.subject_to(posed.model["use"].T @ (posed.data["last"] == 4).astype(float) == 0)
    result = ob.solve(posed)
    assert (result.status, result.objective) == ("solved", pytest.approx(2**2 * 3**2))
    assert 4 not in result.solution.knots


def test_a_time_limit_ends_the_search():
    assert ob.solve("deviation-spline/drag", time_limit_s=1e-6).status == "limit"
