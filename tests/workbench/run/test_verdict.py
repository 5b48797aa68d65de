"""What a result says is shown, and whose fault a refuted claim is."""

import json

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers.backend import SYMBOLIC, Backend
from orbitbench.solvers.registry import BACKENDS

SQP = ["slsqp", "sqpmethod", "uno"]


@pytest.fixture
def returning(monkeypatch):
    """Makes the solver `fixed`, which returns a given point, or its start."""

    def register(claims, x=None, status="success", **fields):
        def fixed(program, settings):
            return ob.Outcome(status, program.guess if x is None else x, **fields)

        monkeypatch.setitem(
            BACKENDS, "fixed", Backend("fixed", fixed, SYMBOLIC, integers=True, claims=claims)
        )
        return {"solver": "fixed", "mode": "raw"}

    return register


def rosenbrock(offset=0.0):
    model = ob.Model()
    x = model.variable("x", 2, guess=[-1.2, 1])
    model.minimize(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + offset)
    return model


def hs055():
    """Problem 55 of Hock and Schittkowski (1981). Its equations are dependent."""
    model = ob.Model()
    x = model.variable("x", 6, bounds=(0, [1, np.inf, np.inf, 1, np.inf, np.inf]), guess=[1, 2, 0, 0, 0, 2])
    sums = [x[0] + 2 * x[1] + 5 * x[4], ca.sum1(x[:3]), ca.sum1(x[3:]), x[:3] + x[3:]]
    model.subject_to(ca.vertcat(*sums) == [6, 3, 2, 1, 2, 2])
    model.minimize(x[0] + 2 * x[1] + 4 * x[4] + ca.exp(x[0] * x[3]))
    return model


def even_polynomial_fit():
    """As ill-conditioned as the fits of Palmer. The optimum is from a QR factorization."""
    angles = np.linspace(-1.8, 1.8, 35)
    heights, powers = (
        80 * np.exp(2 * (angles**2 - 3.2)) + 5 * np.cos(4 * angles),
        angles[:, None] ** np.r_[0:16:2],
    )
    model = ob.Model()
    model.minimize(ca.sumsqr(ca.mtimes(ca.DM(powers), model.variable("a", 8, guess=1)) - heights))
    return model, np.linalg.lstsq(powers, heights)[1][0]


def thermistor_fit():
    """Meyer's curve a exp(b / (t + c)) in its narrow valley, with errors that no such curve can reduce."""
    t, best = np.arange(50.0, 130, 5), np.array([0.0056, 6181, 345])
    model = ob.Model()
    x = model.variable("x", 3, guess=[0.02, 4000, 250])
    curve = x[0] * ca.exp(x[1] / (t + x[2]))
    values, slopes = (part.full() for part in ca.Function("c", [x], [curve, ca.jacobian(curve, x)])(best))
    errors = 10 * np.linalg.svd(slopes * best)[0][:, -1:]
    model.minimize(ca.sumsqr(curve - values - errors))
    return model, 100


@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_start_that_is_returned_as_success_is_only_feasible(returning, offset):
    result = ob.solve(rosenbrock(offset), **returning("feasible"))
    assert (result.status, result.optimality, result.false_claim) == ("solved", "feasible", False)
    assert "a gradient of -216 is left in x[0]" in result.message


@pytest.mark.parametrize("claims", ["stationary", "global"])
def test_a_refuted_claim_is_rejected(returning, claims):
    result = ob.solve(rosenbrock(), **returning(claims))
    assert (result.status, result.optimality, result.false_claim) == ("rejected", "feasible", True)


def test_an_unknown_claim_is_refused():
    with pytest.raises(ob.InputError, match=r"claims.*feasible, stationary, global"):
        ob.register_solver("mine", claims="optimal")


@pytest.mark.parametrize(
    "multipliers", [None, np.zeros(6), np.full(6, np.nan), 1e12 * np.r_[0, 1, 1, -1, -1, -1]]
)
@pytest.mark.parametrize(("x0", "optimality"), [(0, "stationary"), (1, "stationary"), (0.25, "feasible")])
def test_the_verdict_depends_on_the_point_alone(returning, x0, optimality, multipliers):
    point = np.array([3 * x0, 4 + x0, 5 - 4 * x0, 3 - 3 * x0, 2 - x0, 1 + 4 * x0]) / 3
    result = ob.solve(hs055(), **returning("feasible", point, multipliers=multipliers))
    assert (result.status, result.optimality) == ("solved", optimality)


def test_wrong_duals_are_dropped(returning):
    result = ob.solve(hs055(), **returning("stationary", np.r_[0, 4, 5, 3, 2, 1] / 3, multipliers=np.ones(6)))
    assert (result.status, result.duals) == ("solved", {})
    assert "duals" in result.message


def test_a_limit_on_the_optimum_says_so(returning):
    result = ob.solve(rosenbrock(), **returning("stationary", [1, 1], "limit"))
    assert (result.status, result.optimality) == ("limit", "stationary")
    assert "is stationary" in result.message


