import pytest

import orbitbench as ob


def test_a_table_from_a_spreadsheet(load):
    text = "My fleet\r\n\r\nDemand (kg);Name;RAAN deg;Inclination_deg;phase_deg;owner\r\n"
    text += "80,5;Луч 5;10;1,25;0;x\r\n"
    (target,) = load("a.csv", text.encode("utf-8-sig"))
    assert (target.name, target.demand_kg, target.inclination_deg) == ("Луч 5", 80.5, 1.25)


def test_all_mistakes_of_a_table_come_at_once(load):
    text = "name,inclination_deg,raan_deg,phase_deg,demand_kg\nA,1,0,0,-5\nA,1,0,0,5\nstation,1,0,0,5\n"
    with pytest.raises(
        ob.InputError, match=r"(?s)line 2.*demand_kg.*line 3.*also at line 2.*line 4.*own meaning"
    ):
        load("a.csv", text)


def test_planes_are_groups_or_else_clusters():
    layered = {"strategy": "layered", "targets.3.inclination_deg": 8.9}
    assert ob.load_instance("refueling/small", layered).planes() == [[1, 2], [3, 4, 5]]
    tight = ob.load_instance("refueling/small", layered | {"plane_tolerance_deg": 0.5})
    assert tight.planes() == [[1, 2], [3, 5], [4]]
    groups = {f"targets.{k}.group": group for k, group in enumerate("abbab")}
    assert ob.load_instance("refueling/small", layered | groups).planes() == [[1, 4], [2, 3, 5]]


def test_a_random_fleet_follows_its_seed_and_is_stored_in_full():
    one, same, other = (
        ob.load_instance("refueling/random", {"random_fleet.count": 200, "random_fleet.seed": s})
        for s in (1, 1, 2)
    )
    assert one.targets == same.targets != other.targets
    assert len(one.targets) == 200
    assert ob.load_instance(one.to_data()).targets == one.targets
    with pytest.raises(ob.InputError, match="1000"):
        ob.load_instance("refueling/random", {"random_fleet.count": 10**9})


HEADER = "name,inclination_deg,raan_deg,phase_deg,demand_kg\n"
THREE_ROWS = "A,1,10,15,50\nB,2,30,25,70\nC,4.5,20,35,60\n"


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        (THREE_ROWS + "Total,7.5,60,75,180\n", 5),
        (THREE_ROWS + "TOTAL:,,,,180\n", 5),
        (THREE_ROWS + "Average,2.5,20,25,60\n", 5),
        (THREE_ROWS + "Итого,7.5,60,75,180\n", 5),
        (THREE_ROWS + "Razem,7.5,60,75,180\n", 5),
        ("Grand Total,7.5,60,75,180\n" + THREE_ROWS, 2),
        (THREE_ROWS + "East subtotal,7.5,60,75,180\nD,1,1,1,1\n", 5),
    ],
)
def test_a_row_of_totals_is_no_target(load, rows, line):
    with pytest.raises(ob.InputError, match=f"line {line}: .* is no target: it holds totals"):
        load("a.csv", HEADER + rows)


@pytest.mark.parametrize(
    "rows",
    [THREE_ROWS + "Total,3,100,200,90\n", "A,1,10,10,10\nB,2,20,20,20\nC,3,30,30,30\n", "Sum,0,0,0,0\n"],
)
def test_a_target_may_look_a_little_like_a_total(load, rows):
    assert len(load("a.csv", HEADER + rows)) == rows.count("\n")


def test_select_passes_over_a_row_of_totals(load):
    assert len(load("a.csv", HEADER + THREE_ROWS + "Total,7.5,60,75,180\n", select=["A", "C"])) == 2
