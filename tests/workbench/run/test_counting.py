"""The harness's own counts, `max_evaluations`, traces, and a run's starts."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize, rosen, rosen_der

import orbitbench as ob
from orbitbench import registry
from orbitbench.solvers.registry import BACKENDS
from orbitbench.solvers.support.meter import Budget

HS71 = 17.0140173
LIVE = ["casadi:ipopt", "casadi:sqpmethod", "casadi:uno", "scipy:slsqp", "scipy:trust-constr", "pygmo:sade"]


def rosenbrock():
    model = ob.Model("rosenbrock")
    x = model.variable("x", 2, bounds=(-3, 3), guess=[-1.2, 1])
    model.minimize(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
    return model


def hs71_in_large_units():
    """Maximized, and so large that it is solved in other units."""
    model = ob.Model("hs71")
    x = model.variable("x", 4, bounds=(1, 5), guess=[1, 5, 5, 1])
    model.maximize(-1e6 * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]))
    model.subject_to(x[0] * x[1] * x[2] * x[3] >= 25)
    model.subject_to(1e6 * ca.sumsqr(x) == 40e6)
    return model


@pytest.fixture
def register():
    """Registers a function as the solver `own` for one test."""
    yield ob.register_solver("own", takes=["linear", "conic", "smooth", "black-box"])
    BACKENDS.pop("own", None)
    registry.ADDED_SOLVERS.pop("own", None)


def visiting(points):
    def solver(program, settings):
        for point in points:
            program.evaluate(np.array(point, float))
        return ob.Outcome("success", points[-1], evaluations=1)

    return solver


def test_a_solvers_own_count_is_overruled(register):
    register(visiting([[0, 0], [2, 2], [1, 1]]))
    result = ob.solve(rosenbrock(), solver="own")
    assert (result.evaluations, result.calls[0].counted_by, result.trace) == (3, "harness", None)


def test_a_count_that_the_harness_cannot_see_is_marked_and_gains_nothing_over_the_limit(register):
    register(lambda program, settings: ob.Outcome("success", [1, 1], evaluations=50))
    result = ob.solve(rosenbrock(), solver="own")
    assert (result.evaluations, result.gradients, result.calls[0].counted_by) == (50, None, "solver")
    over = ob.solve(rosenbrock(), solver="own", max_evaluations=49)
    assert (over.status, over.objective) == ("limit", pytest.approx(24.2))
    assert "cannot stop it at 49" in over.message


def test_the_counts_are_those_of_the_library_called_directly():
    direct = minimize(rosen, [-1.2, 1], jac=rosen_der, method="SLSQP", bounds=[(-3, 3)] * 2)
    result = ob.solve(rosenbrock(), solver="scipy:slsqp", mode="raw")
    assert (result.evaluations, result.jacobians, result.hessians) == (direct.nfev, 0, 0)
    assert result.gradients in (direct.njev, direct.njev + 1)  # the multipliers need it at the last point


def test_a_solver_that_uses_the_oracle_is_counted_and_traced(register):
    @register
    def descend(program, settings):
        oracle, x = ob.Oracle(program, settings), program.guess
        for _ in range(5):
            x = x - 1e-3 * oracle.gradient(x)
            oracle.upper_hessian(x, 1.0, np.empty(0))
            oracle.step(x)
        return oracle.outcome("limit", x, "done")

    result = ob.solve(rosenbrock(), solver="own", mode="raw", trace=True)
    assert (result.evaluations, result.gradients, result.hessians, result.iterations) == (5, 5, 5, 5)
    assert list(result.trace.evaluations) == [1, 2, 3, 4, 5]
    assert ob.solve(rosenbrock(), solver="own", max_evaluations=3).evaluations == 3


@pytest.mark.parametrize("mode", ["raw", "robust"])
def test_a_solver_that_the_oracle_stops_for_time_keeps_its_point(register, mode):
    @register
    def descend(program, settings):
        oracle = ob.Oracle(program, settings)
        oracle.step(np.array([0.5, 0.25]))  # the first evaluation is always allowed
        oracle.objective(np.zeros(2))

    result = ob.solve(rosenbrock(), solver="own", mode=mode, time_limit_s=1e-9)
    assert (result.status, result.objective, result.iterations) == ("limit", pytest.approx(0.25), 1)


@pytest.mark.parametrize("solver", LIVE)
def test_a_limit_is_exact_and_a_trace_changes_nothing(solver):
    options = {"gen": 3} if solver == "pygmo:sade" else {}
    plain, traced = (
        ob.solve(rosenbrock(), solver=solver, solver_options=options, mode="raw", trace=trace)
        for trace in (False, True)
    )
    counts = ["objective", "iterations", "evaluations", "gradients", "hessians"]
    assert [getattr(traced, name) for name in counts] == [getattr(plain, name) for name in counts]
    trace = traced.trace
    assert list(trace) == ["evaluations", "time_s", "objective", "violation"]
    assert trace.evaluations.is_monotonic_increasing and trace.time_s.is_monotonic_increasing
    assert len(trace) >= plain.iterations
    assert trace.iloc[-1][["evaluations", "objective"]].tolist() == [plain.evaluations, plain.objective]

    cut = ob.solve(rosenbrock(), solver=solver, solver_options=options, mode="raw", max_evaluations=9)
    assert (cut.status, cut.evaluations, cut.check.passed) == ("limit", 9, True)
    assert cut.objective == trace.objective[trace.evaluations <= 9].min()


@pytest.mark.parametrize("solver", ["casadi:ipopt", "scipy:slsqp"])
def test_a_trace_is_in_the_users_units_and_sense(solver):
    result = ob.solve(hs71_in_large_units(), solver=solver, trace=True)
    assert "scale" in result.steps
    first, last = result.trace.iloc[0], result.trace.iloc[-1]
    assert (first.objective, first.violation) == pytest.approx((-16e6, 12e6), rel=0.1)
    assert last.objective == pytest.approx(-1e6 * HS71)


def test_the_limit_holds_for_all_calls_of_a_black_box_together():
    calls = []

    def function(x):
        calls.append(rosen(x))
        return calls[-1]

    box = ob.Program.black_box(function, [-3, -3], [3, 3], guess=[-1.2, 1])
    calls.clear()
    result = ob.solve(box, solver="scipy:slsqp", options={"starts": 3}, max_evaluations="10 (n + 1)")
    assert (result.status, result.evaluations, result.max_evaluations) == ("limit", 30, 30)
    assert result.objective == min(calls[:30])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=2, max_size=12))
def test_a_run_that_is_cut_off_ends_at_its_best_feasible_point(points):
    model = ob.Model("corner")
    x = model.variable("x", 2, bounds=(-3, 3))
    model.minimize(x[0] + 2 * x[1])
    model.subject_to(x[0] + x[1] >= 1)
    ob.register_solver("own")(visiting(points))
    try:
        result = ob.solve(model, solver="own", mode="raw", max_evaluations=len(points) - 1)
    finally:
        del BACKENDS["own"], registry.ADDED_SOLVERS["own"]
    feasible = [a + 2 * b for a, b in points[:-1] if a + b >= 1 and max(abs(a), abs(b)) <= 3]
    assert (result.status, result.check.passed) == ("limit", bool(feasible))
    assert not feasible or result.objective == min(feasible)


def test_a_run_that_ends_on_its_last_evaluation_is_solved(register):
    register(visiting([[0, 0], [1, 1]]))
    assert ob.solve(rosenbrock(), solver="own", mode="raw", max_evaluations=2).status == "solved"


def test_a_stored_result_keeps_its_trace_and_runs_again_with_its_limit(tmp_path):
    result = ob.solve(rosenbrock(), solver="scipy:slsqp", trace=True, max_evaluations=12)
    result.save(tmp_path / "cut.json")
    assert ob.load_result(tmp_path / "cut.json").trace.equals(result.trace)
    again = ob.solve(tmp_path / "cut.json")
    assert (again.evaluations, list(again.trace.objective)) == (12, list(result.trace.objective))


@pytest.mark.parametrize("given", [0, -1, 2.5, True, "many", "n + 1", "0 (n + 1)", float("inf"), [3]])
def test_a_bad_limit_is_refused(given):
    with pytest.raises(ob.InputError, match="max_evaluations: should be"):
        ob.solve(rosenbrock(), max_evaluations=given)


def test_a_limit_may_be_written_in_several_ways():
    assert {Budget.read(given) for given in (1000, 1e3, "1000", np.int64(1000))} == {Budget(1000)}
    assert {Budget.read(given) for given in ("50(n+1)", "50 * (n + 1)")} == {Budget(50, scales=True)}


def test_starts_are_listed_with_their_distinct_optima(tmp_path):
    model = ob.Model("wells")
    x = model.variable("x", 2, bounds=(-2, 2), guess=1)
    model.minimize((x[0] ** 2 - 1) ** 2 + (x[1] ** 2 - 1) ** 2 + 0.3 * x[1])
    result = ob.solve(model, options={"starts": 20})
    starts = result.starts
    assert (len(starts), starts.guess[0], starts.objective.min()) == (20, [1, 1], result.objective)
    wells = starts.groupby("optimum").x.agg(lambda points: {tuple(np.sign(point)) for point in points})
    assert [len(each) for each in wells] == [1, 1, 1, 1]  # two pairs have the same objective
    assert wells[1] | wells[2] == {(1, -1), (-1, -1)}
    result.save(tmp_path / "wells.json")
    assert ob.load_result(tmp_path / "wells.json").starts.equals(starts)
    assert ob.solve(model).starts.empty
