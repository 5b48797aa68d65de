"""Overrides reach a table's rows whether the instance holds them or names their file."""

import pytest

import orbitbench as ob


def test_a_row_of_a_named_file_can_be_changed():
    stated = ob.load_instance("refueling/campaign")
    changed = ob.load_instance("refueling/campaign", {"targets.1.demand_kg": 77, "servicer.count": 3})
    demands = [target.demand_kg for target in stated.targets]
    assert [target.demand_kg for target in changed.targets] == [demands[0], 77, *demands[2:]]
    assert changed.servicer.count == 3


def test_a_row_that_the_file_lacks_is_refused():
    with pytest.raises(ob.InputError, match=r"targets\.99\.demand_kg: '99' should be an index from 0 to 10"):
        ob.load_instance("refueling/campaign", {"targets.99.demand_kg": 77})
