"""The six models as values: in raw mode, changed by a user, and within their steps."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench import registry
from orbitbench.solvers.registry import BACKENDS

IMPULSES, ARCS = "impulsive/mars-2020", "weak-thrust/mars-2020"
OPTIMA = {IMPULSES: 3.022722, ARCS: 0.367085}
MODELS = [
    (IMPULSES, "conic", {"points": 30}),
    (IMPULSES, "linear", {}),
    (IMPULSES, "nonlinear", {}),
    (IMPULSES, "single", {}),
    (ARCS, "conic", {"cells": 30}),
    (ARCS, "direct", {}),
]
each_model = pytest.mark.parametrize(("target", "formulation", "options"), MODELS)


@pytest.fixture
def idle():
    """A solver that returns its start."""
    takes = ["linear", "conic", "smooth", "black-box"]
    ob.register_solver("idle", takes=takes)(lambda program, settings: ob.Outcome("success", program.guess))
    yield "idle"
    del BACKENDS["idle"], registry.ADDED_SOLVERS["idle"]


def sizes(result):
    return np.array([row["dv_m_s"] for row in result.solution.rows()])


@each_model
def test_a_solver_that_returns_its_start_is_nowhere_near_the_optimum(idle, target, formulation, options):
    result = ob.solve(target, formulation, idle, options=options, mode="raw")
    assert len(result.calls) == 1
    assert set(result.steps) <= {"transcribe"}
    assert result.status == "rejected" or result.objective > 1.2 * OPTIMA[target]


def test_the_informed_guess_is_on_record_and_can_be_switched_off(idle):
    helped = ob.solve(IMPULSES, "nonlinear", idle)
    assert {"informed-guess", "repair", "certify"} <= set(helped.steps)
    assert helped.objective == pytest.approx(OPTIMA[IMPULSES], rel=0.02)
    assert ob.solve(IMPULSES, "nonlinear", idle, without=["informed-guess"]).status == "rejected"


@each_model
def test_a_posed_model_solves_as_its_formulation_does(target, formulation, options):
    held = ob.solve(ob.formulate(target, formulation, options=options))
    named = ob.solve(target, formulation, options=options)
    assert (held.status, held.objective) == ("solved", pytest.approx(named.objective))


@pytest.mark.parametrize(("target", "formulation", "options"), MODELS[:5])
def test_read_takes_the_solution_of_the_bare_model(target, formulation, options):
    posed = ob.formulate(target, formulation, options=options)
    alone = ob.solve(posed.model)
    solution = posed.read(alone.solution)
    instance = ob.load_instance(target)
    data = {"problem": instance.problem, "instance": instance.to_data(), "solution": solution.to_data()}
    assert ob.check(ob.Result.from_data(data)).objective == pytest.approx(alone.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("target", "option", "counts"), [(ARCS, "cells", (3, 30, 1000)), (IMPULSES, "points", (3, 10, 1000))]
)
def test_a_finer_grid_is_visibly_cheaper_in_raw_mode(target, option, counts):
    results = [ob.solve(target, "conic", options={option: count}, mode="raw") for count in counts]
    assert [result.status for result in results] == ["solved"] * 3
    coarse, middle, fine = (result.objective / OPTIMA[target] - 1 for result in results)
    assert coarse > 2 * middle > 100 * abs(fine)
    assert abs(fine) < results[-1].gap + 2e-6 < 2e-5


@pytest.mark.parametrize("direction", ["any", "sun", "earth", "sun-earth", "sun-plane"])
@pytest.mark.parametrize(
    ("target", "formulation", "options"),
    [(IMPULSES, "conic", {"points": 50}), (IMPULSES, "linear", {}), (ARCS, "conic", {"cells": 200})],
)
def test_raw_answers_keep_to_the_engines_directions(target, formulation, options, direction):
    overrides = {"engine.direction": direction, "miss": {"xi_km": 4000, "eta_km": 10000}}
    result = ob.solve(target, formulation, overrides=overrides, options=options, mode="raw")
    assert result.status == "solved"
    assert result.objective == pytest.approx(ob.solve(target, overrides=overrides).objective, rel=0.02)


def test_a_raw_control_problem_is_flown_as_it_came_back():
    result = ob.solve("weak-thrust/sun-line", "direct", options={"intervals": 100}, mode="raw")
    assert result.status == "solved"
    assert 1e-5 < result.objective / 1.710854 - 1 < 1e-3


def test_the_nonlinear_model_counts_its_burns():
    posed = ob.formulate("impulsive/rendezvous", "nonlinear", overrides={"engine.max_burns": 2})
    assert posed.model["size"].numel() == 2


@pytest.mark.parametrize("mode", ["raw", "robust"])
def test_the_duals_of_the_miss_are_the_multipliers(mode):
    result = ob.solve(IMPULSES, "conic", options={"points": 100}, mode=mode)
    assert result.duals["miss"] == pytest.approx(result.solution.multipliers)
    assert result.duals["miss"] == pytest.approx(ob.solve(IMPULSES).solution.multipliers, rel=0.01)


@pytest.mark.parametrize("target", [IMPULSES, "impulsive/sun-line"])
def test_a_users_limit_on_each_burn_holds_in_the_solution(target):
    posed = ob.formulate(target, "conic", options={"points": 40})
    for k in range(40):
        posed.model.subject_to(ca.norm_2(posed.model["dv"][:, k]) <= 0.5, name=f"small {k}")
    result = ob.solve(posed, solver="clarabel")
    assert (result.status, "repair" in result.steps) == ("solved", False)
    assert sizes(result).max() == pytest.approx(0.5, abs=1e-6)
    assert {burn.time_s for burn in result.solution.burns} <= set(posed.data["time_s"])
    assert result.objective > 1.001 * ob.solve(target).objective


def test_a_users_rule_holds_in_the_pyomo_model():
    posed = ob.formulate(IMPULSES, "linear")
    posed.model.small = pyo.Constraint(posed.model.burns, rule=lambda model, b: model.size[b] <= 0.5)
    result = ob.solve(posed)
    assert (result.status, sizes(result).max()) == ("solved", pytest.approx(0.5))


@pytest.mark.parametrize(
    ("formulation", "options"), [("conic", {"cells": 40}), ("direct", {"intervals": 40})]
)
def test_a_users_limit_on_the_throttle_holds_on_every_arc(formulation, options):
    posed = ob.formulate(ARCS, formulation, options=options)
    if formulation == "conic":
        posed.model.subject_to(posed.model["size"] <= 0.5 * 3.86e-7 * np.diff(posed.data["time_s"]))
    else:
        posed.model.subject_to(posed.model["throttle"] <= 0.5)
    result = ob.solve(posed)
    assert result.status == "solved"
    assert max(arc.throttle for arc in result.solution.arcs) == pytest.approx(0.5, abs=1e-5)


def test_without_a_screen_a_grids_infeasibility_proves_nothing():
    result = ob.solve(ARCS, "conic", overrides={"miss.xi_km": 1e5}, options={"cells": 10}, mode="raw")
    assert (result.status, "'cells'" in result.message) == ("failed", True)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.sampled_from(MODELS[:4]), st.floats(-9, 9))
def test_the_models_do_not_mind_the_size_of_the_miss(model, power):
    target, formulation, options = model
    miss = {"xi_km": 2e4 * 10**power, "eta_km": -2e4 * 10**power}
    result = ob.solve(target, formulation, overrides={"miss": miss}, options=options)
    usual = ob.solve(target, formulation, options=options)
    assert (result.status, result.objective / 10**power) == ("solved", pytest.approx(usual.objective))


@pytest.mark.parametrize(("target", "formulation", "options"), MODELS)
def test_a_parameter_that_nothing_moves_and_that_is_not_missed(target, formulation, options):
    keys = {
        "problem": target.split("/")[0],
        "influence": lambda t: [[10 - t, 0, 0], [0, 0, 0]],
        "miss": {"x": -9.5, "fixed": 0},
        "window": {"start_s": 0, "end_s": 10},
        "engine": {"max_acceleration_m_s2": 1} if target == ARCS else {},
    }
    result = ob.solve(keys, formulation, options=options)
    assert (result.status, result.objective) == ("solved", pytest.approx(1 if target == ARCS else 0.95))
