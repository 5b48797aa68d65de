import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.problems.refueling.checker import check

EVOLUTION = "scipy:differential-evolution"
BRIEFLY = {"maxiter": 5, "popsize": 1, "polish": False}
BEST_KNOWN = 0.14848  # of refueling/small


@given(st.integers(0, 999), st.sampled_from(["layered", "one-to-many"]), st.tuples(*[st.booleans()] * 3))
def test_the_checker_agrees_with_any_chromosome(fleet, seed, strategy, switches):
    rules = dict(zip(("allow_waiting", "full_tank", "sub_servicers_return"), switches, strict=True))
    instance = fleet(6, seed, 3, strategy=strategy, servicer__isp_s=3000, servicer__capacity_kg=500, **rules)
    posed = ob.formulate(instance, "chromosome")
    x = np.random.default_rng(seed).uniform(0.05, 1, posed.model.lower.size)
    (objective,), (overload_kg,) = posed.model.evaluate(x)
    found = check(instance, posed.read({"x": x}))
    assert found.passed == (overload_kg == 0)
    assert overload_kg or found.objective == pytest.approx(objective)


def test_genetic_with_a_solver_solves_this_model():
    posed, method = (
        ob.solve("refueling/small", name, EVOLUTION, solver_options=BRIEFLY, mode="raw")
        for name in ("chromosome", "genetic")
    )
    assert (posed.kind, method.kind, len(posed.calls)) == ("formulation", "method", 1)
    assert posed.check.passed
    assert posed.solution == method.solution


def test_a_solver_that_returns_its_start_is_far_from_the_optimum(idle_solver):
    result = ob.solve("refueling/small", "chromosome", idle_solver, mode="raw")
    assert result.objective > 2 * BEST_KNOWN


def test_a_bound_on_a_gene_holds_in_the_plan():
    posed = ob.formulate("refueling/small", "chromosome")
    flights = posed.data["genes"]["flight_out"]
    posed.model.upper[flights] = 0.5
    result = ob.solve(posed, solver=EVOLUTION, solver_options=BRIEFLY)
    assert result.check.passed
    outward = [leg for leg in result.solution.legs if leg.destination != "station"]
    assert max(leg.arrive_s - leg.depart_s for leg in outward) < 5.001 * 86400


def test_a_flight_too_short_for_any_arc_fails_the_check():
    instance = ob.load_instance("refueling/small")
    posed = ob.formulate(instance, "chromosome")
    found = check(instance, posed.read({"x": posed.model.lower}))
    assert not found.passed
