"""A library's own options do what its manual says, and ours do it no harm."""

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.conformance import cases


@pytest.mark.parametrize(
    ("solver", "option", "early", "late"),
    [
        ("fatrop", "tol", 1.0, 1e-9),
        ("gaco", "impstop", 1, 1000),
        ("gaco", "evalstop", 1, 1000),
        ("sade", "xtol", 1.0, 0.0),
        ("cmaes", "xtol", 0.1, 0.0),
    ],
)
def test_a_native_stopping_rule_ends_a_run_sooner(solver, option, early, late, named):
    backend, program = named(solver), cases.rosenbrock().program
    brief = {"gen": 40, "polish": False} if backend.seeded else {}
    sooner, later = (backend.solve(program, Settings({option: value, **brief})) for value in (early, late))
    assert sooner.options[option] == early
    assert sooner.iterations < later.iterations


def knapsack(sense, unit, size=40):
    random, model = np.random.default_rng(1), ob.Model()
    weights = random.integers(20, 100, (5, size))
    x = model.variable("x", size, bounds=(0, 1), integer=True, guess=0)
    model.subject_to(ca.DM(weights) @ x <= ca.DM(weights.sum(axis=1) // 2))
    worth = unit * ca.dot(ca.DM(weights.mean(axis=0) + random.uniform(0, 9, size)), x)
    model.maximize(worth) if sense > 0 else model.minimize(-worth)
    return model


@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.parametrize("sense", [1, -1])
def test_highs_takes_its_target_in_the_sense_and_the_units_of_the_model(sense, unit):
    model = knapsack(sense, unit, size=20)
    best = ob.solve(model).objective
    reached = ob.solve(model, solver_options={"objective_target": 0.9 * best})
    assert reached.status == "limit"
    assert reached.objective / best >= 0.9
    assert ob.solve(model, solver_options={"objective_target": 1.1 * best}).status == "solved"


def test_bonmin_takes_its_cutoff_in_the_sense_of_the_model():
    program = cases.mixed_integer().program  # its maximum is 20.25
    assert ob.solve(program, solver="bonmin", solver_options={"cutoff": 20}).objective == pytest.approx(20.25)
    assert ob.solve(program, solver="bonmin", solver_options={"cutoff": 21}).status == "failed"


def test_nodes_that_ipopts_limit_cuts_off_make_bonmins_run_a_limit():
    result = ob.solve(cases.mixed_integer().program, solver="bonmin", solver_options={"max_iter": 2})
    assert (result.status, len(result.calls)) == ("limit", 1)


@pytest.mark.slow
def test_bonmin_keeps_its_incumbent_when_the_clock_ends_it_before_its_own_limit():
    options = {"time_limit": 1000, "heuristic_dive_MIP_fractional": "no"}
    result = ob.solve(knapsack(1, 1, size=60), solver="bonmin", solver_options=options, time_limit_s=5)
    assert result.status == "limit"
    assert result.check.passed
    assert result.objective > 0


@pytest.mark.parametrize("algorithm", ["B-Hyb", "B-OA", "B-QG"])
def test_bonmins_cutting_algorithms_do_not_stall(algorithm):
    model = ob.Model()
    x = model.variable("x", 2, bounds=(0, 5), integer=[True, False])
    model.subject_to(ca.exp(x[0] / 2) + ca.exp(x[1]) <= 9)
    model.maximize(x[0] + x[1])
    result = ob.solve(model, solver="bonmin", solver_options={"algorithm": algorithm}, time_limit_s=60)
    assert "cutoff_decr" not in result.calls[0].options
    assert (result.status, result.objective) == ("solved", pytest.approx(3 + np.log(9 - np.exp(1.5))))


@pytest.mark.parametrize("size", [1e15, 1e16, 1e22])
@pytest.mark.parametrize("mode", ["raw", "robust"])
def test_highs_proves_nothing_of_a_program_whose_rows_it_refuses(size, mode):
    model = ob.Model()
    flow, on = model.variable("flow", bounds=(0, None)), model.variable("on", bounds=(0, 1), integer=True)
    model.subject_to(flow <= 5)
    model.subject_to(flow <= size * on)
    model.maximize(flow - on)
    result = ob.solve(model, solver="highs", mode=mode)
    if result.status != "solved" or mode == "raw":
        assert result.status == "failed"
        assert "large_matrix_value" in result.solver_status
    else:
        assert result.objective == pytest.approx(4)


@pytest.mark.parametrize(("entry", "is_lowered"), [(1e-3, False), (1e-10, True)])
def test_highs_keeps_its_own_threshold_of_noise_unless_an_entry_is_under_it(entry, is_lowered, named):
    model = ob.Model()
    x = model.variable("x", 2, bounds=(0, None))
    model.subject_to(entry * x[0] + x[1] <= 1)
    model.maximize(x[0])
    outcome = named("highs").solve(model.program())
    assert ("small_matrix_value" in outcome.options) == is_lowered
    assert outcome.x[0] == pytest.approx(1 / entry)


def ellipsoid_in_a_ball(seed):
    """A convex program of four integers, on which Bonmin's cuts lose the optimum."""
    random, model = np.random.default_rng(seed), ob.Model()
    z = model.variable("z", 6, bounds=(-5, 5), integer=[True] * 4 + [False] * 2)
    shape, center = random.normal(size=(6, 6)), random.uniform(-3, 3, 6)
    model.minimize(ca.sumsqr(shape @ (z - center)) + ca.exp(z[4] / 3))
    model.subject_to(ca.sumsqr(z) <= 0.7 * center @ center + 1)
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "seed", "least"),
    [
        ({"bonmin.algorithm": "B-Hyb"}, 0, 2.18353038),
        ({"algorithm": "B-QG"}, 1, 2.64396557),
        ({"algorithm": "B-QG"}, 2, 4.03438788),
        ({"algorithm": "B-Ecp"}, 2, 4.03438788),
    ],
)
def test_plain_branching_recovers_the_optimum_that_bonmins_cuts_lose(options, seed, least):
    result = ob.solve(ellipsoid_in_a_ball(seed), solver="bonmin", solver_options=options)
    assert (result.status, result.objective) == ("solved", pytest.approx(least))
    assert "confirm" in result.steps


