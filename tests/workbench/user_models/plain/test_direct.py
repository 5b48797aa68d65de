import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers.backend import SYMBOLIC, Backend
from orbitbench.solvers.registry import BACKENDS

CONVEX = ["ipopt", "cyipopt", "uno", "fatrop", "sqpmethod", "bonmin", "slsqp", "trust-constr", "clarabel"]
LINEAR = ["pyomo:highs", "pyomo:glpk", "pyomo:cbc"]


def solved(model, **arguments):
    result = ob.solve(model, **arguments)
    if "not installed" in result.message:
        pytest.skip(result.message)
    assert result.status == "solved", result.message
    return result


@pytest.mark.parametrize("sense", [1, -1], ids=["minimize", "maximize"])
@pytest.mark.parametrize("solver", CONVEX + LINEAR)
def test_a_dual_is_the_derivative_by_the_right_hand_side(solver, sense):
    model = ob.Model()
    x = model.variable("x", 8, bounds=(-20, 20))
    relations = {
        "at most": (2 * x[0] <= 4, -1 / 2),
        "at least": (4 * x[1] >= 4, 1 / 4),
        "number first": (ca.SX(3) == x[2], 1),
        "parameter first": (model.parameter("p", 2) <= x[3], 1),
        "symbols on both sides": (x[4] >= x[5], -1),
        "idle": (x[0] + x[1] <= 15, 0),
    }
    for name, (relation, _) in relations.items():
        model.subject_to(relation, name=name)
    model.subject_to(x[5], name="range, lower", bounds=(1, 2))
    model.subject_to(x[6], name="range, upper", bounds=(1, 2))
    cost = ca.dot(x, ca.DM([-1, 1, 1, 1, 1, 2, -5, 7]))
    (model.minimize if sense == 1 else model.maximize)(sense * cost)
    duals = {name: dual for name, (_, dual) in relations.items()} | {"range, lower": 3, "range, upper": -5}
    result = solved(model, solver=solver)
    assert result.duals == pytest.approx({name: sense * dual for name, dual in duals.items()}, abs=1e-5)
    assert result.solution.bound_duals["x"][7] == pytest.approx(7 * sense, abs=1e-5)


@pytest.mark.parametrize("volume", [1e-9, 1e-3, 1, 1e9])
def test_a_model_solves_in_any_units(volume):
    model = ob.Model()
    r, h = model.variable("r", bounds=(0, None)), model.variable("h", bounds=(0, None))
    model.subject_to(ca.pi * r**2 * h >= volume, name="volume")
    model.minimize(2 * ca.pi * r * (r + h))
    result, area = solved(model), 3 * (2 * np.pi * volume**2) ** (1 / 3)
    assert result.objective == pytest.approx(area, rel=1e-6, abs=0)
    assert result.duals["volume"] == pytest.approx(2 * area / (3 * volume), rel=1e-5)


def test_a_far_optimum_is_not_taken_for_infeasibility():
    model = ob.Model()
    x = model.variable("x", 2)
    model.subject_to(x[0] + x[1] >= 1e12)
    model.minimize(ca.sumsqr(x))
    assert solved(model, solver="clarabel").objective == pytest.approx(5e23)


@pytest.mark.parametrize("solver", ["ipopt", "slsqp"])
def test_a_hohmann_transfer_in_meters(solver):
    mu, low, high = 3.986004418e14, 6578e3, 42164e3
    model = ob.Model()
    v = model.variable("v", 2, bounds=(0, None), guess=[9000, 2000])
    model.subject_to([v[0] * low == v[1] * high, v[0] ** 2 / 2 - mu / low == v[1] ** 2 / 2 - mu / high])
    model.minimize(v[0] - v[1])
    perigee = (2 * mu * high / low / (low + high)) ** 0.5
    assert solved(model, solver=solver).solution["v"][0] == pytest.approx(perigee)


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        (lambda x: x[0] * x[1], -1),
        (lambda x: ca.sum1(2 * x - ca.log(x)), 2 + 2 * np.log(2)),
        (lambda x: 1 / (x[0] - x[1]) ** 2, 1 / 4),
    ],
)
def test_the_default_guess_avoids_saddles_and_poles(objective, best):
    model = ob.Model()
    x = model.variable("x", 2)
    model.subject_to(ca.sumsqr(x) <= 2)
    model.minimize(objective(x))
    assert solved(model).objective == pytest.approx(best)


