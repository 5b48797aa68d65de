import pytest

import orbitbench as ob

SHORT = {"population": 20, "generations": 15}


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
