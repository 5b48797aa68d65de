"""The steps around a call, as the record of a run shows them."""

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers.conformance import cases


def askers(result):
    return [(call.solver, call.step) for call in result.calls]


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        *((name, "max_iter") for name in ("ipopt", "cyipopt", "fatrop", "sqpmethod", "bonmin")),
        *((name, "maxiter") for name in ("slsqp", "trust-constr")),
        ("uno", "max_iterations"),
    ],
)
def test_a_limit_of_the_users_means_one_call(solver, option, named):
    result = ob.solve(cases.rosenbrock().program, solver=named(solver).name, solver_options={option: 3})
    assert (result.status, len(result.calls)) == ("limit", 1)


def test_restarts_are_on_record_and_share_the_limit():
    """The objective is flattened for the steep guess, so the first round ends far too early."""
    box = ob.Program.black_box(lambda x: np.exp(20 * x[0]) + np.exp(-x[0]) + x[1] ** 2, -2, 2, guess=[1.5, 1])
    result = ob.solve(box, solver="slsqp", solver_options={"maxiter": 200})
    assert result.objective == pytest.approx(21 * 20 ** (-20 / 21))
    first, second, *_ = result.calls
    assert (first.step, second.step) == ("formulation", "restart")
    assert second.options["maxiter"] == 200 - first.iterations
    assert len(ob.solve(box, solver="slsqp", without=["restart"]).calls) == 1


def test_flattening_an_objective_changes_neither_the_duals_nor_the_history():
    model = ob.Model()
    x = model.variable("x", 2, guess=3)
    model.subject_to(x[0] + x[1] >= 2, name="sum")
    model.minimize(9 * ca.sumsqr(x))
    result = ob.solve(model, solver="slsqp")
    assert "scale" in result.steps
    assert (result.duals["sum"], result.history[-1]) == pytest.approx((18, 18))


def test_the_differences_that_flatten_a_black_box_are_counted():
    points = []
    box = ob.Program.black_box(lambda x: points.append(x) or valley(x), -2, [2, 2], guess=[-1.2, 1])
    result = ob.solve(box, solver="slsqp", without=["restart"])
    assert "scale" in result.steps
    assert 0 <= len(points) - result.evaluations <= 2  # the checker's own


@pytest.mark.parametrize(
    "off",
    [{"solver_options": {"gen": 2, "polish": False}}, {"solver_options": {"gen": 2}, "without": ["polish"]}],
)
def test_generations_that_run_out_are_a_limit_unless_the_polish_converges(off, named):
    program, sade = cases.rosenbrock().program, named("sade").name
    alone = ob.solve(program, solver=sade, **off)
    assert (alone.status, askers(alone)) == ("limit", [(sade, "formulation")])
    polished = ob.solve(program, solver=sade, solver_options={"gen": 2})
    assert (polished.status, polished.solver) == ("solved", sade)
    assert polished.objective < 1e-10
    assert askers(polished)[1] == ("scipy:slsqp", "polish")


@pytest.mark.slow
def test_refuelings_genetic_method_ends_with_its_generations(named):
    options = {"gen": 5, "polish": False}
    assert (
        ob.solve("refueling/small", "genetic", named("sga").name, solver_options=options).status == "solved"
    )


def test_ipopt_finishes_bonmins_point():
    result = ob.solve(cases.mixed_integer().program, solver="bonmin")
    assert askers(result) == [("casadi:bonmin", "formulation"), ("casadi:ipopt", "polish")]


def test_bonmins_word_of_infeasibility_counts_only_once_it_is_confirmed():
    program = cases.infeasible()[0]
    confirmed = ob.solve(program, solver="bonmin", without=["retry"])
    assert (confirmed.status, askers(confirmed)[1:]) == ("infeasible", [("highs", "confirm")])
    assert ob.solve(program, solver="bonmin", without=["confirm"]).status == "failed"


def test_a_ray_proves_nothing_until_a_feasible_point_is_known():
    model = ob.Model()
    x = model.variable("x", 2, guess=0)
    model.subject_to(ca.norm_2(ca.vertcat(x[1], 1)) <= x[0])
    model.minimize(x[1] - x[0])
    confirmed = ob.solve(model, solver="clarabel")
    assert (confirmed.status, confirmed.calls[1].step) == ("unbounded", "confirm")
    assert ob.solve(model, solver="clarabel", mode="raw").status == "failed"


def test_a_fallback_is_on_record_with_its_options():
    model = ob.Model()
    x = model.variable("x", 2, bounds=(0, None))
    model.subject_to(x[0] + x[1] >= 1e9)
    model.minimize(ca.sumsqr(x))
    first, second, *_ = ob.solve(model, solver="clarabel", without=["scale"]).calls
    assert (first.status, second.step) == ("failed", "retry")
    assert second.options["tol_feas"] > first.options["tol_feas"]


def test_a_stall_is_accepted_only_at_an_optimum():
    program = cases.hock_schittkowski_71().program
    result = ob.solve(program, solver="sqpmethod", solver_options={"tol_du": 0.0})
    assert (result.status, result.calls[0].status, result.steps) == ("solved", "failed", ["accept"])
    assert "accept" not in ob.solve(cases.deceptive()[0], solver="ipopt").steps


def test_the_reductions_are_on_record_and_their_sizes_are_the_calls():
    program = cases.idle_burn().program
    result = ob.solve(program, solver="fatrop", solver_options={"max_iter": 2}, mode="raw")
    assert result.steps == ["lift-norms", "stages"]
    assert result.calls[0].variables == program.lower.size + 2
    assert np.size(result.solution["burns"]) == program.lower.size


def test_a_black_box_that_stalls_at_its_optimum_is_accepted():
    def hs37(x):
        return [-x.prod(), x @ [1, 2, 2]]

    box = ob.Program.black_box(hs37, 0, [42] * 3, guess=10, constraint_bounds=[(0, 72)])
    result = ob.solve(box, solver="slsqp", solver_options={"ftol": 1e-30})
    assert (result.status, result.objective) == ("solved", pytest.approx(-3456))
    assert "accept" in result.steps