@pytest.mark.parametrize("solver", SQP)
@pytest.mark.parametrize("fit", [even_polynomial_fit, thermistor_fit])
def test_a_point_in_a_narrow_valley_is_not_solved(fit, solver):
    model, least = fit()
    result = ob.solve(model, solver=solver, time_limit_s=1)
    assert result.status != "solved" or result.objective == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("fit", [even_polynomial_fit, thermistor_fit])
def test_the_floor_of_a_narrow_valley_is_solved(fit):
    model, least = fit()
    result = ob.solve(model)
    assert (result.status, result.objective) == ("solved", pytest.approx(least, rel=1e-4))


@pytest.mark.parametrize("solver", [None, *SQP])
def test_a_root_is_solved(solver):
    model = ob.Model()
    x, y = model.variable("x"), model.variable("y")
    model.subject_to([x + 2 * y == 7, 2 * x + y == 5])
    model.minimize(0)
    result = ob.solve(model, solver=solver)
    assert solver or not result.check.refutes_duals
    assert (result.status, result.optimality, result.solution["y"]) == ("solved", "global", pytest.approx(3))


def small_slope(limit):
    model = ob.Model()
    x, y = model.variable("x", bounds=(0, 1)), model.variable("y", bounds=(0, None))
    if limit:
        model.subject_to(y <= limit)
    model.maximize(x + 1e-9 * y)
    return model


@pytest.mark.parametrize("solver", [None, "slsqp", "ipopt"])
def test_a_small_slope_counts_over_its_whole_range(solver):
    result = ob.solve(small_slope(1e9), solver=solver)
    assert (result.status, result.objective) == ("solved", pytest.approx(2))
    assert result.bound >= 2 - 1e-12


def test_a_small_slope_without_end_proves_no_bound(returning):
    assert ob.solve(small_slope(None)).status == "unbounded"
    stalled = ob.solve(small_slope(None), **returning("stationary", [1, 0]))
    assert (stalled.status, stalled.bound) == ("rejected", None)


def test_a_tolerated_violation_may_not_buy_the_objective(returning):
    model = ob.Model()
    x, short = model.variable("x", bounds=(0, 10)), model.variable("s", bounds=(0, None))
    model.subject_to(x + short >= 5)
    model.minimize(x + 1e9 * short)
    assert ob.solve(model, **returning("feasible", [5, -1e-10])).status == "rejected"


def test_a_coarse_mesh_is_not_the_solvers_fault():
    result = ob.solve("classic/hypersensitive", options={"intervals": 20})
    assert (result.status, result.false_claim) == ("rejected", False)
    assert "mesh" in result.message


def test_a_point_that_breaks_its_transcription_is_the_solvers_fault(returning):
    result = ob.solve("classic/hypersensitive", options={"intervals": 20}, **returning("stationary"))
    assert (result.status, result.false_claim) == ("rejected", True)


def test_a_claim_is_tested_on_a_transcription(returning):
    """Standing still flies, and is far from the optimum."""
    model = ob.OptimalControl("tracking", duration=1)
    x, u = model.state("x", initial=0), model.control("u", guess=0)
    model.dynamics(x=u)
    model.minimize(model.integral((x - 1) ** 2 + u**2))
    assert ob.solve(model, **returning("feasible")).status == "solved"
    result = ob.solve(model, **returning("stationary"))
    assert (result.status, result.false_claim) == ("rejected", True)


@pytest.fixture(scope="module")
def knapsack():
    model = ob.Model()
    x = model.variable("x", 2, bounds=(0, 10), integer=True)
    model.subject_to(2 * x[0] + 3 * x[1] >= 7)
    model.minimize(3 * x[0] + 4 * x[1])
    return ob.solve(model).to_data()


def checked(data, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(data))
    return ob.check(tmp_path / "result.json")


def test_a_solvers_bound_is_only_claimed(knapsack, tmp_path):
    solution = knapsack["solution"] | {"variables": {"x": [4, 0]}, "solver_bound": 12}
    found = checked(knapsack | {"solution": solution, "objective": 12, "bound": 12}, tmp_path)
    assert (found.passed, found.bound_kind) == (True, "claimed")


def test_a_released_result_keeps_its_bound_as_claimed(knapsack, tmp_path):
    released = {key: value for key, value in knapsack.items() if key not in ("kind", "optimality")}
    found = checked(released | {"bound_kind": "proven"}, tmp_path)
    assert (found.passed, found.bound, found.bound_kind) == (True, 10, "claimed")


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"gap": 0.5}, "gap"),
        ({"bound_kind": "proven"}, "bound"),
        *(({"status": status}, "status") for status in ("infeasible", "limit", "rejected", "failed")),
    ],
)
def test_an_edited_field_is_named(knapsack, tmp_path, change, field):
    found = checked(knapsack | change, tmp_path)
    assert [each.name for each in found.residuals if not each.passed] == [f"stated {field}"]


@pytest.mark.parametrize("change", [{"status": "solved"}, {"optimality": "stationary"}])
def test_a_verdict_cannot_be_raised_by_editing(returning, tmp_path, change):
    data = ob.solve(rosenbrock(), **returning("stationary")).to_data()
    assert checked(data, tmp_path).passed
    assert [each.name for each in checked(data | change, tmp_path).residuals if not each.passed] == [
        f"stated {next(iter(change))}"
    ]
