"""The solvers that take matrices: their multipliers, proofs and raw calls, against the libraries alone."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import orbitbench as ob
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.conformance import cases
from orbitbench.solvers.registry import BACKENDS

SOLVERS = [name for name in ("highs", "osqp", "scs", "piqp") if not BACKENDS[name].missing()]
every = pytest.mark.parametrize("name", SOLVERS)


def planted(seed):
    """A quadratic program built from its optimum and multipliers, with rows and bounds of every kind."""
    random = np.random.default_rng(seed)
    best, rows, root = random.normal(size=7), random.normal(size=(5, 7)), random.normal(size=(7, 7))
    hessian = root @ root.T + np.eye(7)
    multipliers = random.uniform(1, 2, 5) * [random.choice([-1, 1]), 1, -1, 0, 0]
    at_bounds = random.uniform(1, 2, 7) * [1, -1, random.choice([-1, 1]), 0, 0, 0, 0]
    model = ob.Model()
    below, above = [0, np.inf, 0, 1, np.inf, np.inf, 1], [np.inf, 0, 0, 1, np.inf, 1, np.inf]
    x = model.variable("x", 7, bounds=(best - below, best + above))
    model.subject_to(ca.DM(rows) @ (x - best) == 0)
    slope = rows.T @ multipliers + at_bounds
    model.minimize(ca.bilin(ca.DM(hessian), x - best, x - best) / 2 + ca.dot(ca.DM(slope), x))
    program = model.program()
    lower = program.constraint_lower - [0, 0, 1, 1, np.inf]
    upper = program.constraint_upper + np.array([0, np.inf, 0, 1, np.inf])
    return replace(program, constraint_lower=lower, constraint_upper=upper), best, multipliers, at_bounds


@every
@settings(max_examples=5)
@given(st.integers(0, 999))
def test_the_planted_optimum_and_multipliers_are_found(name, seed):
    program, best, multipliers, at_bounds = planted(seed)
    outcome = BACKENDS[name].solve(program)
    assert outcome.status == "success"
    assert outcome.x == pytest.approx(best, abs=1e-5)
    assert outcome.multipliers == pytest.approx(multipliers, abs=1e-3)
    assert outcome.bound_multipliers == pytest.approx(at_bounds, abs=1e-3)


@every
def test_a_program_with_no_row_and_no_bound(name):
    model = ob.Model()
    model.maximize(5 - ca.sumsqr(model.variable("x", 2) - 3))
    assert ob.solve(model, solver=name).objective == pytest.approx(5)


@every
def test_no_optimum_is_proven(name, named):
    assert named(name).solve(cases.infeasible()[0]).status == "infeasible"
    assert named(name).solve(cases.unbounded()[0]).status == "unbounded"


@every
def test_a_distant_solution_is_not_taken_for_none(name):
    model = ob.Model()
    x = model.variable("x", 2, bounds=(0, None))
    model.subject_to(1e-7 * x[0] - x[1] >= 1)
    model.minimize(x[0])
    assert not BACKENDS[name].solve(model.program(), Settings(mode="raw")).is_proof


@every
def test_a_coefficient_that_is_no_number_fails(name):
    model = ob.Model()
    model.minimize(model.variable("x", bounds=(0, 1)) / model.parameter("p", 0.0))
    assert "not a finite number" in BACKENDS[name].solve(model.program()).solver_status


def test_raw_osqp_is_the_library_alone():
    osqp = pytest.importorskip("osqp")
    solver = osqp.OSQP()
    hessian, rows = sparse.csc_matrix([[2.0, 1], [0, 2]]), sparse.csc_matrix([[1.0, 1], [1, 0], [0, 1]])
    solver.setup(hessian, np.zeros(2), rows, np.array([2.0, -5, -5]), np.array([np.inf, 5, 5]), verbose=False)
    theirs = solver.solve(raise_error=True)
    ours = BACKENDS["osqp"].solve(cases.quadratic().program, Settings(mode="raw"))
    assert (ours.iterations, ours.x) == (theirs.info.iter, pytest.approx(theirs.x, abs=1e-12))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("osqp", {"polishing": True, "warm_starting": 0, "adaptive_rho": False, "solver_type": "direct"}),
        ("scs", {"linear_solver": "qdldl", "acceleration_type_1": False, "time_limit_secs": 0}),
        ("piqp", {"kkt_solver": "sparse_ldlt_cond", "preconditioner_scale_cost": True}),
        ("highs", {"solver": "ipm", "threads": 2, "output_flag": True, "log_to_console": True}),
    ],
)
def test_documented_options_are_accepted(name, options, named, capfd):
    assert named(name).solve(cases.linear().program, Settings(options, time_limit_s=60)).status == "success"
    assert capfd.readouterr() == ("", "")


def test_piqp_solves_a_large_program_in_a_child_process_that_can_be_ended(named):
    piqp, program = named("piqp"), cases.laborious()[0]
    assert piqp.solve(program, Settings(time_limit_s=60)).x == pytest.approx(piqp.solve(program).x)
