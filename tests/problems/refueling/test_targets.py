import json
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob

SIDEREAL = 1.00273791
OBJECTS = [("ALPHA 1", 90001, 5.0, 40.0, 10.0), ("BETA", 90002, 12.0, 300.0, 200.0)]


def with_checksum(line):
    return line + str((sum(int(c) for c in line if c.isdigit()) + line.count("-")) % 10)


def tle(objects=OBJECTS, names=True, motion=SIDEREAL):
    lines = []
    for name, number, tilt, node, anomaly in objects:
        lines += [f"{name:24}"] * names + [
            with_checksum(f"1 {number}U 20001A   26100.50000000  .00000000  00000+0  00000+0 0  999"),
            with_checksum(
                f"2 {number} {tilt:8.4f} {node:8.4f} 0000100  30.0000 {anomaly:8.4f} {motion:11.8f}  100"
            ),
        ]
    return "\r\n".join(lines) + "\r\n"


def omm():
    return [
        {"OBJECT_NAME": name, "NORAD_CAT_ID": number, "EPOCH": "2026-04-10T12:00:00.000000"}
        | {"MEAN_MOTION": SIDEREAL, "ECCENTRICITY": ".1E-4", "INCLINATION": tilt, "RA_OF_ASC_NODE": node}
        | {"ARG_OF_PERICENTER": 30, "MEAN_ANOMALY": anomaly}
        for name, number, tilt, node, anomaly in OBJECTS
    ]


def omm_csv():
    return "\n".join(",".join(map(str, row)) for row in [omm()[0], *(record.values() for record in omm())])


@pytest.fixture
def load(tmp_path):
    def targets(name, content, **keys):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ob.load_instance("refueling/small", {"targets": str(path), **keys}).targets

    return targets


def angles(targets):
    return [angle for t in targets for angle in (t.inclination_deg, t.raan_deg, t.phase_deg)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", tle()),
        ("a.tle", tle().encode("utf-16")),
        ("a.json", json.dumps(omm())),
        ("a.csv", omm_csv().replace("90001", "90001.0")),
    ],
)
def test_every_kind_of_catalog_gives_the_same_targets(load, name, content):
    targets = load(name, content, demand_kg=70)
    assert [(t.name, t.demand_kg) for t in targets] == [("ALPHA 1", 70), ("BETA", 70)]
    assert angles(targets) == pytest.approx(angles(load("b.tle", tle(), demand_kg=1)), abs=1e-6)
    assert angles(targets) == pytest.approx([5, 40, 40, 12, 300, 230], abs=0.3)


def test_without_name_lines_the_numbers_are_the_names(load):
    assert [t.name for t in load("a.tle", tle(names=False), demand_kg=1)] == ["90001", "90002"]


def test_select_takes_names_and_numbers_in_its_order(load):
    targets = load("a.tle", tle(), demand_kg=1, select=[90002, "alpha  1"])
    assert [t.name for t in targets] == ["BETA", "ALPHA 1"]


def test_objects_are_brought_to_the_epoch(load):
    now, later = (
        load("a.tle", tle(), demand_kg=1, epoch=datetime(2026, 4, 10, hour))[0] for hour in (12, 18)
    )
    assert later.phase_deg - now.phase_deg == pytest.approx(90 * SIDEREAL, abs=0.05)


@pytest.mark.parametrize(
    ("name", "content", "keys", "message"),
    [
        ("a.tle", tle(motion=15.5), {}, "'ALPHA 1' is not geosynchronous"),
        ("a.tle", tle().replace("5.0000", "6.0000"), {}, r"line 3 \(ALPHA 1\): the checksum"),
        ("a.tle", tle()[:-30], {}, "line 6 .* cut off"),
        ("a.tle", tle(), {"select": ["BETTA"]}, "Did you mean 'BETA'"),
        ("a.tle", tle(), {"select": ["BETA", 90002]}, "selected twice"),
        ("a.tle", tle(), {"epoch": "2036-01-01"}, "nearer `epoch`"),
        ("a.json", json.dumps([omm()[0] | {"INCLINATION": None}]), {}, "INCLINATION is missing"),
        ("a.json", json.dumps(omm())[:-9], {}, "a.json"),
    ],
)
def test_a_catalog_s_mistake_is_named(load, name, content, keys, message):
    with pytest.raises(ob.InputError, match=message):
        load(name, content, **{"demand_kg": 1} | keys)


def test_a_catalog_needs_a_demand(load):
    with pytest.raises(ob.InputError, match="states no demands"):
        load("a.tle", tle())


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


@given(st.sampled_from([("a.tle", tle()), ("a.csv", omm_csv()), ("a.json", json.dumps(omm()))]), st.data())
def test_any_damage_gives_targets_or_an_input_error(load, sample, data):
    content = sample[1].encode()
    start = data.draw(st.integers(0, len(content)))
    damaged = (
        content[:start] + data.draw(st.binary(max_size=8)) + content[start + data.draw(st.integers(0, 9)) :]
    )
    try:
        assert load(sample[0], damaged, demand_kg=1)
    except ob.InputError as error:
        assert sample[0] in str(error)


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
