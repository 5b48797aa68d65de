"""In raw mode a backend is its library: one call, with the library's defaults, from the guess as typed."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import orbitbench as ob
from orbitbench.solvers.conformance import cases

SILENCE = {"print_level", "sb", "verbose", "logger", "print_header", "print_iteration", "print_status"}
# What a library leaves to its caller: the silence of a subsolver, a method that fits, and pygmo's loop.
UNAVOIDABLE = {"qpsol_options", "method", "gen", "patience", "ftol", "population"}
# NLopt's rules for stopping, the first step of CMA-ES, and that it keeps away from files.
UNAVOIDABLE |= {"xtol_rel", "maxeval", "constraint_tol", "sigma0", "verb_log", "signals_filename"}


def hs71(guess):
    model = ob.Model()
    x = model.variable("x", 4, bounds=(1, 5), guess=guess)
    model.subject_to(x[0] * x[1] * x[2] * x[3] >= 25)
    model.subject_to(ca.sumsqr(x) == 40)
    model.minimize(x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    return model


def hs71_by_scipy(guess):
    def gradient(x):
        total = x[:3].sum()
        return [x[3] * (total + x[0]), x[0] * x[3], x[0] * x[3] + 1, x[0] * total]

    return minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        guess,
        jac=gradient,
        method="SLSQP",
        bounds=[(1, 5)] * 4,
        constraints=[
            {"type": "eq", "fun": lambda x: x @ x - 40, "jac": lambda x: 2 * x},
            {"type": "ineq", "fun": lambda x: x.prod() - 25, "jac": lambda x: x.prod() / x},
        ],
    )


def test_slsqp_takes_five_iterations_and_five_evaluations_on_hock_schittkowski_71():
    result = ob.solve(hs71([1, 5, 5, 1]), solver="slsqp", mode="raw")
    theirs = hs71_by_scipy([1, 5, 5, 1])
    assert (result.iterations, result.evaluations) == (theirs.nit, theirs.nfev) == (5, 5)
    assert (result.steps, result.calls[0].options) == ([], {})


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_slsqp_is_scipys_from_any_start(seed):
    guess = np.random.default_rng(seed).uniform(2, 4.5, 4)
    result, theirs = ob.solve(hs71(guess), solver="slsqp", mode="raw"), hs71_by_scipy(guess)
    assert result.iterations == theirs.nit
    assert result.solution["x"] == pytest.approx(theirs.x, abs=1e-6)


def test_slsqp_differences_a_black_box_as_scipy_does():
    def valley(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    result = ob.solve(ob.Program.black_box(valley, -2, [2, 2], guess=[-1.2, 1]), solver="slsqp", mode="raw")
    theirs = minimize(valley, [-1.2, 1], method="SLSQP", bounds=[(-2, 2)] * 2)
    assert (result.iterations, result.evaluations) == (theirs.nit, theirs.nfev)


def test_ipopt_is_casadis_from_a_guess_outside_the_bounds():
    model = hs71([0, 9, 9, 0])
    body = model.program().symbolic
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    ipopt = ca.nlpsol("ipopt", "ipopt", {"x": body.x, "f": body.f, "g": body.g}, quiet)
    program = model.program()
    theirs = ipopt(x0=[0, 9, 9, 0], lbx=1, ubx=5, lbg=program.constraint_lower, ubg=program.constraint_upper)
    result = ob.solve(model, solver="ipopt", mode="raw")
    assert result.iterations == ipopt.stats()["iter_count"]
    assert result.solution["x"] == pytest.approx(theirs["x"].full().ravel(), abs=1e-12)


def test_the_genetic_algorithm_is_not_polished(named):
    named("sga")
    raw, robust = (
        ob.solve(cases.rosenbrock().program, solver="sga", mode=mode) for mode in ("raw", "robust")
    )
    assert [call.solver for call in raw.calls] == ["pygmo:sga"]
    assert raw.objective > 1e-6 > 1e-10 > robust.objective


def test_every_backend_is_called_once_with_no_option_of_ours(backend, capfd):
    limit = {"gen": 3} if backend.library == "pygmo" else {}
    if backend.name in ("scipy:differential-evolution", "scipy:trust-constr", "scipy:cobyqa", "cma"):
        limit = {"maxiter": 20}
    if backend.library == "nlopt":
        limit = {"maxeval": 100}
    known = [make().program for make in (cases.linear, cases.idle_burn, cases.equations, cases.mixed_integer)]
    programs = [*known, *cases.infeasible(), *cases.unbounded(), *cases.undefined_at_start()]
    for program in (each for each in programs if not backend.refusal(each)):
        result = ob.solve(program, solver=backend.name, solver_options=limit, mode="raw")
        (call,) = result.calls
        assert (call.solver, call.step) == (backend.name, "formulation")
        assert set(result.steps) <= {"lift-norms", "stages"}
        assert call.options.items() >= limit.items()
        if backend.name != "eneev":  # our own method, whose defaults are its library's
            assert call.options.keys() <= SILENCE | UNAVOIDABLE | limit.keys()
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_every_backend_puts_our_options_on_record_in_robust_mode(backend, program):
    limit = {"gen": 1} if backend.library == "pygmo" else {}
    result = ob.solve(program, solver=backend.name, solver_options=limit)
    assert result.calls[0].options.keys() - SILENCE - limit.keys()
