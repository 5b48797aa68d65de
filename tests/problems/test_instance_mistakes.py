import pytest

import orbitbench as ob


def complaint(target, overrides=None):
    with pytest.raises(ob.InputError) as error:
        ob.load_instance(target, overrides)
    return str(error.value)


def test_missing_and_misplaced_keys_say_what_goes_where():
    text = complaint({"problem": "refueling", "isp_s": 300, "station": {"service_days": 3}})
    assert "station.service_days: unknown key. It belongs at the top" in text
    assert "isp_s: unknown key. It is a key of servicer and sub_servicer" in text
    assert "servicer: is missing; add it, with the keys dry_mass_kg, capacity_kg, isp_s" in text
    assert "targets: should name a file" in text


def test_bad_cells_do_not_hide_a_tables_other_mistakes(tmp_path):
    (file := tmp_path / "t.csv").write_text(
        "name,inclination_deg,raan_deg,phase_deg,demand_kg\nA,1,2,3,-4\nA,x,2,3,4\n"
    )
    text = complaint("refueling/small", {"targets": str(file)})
    for part in ("3 mistakes", "line 2: demand_kg", "line 3, inclination_deg", "'A' is also at line 2"):
        assert part in text


def test_a_suite_is_told_from_an_instance():
    assert "orbitbench bench" in complaint({"group": [{"instances": ["gyro/*"]}]})


def test_a_comma_in_a_number_is_named_as_the_cause():
    assert "the comma in '1,234' is ambiguous" in complaint("gyro/oblique", {"rotor_speed_rad_s": "1,234"})