def test_an_unconfirmed_success_of_bonmins_cuts_says_so():
    program, options = cases.mixed_integer().program, {"algorithm": "B-OA"}
    assert "can cut off" in ob.solve(program, solver="bonmin", solver_options=options, mode="raw").message
    assert "can cut off" not in ob.solve(program, solver="bonmin", solver_options=options).message


@pytest.mark.slow
def test_bonmins_abort_ends_the_run_and_not_the_process():
    model = ellipsoid_in_a_ball(0)
    crashed = ob.solve(model, solver="bonmin", solver_options={"nlp_solver": "filterSQP"})
    assert crashed.status == "failed"
    assert "crashed" in crashed.message
    assert "nlp_solver" in crashed.message
    cut_short = ob.solve(model, solver="bonmin", solver_options={"algorithm": "B-OA", "max_iter": 2})
    assert (cut_short.status, cut_short.check.passed) == ("limit", True)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("ipopt", {"resto.max_iter": 500}),
        ("fatrop", {"s_phi": 2.3}),
        ("slsqp", {"finite_diff_rel_step": 1e-7, "workers": 1}),
        ("l-bfgs-b", {"workers": 1}),
        ("mbh", {"perturb": [0.1, 0.2], "max_fevals": 20, "patience": 1, "ftol": 1e9}),
        ("nlopt:lbfgs", {"population": 0}),
    ],
)
def test_a_rarer_documented_option_is_passed_on(solver, options, named):
    outcome = named(solver).solve(cases.rosenbrock().program, Settings(options))
    assert outcome.status == "success"
    assert options.items() <= outcome.options.items()


@pytest.mark.parametrize(
    ("solver", "name", "others"),
    [
        ("differential-evolution", "seed", {"maxiter": 2, "vectorized": False}),
        ("differential-evolution", "rng", {"maxiter": 2}),
        ("sade", "seed", {"gen": 9, "memory": False}),
    ],
)
def test_a_native_seed_decides_a_search(solver, name, others, named):
    backend, program = named(solver), cases.rosenbrock().program
    first, same, other = (backend.solve(program, Settings({name: n, **others})).x.tolist() for n in (1, 1, 2))
    assert first == same != other


@pytest.mark.parametrize("method", ["hybr", "lm"])
def test_minpack_takes_scales_and_a_jacobian_by_columns(method):
    model = ob.Model()
    x = model.variable("x", 2, guess=3)
    model.subject_to(ca.vertcat(x[0] + 50 * x[1], x[1] ** 3) == [102, 8])
    model.minimize(0)
    options = {"method": method, "col_deriv": True, "diag": [1, 2], "eps": 1e-9}
    assert ob.solve(model, solver="root", solver_options=options).solution["x"] == pytest.approx([2, 2])
    with pytest.raises(ob.InputError, match="list of 2"):
        ob.solve(model, solver="root", solver_options={"diag": [1]})


def test_parallel_evaluation_is_refused_with_the_reason(named):
    with pytest.raises(ob.InputError, match="one by one"):
        named("differential-evolution").solve(cases.rosenbrock().program, Settings({"workers": 4}))