def test_several_starts_find_the_deeper_well_and_repeat_by_seed():
    model = ob.Model()
    x = model.variable("x", bounds=(-2, 2), guess=1)
    model.minimize((x**2 - 1) ** 2 + x / 4)
    first, second = (solved(model, options={"starts": 6}, seed=3) for _ in range(2))
    assert first.solution["x"] == second.solution["x"] < 0 < solved(model).solution["x"]


@pytest.fixture
def valley():
    model = ob.Model()
    x = model.variable("x", 2, guess=[-1.2, 1])
    model.subject_to(ca.sumsqr(x) <= model.parameter("room", 1), name="room")
    model.maximize(-100 * (x[1] - x[0] ** 2) ** 2 - (1 - x[0]) ** 2)
    return model


def test_a_warm_start_saves_iterations(valley):
    cold = solved(valley, overrides={"room": 1.01})
    warm = solved(valley, overrides={"room": 1.01}, warm_start=solved(valley))
    assert warm.objective == pytest.approx(cold.objective)
    assert warm.iterations < cold.iterations / 2


def test_a_warm_start_from_another_model_is_refused(valley):
    other = ob.Model()
    other.minimize(other.variable("y") ** 2)
    with pytest.raises(ob.InputError, match="no variable of this model"):
        ob.solve(valley, warm_start=ob.solve(other))


def test_a_sweep_builds_one_solver(valley, monkeypatch):
    built, build = [], ca.nlpsol
    monkeypatch.setattr(ca, "nlpsol", lambda *arguments: built.append(1) or build(*arguments))
    low, middle, high = (solved(valley, overrides={"room": room}) for room in (0.999, 1, 1.001))
    assert len(built) == 1
    assert middle.duals["room"] == pytest.approx((high.objective - low.objective) / 0.002, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e-7, 1e12])
def test_a_sweep_may_leave_the_sizes_that_it_began_with(unit):
    model = ob.Model()
    x, p = model.variable("x", 2, guess=[0.5, 0.7]), model.parameter("p", 1)
    model.subject_to(p * (ca.exp(x[0]) + x[1] ** 2) <= 2 * p)
    model.maximize(x[0] + x[1])
    first = solved(model).objective
    assert solved(model, overrides={"p": unit}).objective == pytest.approx(first, rel=1e-6)


@pytest.mark.parametrize("room", [1e-7, 1e12])
def test_a_row_of_extreme_size_over_ordinary_variables(room):
    model = ob.Model()
    x = model.variable("x", 2, guess=[0.5, 0.7])
    model.subject_to(ca.sum1(x**4) <= model.parameter("room", room))
    model.maximize(ca.sum1(x))
    assert solved(model).objective == pytest.approx(2 * (room / 2) ** 0.25, rel=1e-6)


@pytest.mark.parametrize(("limit", "status"), [(-1, "infeasible"), (np.inf, "unbounded")])
def test_proofs_hold_no_solution(limit, status):
    model = ob.Model()
    x = model.variable("x", bounds=(0, None))
    model.subject_to(x, bounds=(None, limit))
    model.maximize(x)
    result = ob.solve(model)
    assert (result.status, result.solution) == (status, None)


@pytest.mark.parametrize("solver", ["slsqp", "differential-evolution"])
def test_a_black_box(solver):
    box = ob.Program.black_box(lambda x: [x @ x, x.sum()], [-3, -3], [3, 3], constraint_bounds=[(2, np.inf)])
    assert solved(box, solver=solver).objective == pytest.approx(2, rel=1e-3)


def test_a_front_and_the_figures(valley):
    pytest.importorskip("pygmo")
    model = ob.Model("$two$")
    x = model.variable("x", bounds=(-1, 3))
    model.maximize(-(x**2), -((x - 2) ** 2))
    result = solved(model)
    assert np.sqrt(-result.solution.front).sum(axis=1) == pytest.approx(2, abs=0.05)
    assert [len(run.plot().axes) for run in (result, solved(valley))] == [1, 2]


def test_a_guess_that_was_clipped_is_tried_as_typed(monkeypatch):
    starts = []

    def ipopt_unless_clipped(program, settings):
        starts.append(program.guess[0])
        return (
            ob.Outcome("limit", program.guess) if starts[-1] == 1 else BACKENDS["casadi:ipopt"].solve(program)
        )

    monkeypatch.setitem(BACKENDS, "picky", Backend("picky", ipopt_unless_clipped, SYMBOLIC))
    model = ob.Model()
    model.minimize(ca.cosh(model.variable("x", bounds=(1, 5), guess=-1) - 2))
    result = solved(model, solver="picky")
    assert (starts, result.steps) == ([1, -1], ["retry"])
