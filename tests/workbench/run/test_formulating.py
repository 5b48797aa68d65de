import json
import pickle
from dataclasses import replace

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench import registry

POSES = ["plain", "algebraic", "pumped", "searched"]


def capped(cargo, name, most=3.0):
    """With at most 3 kg in the cheap hold, the optimum is 27."""
    posed = ob.formulate(cargo, name)
    model = posed.model
    if name == "algebraic":
        model.cap = pyo.Constraint(expr=model.mass[0] <= most)
    elif name == "searched":
        posed.model = replace(model, upper=np.array([most]), guess=np.array([1.0]))
    else:
        model.subject_to(model["mass"][0] <= most, name="cap")
    return posed


@pytest.mark.parametrize("name", POSES)
def test_a_posed_model_solves_as_its_name_does(cargo, name):
    by_name, held = ob.solve(cargo, name), ob.solve(ob.formulate(cargo, name))
    assert (held.status, held.problem, held.formulation, held.kind) == (
        "solved",
        "cargo",
        name,
        "formulation",
    )
    assert held.objective == pytest.approx(24)
    assert (held.objective, held.steps, held.changed_model) == (by_name.objective, by_name.steps, None)


@pytest.mark.parametrize("name", POSES)
def test_read_takes_the_solution_of_the_bare_model(cargo, name):
    posed = ob.formulate(cargo, name)
    result = ob.solve(posed.model)
    assert result.problem != "cargo"
    assert posed.read(result.solution)["mass_kg"] == pytest.approx([4, 2], abs=1e-3)


@pytest.mark.parametrize("name", POSES)
def test_a_change_holds_and_both_checkers_run(cargo, name):
    result = ob.solve(capped(cargo, name))
    assert (result.status, result.objective) == ("solved", pytest.approx(27))
    names = [residual.name for residual in result.check.residuals]
    assert "load left" in names
    assert any(name.startswith("the model's") for name in names)
    assert "(changed)" in repr(result)


@pytest.mark.parametrize("name", POSES[:3])
def test_a_stored_result_holds_the_changed_model(cargo, name, tmp_path):
    ob.solve(capped(cargo, name)).save(file := tmp_path / "capped.json")
    assert ob.check(file).passed
    assert "cap" in repr(ob.load_result(file).changed_model.instance)
    assert ob.solve(file).objective == pytest.approx(27)
    assert ob.solve(ob.formulate(file)).objective == pytest.approx(27)
    assert pickle.loads(pickle.dumps(ob.load_result(file))).to_data() == json.loads(file.read_text())


def test_check_refuses_a_solution_that_escapes_the_change(cargo, tmp_path):
    data = ob.solve(capped(cargo, "plain")).to_data()
    data |= {"solution": {"mass_kg": [4, 2]}, "objective": 24}
    (file := tmp_path / "edited.json").write_text(json.dumps(data))
    assert [r.name for r in ob.check(file).residuals if not r.passed] == [
        "the model's agreement with the solution"
    ]
    data["changed_model"]["solution"]["variables"]["mass"] = [4, 2]
    file.write_text(json.dumps(data))
    assert "the model's constraints" in [r.name for r in ob.check(file).residuals if not r.passed]


def test_the_problems_checker_refuses_a_model_without_its_constraint(cargo):
    posed = ob.formulate(cargo, "plain")
    posed.model.remove("load")
    result = ob.solve(posed)
    assert result.status == "rejected"
    assert "load left" in result.message


def test_a_change_that_leaves_no_room_is_infeasible(cargo):
    posed = ob.formulate(cargo, "plain")
    posed.model.subject_to(posed.model["mass"] <= 1)
    result = ob.solve(posed)
    assert (result.status, result.changed_model.solution) == ("infeasible", None)


@given(most=st.floats(0.5, 3.9))
def test_a_rules_dual_is_its_price(cargo, most):
    posed = ob.formulate(cargo, "plain")
    posed.model.subject_to(posed.model["mass"][0] <= posed.model.parameter("most", 1), name="cap")
    result = ob.solve(posed, overrides={"most": most})
    assert result.objective == pytest.approx(most**2 + 2 * (6 - most) ** 2)
    assert result.duals["cap"] == pytest.approx(2 * most - 4 * (6 - most), abs=1e-5)


def test_duals_are_stored(cargo, tmp_path):
    ob.solve(cargo, "plain").save(tmp_path / "result.json")
    assert ob.load_result(tmp_path / "result.json").duals["load"] == pytest.approx(8)


def test_a_copy_changes_alone_and_is_still_checked_as_the_problem(cargo):
    posed = ob.formulate(cargo, "plain")
    twin = posed.copy()
    assert ob.solve(twin).changed_model is None
    twin.model.subject_to(twin.model["mass"][0] <= 3)
    assert ob.solve(ob.Posed(twin.model, posed.read)).objective == pytest.approx(27)
    assert ob.solve(posed).objective == pytest.approx(24)


