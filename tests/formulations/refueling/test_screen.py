import pytest

import orbitbench as ob

SMALL_TANK = {"servicer.capacity_kg": 200}


@pytest.mark.parametrize("formulation", ["milp", "genetic", "chromosome"])
def test_every_formulation_proves_a_small_tank_infeasible(formulation):
    result = ob.solve("refueling/small", formulation, overrides=SMALL_TANK)
    assert (result.status, result.calls) == ("infeasible", [])
    assert result.certificate["least_capacity_kg"] > 200


def test_without_the_screen_the_proof_is_the_solver_s():
    result = ob.solve("refueling/small", "milp", overrides=SMALL_TANK, mode="raw")
    assert (result.status, result.certificate, len(result.calls)) == ("infeasible", None, 1)
