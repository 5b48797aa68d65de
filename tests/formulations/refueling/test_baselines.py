import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.formulations.refueling.chromosome import Chromosome
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.refueling.checker import check

SHORT = {"population": 20, "generations": 15}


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
    assert (milp.status, milp.solver, milp.bound_kind) == ("solved", "pyomo:highs", "sampled")
    assert max(milp.bound, default.bound) <= min(milp.objective, default.objective)
    assert milp.gap < 0.06


def test_milp_states_its_limit(fleet):
    result = ob.solve(fleet(41), "milp")
    assert result.status == "unsupported"
    assert "at most 40 targets" in result.message


@pytest.mark.parametrize("formulation", ["milp", "genetic"])
def test_every_formulation_proves_a_small_tank_infeasible(formulation):
    assert (
        ob.solve("refueling/small", formulation, overrides={"servicer.capacity_kg": 200}).status
        == "infeasible"
    )


@given(st.integers(0, 999), st.sampled_from(["layered", "one-to-many"]), st.tuples(*[st.booleans()] * 3))
def test_the_checker_agrees_with_any_chromosome(fleet, seed, strategy, switches):
    rules = dict(zip(("allow_waiting", "full_tank", "sub_servicers_return"), switches, strict=True))
    instance = fleet(6, seed, 3, strategy=strategy, servicer__isp_s=3000, servicer__capacity_kg=500, **rules)
    chromosome = Chromosome(Mission(instance))
    x = np.random.default_rng(seed).uniform(0.05, 1, chromosome.size)
    objective, excess = chromosome.objective(x)
    found = check(instance, chromosome.mission.plan(chromosome.decode(x)[0]))
    assert found.passed == (excess == 0)
    assert excess or found.objective == pytest.approx(objective)


def test_the_genetic_algorithm_improves_and_counts():
    result = ob.solve("refueling/small", "genetic", options=SHORT)
    assert (result.status, result.solver, result.iterations, result.evaluations) == (
        "solved",
        "none",
        15,
        320,
    )
    assert result.history[0] > result.history[-1] == pytest.approx(result.objective)


def test_a_named_solver_takes_the_chromosome():
    options = {"maxiter": 10, "popsize": 1, "polish": False}
    result = ob.solve("refueling/small", "genetic", "scipy:differential-evolution", solver_options=options)
    assert result.solver == "scipy:differential-evolution"
    assert result.check.passed


def test_the_genetic_algorithm_owns_up_to_no_plan():
    result = ob.solve("refueling/small", "genetic", overrides={"servicer.capacity_kg": 305}, options=SHORT)
    assert (result.status, result.solution) == ("failed", None)


def test_the_genetic_algorithm_keeps_a_time_limit():
    result = ob.solve("refueling/small", "genetic", options={"generations": 10**9}, time_limit_s=0.3)
    assert result.status == "limit"
