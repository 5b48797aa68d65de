from math import inf
from types import SimpleNamespace

import highspy
import pyomo.environ as pyo
import pytest

import orbitbench as ob
from orbitbench.formulations.refueling.guess import start_from_annealed_route
from orbitbench.modeling.named.layout import label_of
from orbitbench.modeling.strategies.task import Task


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"strategy": "layered"}, marks=pytest.mark.slow),
        {"servicer__capacity_kg": 650, "objective__time_weight": 0},
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param({"strategy": "layered", "full_tank": True}, marks=pytest.mark.slow),
        pytest.param({"strategy": "layered", "sub_servicers_return": False}, marks=pytest.mark.slow),
    ],
)
def test_milp_and_decomposition_bound_each_other(fleet, keys):
    instance = fleet(4, 1, 2, **keys)
    milp, default = ob.solve(instance, "milp"), ob.solve(instance)
    assert (milp.status, milp.solver, milp.bound_kind) == ("solved", "highs", "sampled")
    assert max(milp.bound, default.bound) <= min(milp.objective, default.objective)
    assert milp.gap < 0.06


def test_milp_states_its_limit(fleet):
    result = ob.solve(fleet(41), "milp")
    assert result.status == "unsupported"
    assert "at most 40 targets" in result.message


def test_a_proof_comes_before_the_limit(fleet):
    assert ob.solve(fleet(41, max_duration_days=50), "milp").status == "infeasible"


def arcs_of(result):
    return [(leg.origin, leg.destination) for leg in result.solution.legs]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"strategy": "layered"},
        {"strategy": "layered", "allow_waiting": False, "full_tank": True, "sub_servicers_return": False},
    ],
)
def test_a_raw_answer_is_flown_as_it_came_back(fleet, keys):
    posed = ob.formulate(fleet(3, 1, 2, **keys), "milp")
    robust = ob.solve(posed)
    raw = ob.solve(posed, mode="raw")
    assert (raw.status, raw.steps, len(raw.calls)) == ("solved", [], 1)
    assert {"informed-guess", "repair", "certify"} <= set(robust.steps)
    assert robust.bound == pytest.approx(pyo.value(posed.model.cost), rel=1e-4)
    assert robust.bound < robust.objective < raw.objective

    slots = posed.data["slots"]
    assert all(posed.model.flown[slots[i], slots[j]].value == 1 for i, j in arcs_of(raw))
    assert pyo.value(posed.model.least_duration_days) <= raw.solution.duration_days


def test_posing_calls_no_solver_and_no_search(fleet, monkeypatch):
    monkeypatch.delattr("orbitbench.formulations.refueling.search.runs.anneal")
    assert ob.solve(fleet(2), "milp", mode="raw").status == "solved"


def test_a_solver_that_returns_its_start_has_no_route(fleet, idle_solver):
    result = ob.solve(fleet(3), "milp", idle_solver, mode="raw")
    assert (result.status, result.objective) == ("rejected", None)


@pytest.mark.parametrize("strategy", ["layered", "one-to-many"])
def test_the_informed_guess_is_a_route_that_the_model_allows(fleet, strategy):
    instance = fleet(4, 1, 2, strategy=strategy, sub_servicers_return=False)
    task = Task(instance, ob.formulate(instance, "milp"))
    run = SimpleNamespace(seed=0, remaining_s=lambda: inf)
    start = start_from_annealed_route(task, run, lambda started: started.start)
    for name, entries in start.items():
        for index, variable in task.posed.model.component(name).items():
            variable.fix(entries[label_of(index)])
    assert ob.solve(task.posed.model).status == "solved"


@pytest.mark.slow
@pytest.mark.parametrize("how", ["fix", "constraint"])
def test_a_forbidden_leg_is_not_flown(fleet, tmp_path, how):
    posed = ob.formulate(fleet(3), "milp")
    free = ob.solve(posed)
    forbidden = arcs_of(free)[1]
    flown = posed.model.flown[tuple(posed.data["slots"][name] for name in forbidden)]
    if how == "fix":
        flown.fix(0)
    else:
        posed.model.forbidden = pyo.Constraint(expr=flown == 0)
    result = ob.solve(posed)
    assert result.status == "solved"
    assert forbidden not in arcs_of(result)
    assert result.solution.sampled_bound is None  # the changed model's bound is not the problem's

    result.save(tmp_path / "result.json")
    assert arcs_of(ob.solve(tmp_path / "result.json")) == arcs_of(result)


def test_a_leg_that_is_fixed_is_flown(fleet):
    posed = ob.formulate(fleet(3), "milp")
    for slot in (1, 2, 3):
        posed.model.flown[0, slot].fix(1)
    result = ob.solve(posed)
    assert result.status == "solved"
    assert [origin for origin, _ in arcs_of(result)].count("station") == 3


def test_without_the_capacity_the_checker_finds_the_tank_too_full(fleet):
    posed = ob.formulate(fleet(3, 1, 1, servicer__capacity_kg=350), "milp")
    posed.model.capacity.deactivate()
    result = ob.solve(posed)
    assert result.status == "rejected"


def test_the_export_is_the_model(fleet, tmp_path):
    posed = ob.formulate(fleet(3), "milp")
    posed.model.home_first = pyo.Constraint(expr=posed.model.flown[1, 0] + posed.model.flown[2, 0] == 2)
    ob.export(posed, tmp_path / "model.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(ob.solve(posed.model).objective, rel=1e-4)
    assert "home_first" in (tmp_path / "model.lp").read_text()


def test_the_printed_model_shows_its_first_terms_and_its_names(fleet):
    _, objective, *constraints = str(ob.formulate(fleet(3), "milp")).splitlines()
    assert "mass_kg[0,1,0]" in objective
    assert objective.count("…") < 5
    assert any("(delivery[1])" in line for line in constraints)
