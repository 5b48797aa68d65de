"""The quick ways through the checker show no more than the long ones."""

from unittest.mock import patch

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import orbitbench as ob
from orbitbench.modeling.expressions.conic import conic_form
from orbitbench.modeling.expressions.quadratic import Quadratic, QuadraticRows
from orbitbench.modeling.kkt import optimality
from orbitbench.modeling.kkt.duality import Smooth, dual_bound
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.program import Symbolic

QUICK = settings(max_examples=25, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def valley():
    """Rosenbrock's valley in a disc, its optimum, and the multiplier there."""
    model = ob.Model()
    x = model.variable("x", 2, bounds=(-2, 2), guess=0.5)
    model.subject_to(ca.sumsqr(x) <= 1, name="disc")
    model.minimize(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
    result = ob.solve(model, solver="casadi:ipopt")
    return model.program(), result.solution["x"], np.array([result.duals["disc"]])


def test_an_accurate_answer_needs_no_hessian(valley):
    program, x, multipliers = valley
    with patch.object(Slopes, "hessian", side_effect=AssertionError):
        assert optimality.measure_optimality(Slopes(program, x), multipliers).is_stationary


@QUICK
@given(decade=st.integers(-15, -1), angle=st.floats(0, 7))
def test_an_evident_optimum_passes_newtons_test_with_room_to_spare(valley, decade, angle):
    program, x, multipliers = valley
    here = Slopes(program, x + 10.0**decade * np.array([np.cos(angle), np.sin(angle)]))
    with np.errstate(all="ignore"):
        evident = optimality._evident_finding(here, multipliers)
        thorough = optimality._measure_step(here, multipliers, optimality._tolerance(here))
    assert evident is None or thorough.gain <= 0.01 * thorough.allowed


def program_of(linear, products=(), lower=0.0):
    height, width = np.shape(linear)
    rows = QuadraticRows.of_terms(sparse.csr_array(linear), np.zeros(height), products)
    zeros, sides = np.zeros(width), np.ones(height - 1)
    return ob.Program(Quadratic(rows), zeros + lower, zeros + np.inf, zeros, zeros > 0, sides, sides)


def test_noise_in_a_multiplier_does_not_cost_the_bound():
    program = program_of([[1.0, 0.0], [1.0, 0.0], [0.0, 1.0]], lower=-np.inf)
    here = Slopes(program, np.ones(2))
    with (
        patch("orbitbench.modeling.kkt.duality.newton_step", side_effect=AssertionError),
        np.errstate(all="ignore"),
    ):
        bound = dual_bound(Smooth(here), here.x, np.array([1.0, 1e-17]), allowed=1e-5)
    assert 1 - 1e-12 < bound <= 1


@QUICK
@given(seed=st.integers(0, 1000), rank=st.integers(0, 4), dent=st.sampled_from([0.0, 0.0, 1e-6, 1.0]))
def test_matrices_give_the_form_that_their_expressions_give(seed, rank, dent):
    random = np.random.default_rng(seed)
    root = random.integers(-2, 3, (rank, 4))
    form = root.T @ root - dent * np.eye(4)
    products = [(0, row, column, weight) for (row, column), weight in np.ndenumerate(form)]
    program = program_of(random.integers(-2, 3, (3, 4)), products)
    body = program.symbolic
    stated = ob.Program(
        Symbolic(body.x, body.p, body.f, body.g),
        *(program.lower, program.upper, program.guess, program.integer),
        *(program.constraint_lower, program.constraint_upper),
    )

    quick, general = conic_form(program), conic_form(stated)
    assert (quick is None) == (general is None)
    if quick is not None:
        assert quick.quadratic.toarray() == pytest.approx(general.quadratic.toarray())
        assert quick.matrix.toarray() == pytest.approx(general.matrix.toarray())
        assert quick.cost == pytest.approx(general.cost)
