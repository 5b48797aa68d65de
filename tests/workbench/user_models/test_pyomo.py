import numpy as np
import pyomo.environ as po
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import orbitbench as ob

INTEGER = ["pyomo:highs", "pyomo:glpk", "pyomo:cbc", "bonmin"]
SMOOTH = ["ipopt", "cyipopt", "uno", "fatrop", "sqpmethod", "slsqp", "trust-constr"]


def solved(model, **arguments):
    result = ob.solve(model, **arguments)
    if "not installed" in result.message:
        pytest.skip(result.message)
    assert result.status == "solved", result.message
    return result


@pytest.fixture
def plants():
    """Each active plant makes its fixed 0.5 of product 1, and as much of product 2 as its hours allow."""
    m = po.ConcreteModel("plants")
    m.hours = po.Param(
        ["east", "west", "closed"], initialize={"east": 4, "west": 6, "closed": 0}, mutable=True
    )

    def plant(b, name):
        b.make = po.Var([1, 2], bounds=(0, 10))
        b.make[1].fix(0.5)
        b.used = po.Expression(expr=2 * b.make[1] + 2 * b.make[2])
        b.time = po.Constraint(expr=(1, b.used, m.hours[name]))

    m.plant = po.Block(m.hours.index_set(), rule=plant)
    m.plant["closed"].deactivate()
    m.waste, m.unused = po.Var(bounds=(1, 2)), po.Var()
    m.caps = po.Constraint([0, 1], rule=lambda m, n: m.plant["east"].make[2] <= 9 * n)
    m.caps[0].deactivate()
    m.profit = po.Objective(
        expr=3 * m.plant["east"].make[2] + m.plant["west"].make[2] - m.waste, sense=po.maximize
    )
    m.other = po.Objective(expr=m.waste)
    m.other.deactivate()
    m.dual, m.rc = po.Suffix(direction=po.Suffix.IMPORT), po.Suffix(direction=po.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("solver", [*INTEGER, *SMOOTH, "clarabel"])
def test_values_and_duals_come_back(plants, solver):
    result, east = solved(plants, solver=solver), plants.plant["east"]
    assert [result.objective, po.value(plants.profit)] == pytest.approx([6, 6], abs=1e-5)
    assert [east.make[1].value, east.make[2].value] == pytest.approx([0.5, 1.5], abs=1e-5)
    assert [plants.dual[east.time], plants.rc[plants.waste]] == pytest.approx([1.5, -1], abs=1e-5)
    assert result.duals["plant[west].time"] == pytest.approx(0.5, abs=1e-5)
    assert result.solution["plant[west].make"][2] == pytest.approx(2.5, abs=1e-5)
    assert plants.unused.value is None


@pytest.mark.parametrize("solver", [*INTEGER, "pygmo:sade", "differential-evolution"])
def test_integers(plants, solver):
    for plant in plants.plant.values():
        plant.make[2].domain, plant.make[2].upper = po.Integers, 9.5
    assert solved(plants, solver=solver).objective == pytest.approx(4, abs=1e-3)
    assert plants.plant["west"].make[2].value == 2
    assert not plants.dual


def test_overrides_last_for_one_run(plants):
    assert solved(plants, overrides={"hours[east]": 6}).objective == pytest.approx(9)
    assert solved(plants, overrides={"hours": {"west": 8}}).objective == pytest.approx(7)
    assert solved(plants).objective == pytest.approx(6)
    plants.hours["east"] = 2
    assert solved(plants).objective == pytest.approx(3)
    with pytest.raises(ob.InputError, match="Did you mean 'hours'"):
        ob.solve(plants, overrides={"huors": 1})


@pytest.mark.parametrize("solver", INTEGER[:3])
def test_infeasible_and_unbounded_leave_the_values_alone(plants, solver):
    solved(plants, solver=solver)
    plants.waste.lower = None
    assert ob.solve(plants, solver=solver).status == "unbounded"
    plants.plant["east"].make[1].fix(3)
    assert ob.solve(plants, solver=solver).status == "infeasible"
    assert plants.waste.value == 1


def test_a_stored_result_needs_no_pyomo_model(plants, tmp_path):
    solved(plants).save(tmp_path / "plants.json")
    assert ob.check(tmp_path / "plants.json").passed
    assert solved(tmp_path / "plants.json", solver="ipopt").objective == pytest.approx(6)


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt", "slsqp"])
def test_a_discretized_dae_model(solver):
    m = po.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.cost = po.Var(m.t), po.Var(m.t), po.Var(m.t)
    m.dx, m.dcost = DerivativeVar(m.x), DerivativeVar(m.cost)
    m.motion = po.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.running = po.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(1)
    m.cost[0].fix(0)
    m.total = po.Objective(expr=m.cost[1])
    po.TransformationFactory("dae.collocation").apply_to(m, nfe=4, ncp=3)
    assert solved(m, solver=solver).objective == pytest.approx(np.tanh(1), rel=1e-6)
    assert m.x[1].value == pytest.approx(1 / np.cosh(1), rel=1e-4)


def test_units():
    pytest.importorskip("pint")
    m, units = po.ConcreteModel(), po.units
    m.way = po.Var(units=units.m, bounds=(0 * units.m, 2 * units.km))
    m.speed = po.Param(initialize=36, units=units.km / units.hr)
    m.reach = po.Constraint(expr=m.way <= units.convert(m.speed, units.m / units.s) * 5 * units.s)
    m.far = po.Objective(expr=m.way, sense=po.maximize)
    assert solved(m).objective == pytest.approx(50)


def test_a_transformed_disjunction():
    from pyomo.gdp import Disjunction

    m = po.ConcreteModel()
    m.x = po.Var(bounds=(2, 10))
    m.either = Disjunction(expr=[[m.x <= 1], [m.x >= 7]])
    m.least = po.Objective(expr=m.x)
    po.TransformationFactory("gdp.hull").apply_to(m)
    assert solved(m).objective == pytest.approx(7)


def test_solvers_by_pyomos_names(plants):
    result = ob.solve(plants, solver="pyomo:baron")
    assert result.status == "solved" or (result.status, "not installed" in result.message) == (
        "unsupported",
        True,
    )
    for name, message in (("pyomo:glpkk", "Did you mean 'glpk'"), ("pyomo:echo", "Unknown solver")):
        with pytest.raises(ob.InputError, match=message):
            ob.solve(plants, solver=name)


@pytest.mark.parametrize(
    ("solver", "option"), [("pyomo:highs", "mip_rel_gap"), ("pyomo:glpk", "mipgap"), ("pyomo:cbc", "ratio")]
)
def test_native_options(plants, solver, option):
    solved(plants, solver=solver, solver_options={option: 0.01})
    with pytest.raises(ob.InputError, match="nonsense"):
        ob.solve(plants, solver=solver, solver_options={"nonsense": 1})


def test_logical_constraints_are_translated_on_a_copy():
    model = po.ConcreteModel()
    model.take, model.count = po.BooleanVar(range(4)), po.Var(range(4), domain=po.Binary)
    for k in range(4):
        model.take[k].associate_binary_var(model.count[k])
    model.spare = po.BooleanVar()
    model.needs = po.LogicalConstraint(expr=model.take[3].implies(model.take[0]))
    model.few = po.LogicalConstraint(expr=po.atmost(2, model.take))
    model.same = po.LogicalConstraint(expr=model.spare.equivalent_to(~model.take[1]))
    model.gain = po.Objective(
        expr=sum(w * model.count[k] for k, w in enumerate([1, 2, 3, 9])), sense=po.maximize
    )
    assert ob.solve(model).objective == pytest.approx(10)
    assert [each.value for each in (*model.take.values(), model.spare)] == [True, False, False, True, True]
    assert model.few.active and model.count[3].value == 1
