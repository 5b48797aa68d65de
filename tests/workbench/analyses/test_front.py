import pytest

import orbitbench as ob


@pytest.mark.slow
def test_time_is_bought_with_fuel():
    study = ob.analyze("front", "refueling/small", points=3, generations=0, effort=0.05)
    assert study.passed
    assert study.table.duration_days.is_monotonic_increasing
    assert study.table.fuel_kg.is_monotonic_decreasing
    assert study.summary["sweep"] == {"plans": 3, "on_front": 3}
    assert study.plot().axes[0].has_data()


@pytest.mark.slow
def test_nsga2_adds_plans_that_the_sweep_s_bound_holds_for():
    pytest.importorskip("pygmo")
    table = ob.analyze("front", "refueling/small", points=2, generations=20, effort=0.05).table
    evolved = table[table.method == "nsga2"]
    assert len(evolved) > 1
    assert evolved.fuel_kg.is_monotonic_decreasing
    assert evolved.fuel_kg.min() > table.fuel_kg[table.time_weight == 0].item()


def test_an_instance_that_cannot_be_flown_has_no_front():
    study = ob.analyze("front", "refueling/liu-2024")
    assert not study.passed
    assert "cannot be served" in study.summary["note"]


def test_another_problem_is_refused():
    with pytest.raises(ob.InputError, match="takes a refueling instance"):
        ob.analyze("front", "gyro/quarter-turn")