def test_a_pyomo_model_takes_its_values_back_and_stays_unchanged(cargo):
    posed = ob.formulate(cargo, "algebraic")
    ob.solve(posed)
    assert posed.model.mass[0].value == pytest.approx(4)
    assert ob.solve(posed).changed_model is None


def test_options_that_only_say_how_to_solve_may_come_late(cargo):
    posed = capped(cargo, "pumped")
    coarse, fine = (ob.solve(posed, options={"intervals": count}, mode="raw") for count in (2, 9))
    assert coarse.calls[0].variables < fine.calls[0].variables
    with pytest.raises(ob.InputError, match="most_kg would pose another model"):
        ob.solve(ob.formulate(cargo, "plain"), options={"most_kg": 5})


def test_a_changed_model_takes_a_warm_start(cargo):
    posed = capped(cargo, "plain")
    cold = ob.solve(posed, solver="ipopt")
    assert ob.solve(posed, solver="ipopt", warm_start=cold).iterations < cold.iterations


def test_formulate_passes_over_methods_and_calls_no_solver(cargo):
    posed = ob.formulate(cargo, overrides={"prices": [1, 2, 3]})
    assert isinstance(posed.model, ob.Model)
    assert posed.data == {"holds": 3}
    assert isinstance(ob.formulate(cargo, options={"intervals": 3}).model, ob.OptimalControl)


@pytest.mark.parametrize("name", POSES)
def test_a_posed_model_prints_as_equations(cargo, name):
    posed = ob.formulate(cargo, name)
    assert "minimize" in repr(posed)
    assert "minimize" in posed._repr_latex_()


def test_a_users_own_model_is_posed_as_a_copy(tmp_path):
    model = ob.Model("bowl")
    x = model.variable("x")
    model.minimize((x - model.parameter("center", 1)) ** 2)
    posed = ob.formulate(model, overrides={"center": 5})
    assert ob.solve(posed.model).solution["x"] == pytest.approx(5)
    posed.model.subject_to(posed.model["x"] <= 4)
    assert ob.solve(posed).solution["x"] == pytest.approx(4)
    assert not model.constraints
    assert isinstance(ob.formulate("classic/brachistochrone").model, ob.OptimalControl)


def test_export_writes_the_model_as_it_stands(cargo, tmp_path):
    ob.export(capped(cargo, "plain"), tmp_path / "capped.lp")
    ob.export(cargo, tmp_path / "plain.lp")
    assert " cap:" in (tmp_path / "capped.lp").read_text()
    assert " load:" in (tmp_path / "plain.lp").read_text()


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda c: ob.formulate(c, "closed-form"), "is a method.*plain, algebraic, pumped, searched"),
        (lambda c: ob.formulate(c, "plane"), "Did you mean 'plain'"),
        (lambda c: ob.formulate(c, "plain", options={"most": 1}), "most_kg"),
        (lambda c: ob.formulate(c, options=3), "should be a dict"),
        (lambda c: ob.formulate(c).model["mas"], "no symbol 'mas'. Did you mean 'mass'"),
        (lambda c: ob.formulate(c).model.remove("lode"), "no constraint 'lode'. Did you mean 'load'"),
        (lambda c: ob.solve(ob.formulate(c), "pumped"), "formulate anew"),
        (lambda c: ob.solve(ob.formulate(c), overrides={"load_kg": 1}), "no parameter 'load_kg'.*formulate"),
        (lambda c: ob.solve(ob.Posed(ob.formulate(c).model, dict)), "belongs to no instance"),
        (lambda c: ob.Posed(ob.Model(), None), "`read` should be a function"),
    ],
)
def test_bad_input_gets_the_cure(cargo, mistake, words):
    with pytest.raises(ob.InputError, match=words):
        mistake(cargo)


def test_a_pose_must_return_a_posed_model(cargo):
    ob.register_formulation("cargo", "bare")(lambda instance: ob.Model())
    ob.register_formulation("cargo", "empty")(lambda instance: ob.Posed(ca.SX.sym("x"), dict))
    with pytest.raises(ob.InputError, match=r"should return ob\.Posed"):
        ob.solve(cargo, "bare")
    for use in ob.solve, ob.formulate:
        with pytest.raises(ob.InputError, match="should be a Model"):
            use(cargo, "empty")


def test_a_users_name_wins_over_one_that_was_bundled_later(cargo):
    def mine(instance, solve):
        raise ob.Stopped("failed", "mine")

    ob.register_formulation("refueling", "chromosome")(mine)
    assert registry.find_formulation("refueling", "chromosome").function is mine
    with pytest.raises(ob.InputError, match="is a bundled formulation"):
        ob.register_formulation("refueling", "milp")


def test_a_black_box_that_is_edited_in_place_has_changed(cargo):
    posed = ob.formulate(cargo, "searched")
    posed.model.upper[0] = 3.0
    result = ob.solve(posed)
    assert result.objective == pytest.approx(27) and result.changed_model is not None
