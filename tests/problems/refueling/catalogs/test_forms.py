import json
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob

SIDEREAL = 1.00273791
OBJECTS = [("ALPHA 1", 90001, 5.0, 40.0, 10.0), ("BETA", 90002, 12.0, 300.0, 200.0)]


def with_checksum(line):
    return line + str((sum(int(c) for c in line if c.isdigit()) + line.count("-")) % 10)


def tle(objects=OBJECTS, names=True, motion=SIDEREAL, ephemeris_type=0):
    lines = []
    for name, number, tilt, node, anomaly in objects:
        lines += [f"{name:24}"] * names + [
            with_checksum(
                f"1 {number}U 20001A   26100.50000000  .00000000  00000+0  00000+0 {ephemeris_type}  999"
            ),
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


def omm_json(records):
    return json.dumps(records)


def omm_csv(records):
    return "\n".join(",".join(map(str, row)) for row in [records[0], *(each.values() for each in records)])


def omm_kvn(records):
    messages = [{"CCSDS_OMM_VERS": "2.0", "CREATION_DATE": "", **each, "BSTAR": 0} for each in records]
    lines = [f"{key:20}= {value}" for message in messages for key, value in message.items()]
    return "\r\n".join([lines[0], "COMMENT a = b", *lines[1:], ""])


def omm_xml(records):
    def elements(record, is_metadata):
        keys = [key for key in record if (key == "OBJECT_NAME" or key in STANDARD) == is_metadata]
        return "".join(f"<{key}>{record[key]}</{key}>" for key in keys)

    messages = [
        '<omm id="CCSDS_OMM_VERS" version="2.0"><header><CREATION_DATE/></header><body><segment>'
        f"<metadata>{elements(each, True)}</metadata>"
        f"<data><meanElements>{elements(each, False)}</meanElements>"
        '<userDefinedParameters><USER_DEFINED parameter="PERIOD">1436</USER_DEFINED></userDefinedParameters>'
        "</data></segment></body></omm>\n"
        for each in records
    ]
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n{"".join(messages)}</ndm>\n'


def omm_html(records):
    rows = [records[0], *(each.values() for each in records)]
    cells = ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    return "<html><body><table>" + "".join(f"<tr>{row}</tr>\n" for row in cells) + "</table></body></html>"


STANDARD = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4"}
FORMS = [omm_json, omm_csv, omm_kvn, omm_xml, omm_html]


def angles(targets):
    return [angle for t in targets for angle in (t.inclination_deg, t.raan_deg, t.phase_deg)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", tle()),
        ("a.tle", tle().encode("utf-16")),
        *(("download", form([each | STANDARD | {"EPHEMERIS_TYPE": 0} for each in omm()])) for form in FORMS),
        *(("download", form([each | {"EPOCH": "2026-100T12:00:00"} for each in omm()])) for form in FORMS),
        ("a.xml", omm_xml(omm()).replace("<ndm>", '<ndm xmlns="urn:ccsds:schema:ndmxml">').encode("utf-16")),
        ("a.xml", omm_xml(omm()).replace("<INCLINATION>", '<INCLINATION units="deg">')),
        ("a.xml", omm_xml(omm()).replace("segment", "item")),
        ("a.kvn", omm_kvn(omm()).replace(str(SIDEREAL), f"{SIDEREAL} [rev/day]").strip()),
        (
            "a.json",
            json.dumps([{key: str(value) for key, value in each.items()} for each in omm()], indent=2),
        ),
        ("a.csv", omm_csv(omm()).replace("90001", "90001.0")),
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
        ("a.xml", omm_xml(omm())[:-9], {}, "is not XML .* cut off"),
        ("a.xml", '<!DOCTYPE ndm [<!ENTITY a "b">]><ndm/>', {}, "entities"),
        ("a.kvn", omm_kvn(omm()).rpartition("0.0")[0], {}, "line 14: the last message .* cut off"),
        ("a.html", omm_html(omm())[:-35], {}, "cut off"),
        ("a.tle", "<!DOCTYPE html><html><body>Log in</body></html>", {}, "web page with no column EPOCH"),
        ("a.xml", "", {}, "is empty"),
        ("a.csv", "No GP data found", {}, "the site's answer 'No GP data found'"),
        ("a.kvn", omm_kvn([omm()[0] | {"INCLINATION": "0.1 [rad]"}]), {}, "INCLINATION is in 'rad'"),
        ("a.xml", omm_xml(omm()).replace("<MEAN_MOTION>", '<MEAN_MOTION units="rad/s">'), {}, "in 'rad/s'"),
        (
            "a.json",
            omm_json([omm()[0] | {"EPOCH": "2026-366T00:00:00"}]),
            {},
            "EPOCH '2026-366' is not a date",
        ),
        (
            "a.json",
            omm_json([omm()[0] | {"EPOCH": "2026-000T00:00:00"}]),
            {},
            "EPOCH '2026-000' is not a date",
        ),
        ("a.tle", tle(ephemeris_type=4), {}, "'ALPHA 1' has EPHEMERIS_TYPE 4"),
    ],
)
def test_a_catalog_s_mistake_is_named(load, name, content, keys, message):
    with pytest.raises(ob.InputError, match=message):
        load(name, content, **{"demand_kg": 1} | keys)


def test_a_catalog_needs_a_demand(load):
    with pytest.raises(ob.InputError, match="states no demands"):
        load("a.tle", tle())


@settings(max_examples=200)
@given(st.sampled_from([("a.tle", tle()), *(("download", form(omm())) for form in FORMS)]), st.data())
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


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("MEAN_ELEMENT_THEORY", "DSST"),
        ("MEAN_ELEMENT_THEORY", "SGP4-XP"),
        ("REF_FRAME", "ITRF"),
        ("CENTER_NAME", "MARS"),
        ("TIME_SYSTEM", "TAI"),
        ("EPHEMERIS_TYPE", 4),
    ],
)
def test_metadata_that_changes_the_meaning_is_refused_by_name(load, form, key, value):
    first, second = (each | STANDARD | {"EPHEMERIS_TYPE": 0} for each in omm())
    content = form([first, second | {key: value}])
    with pytest.raises(ob.InputError, match=f"'BETA' has {key} {value}"):
        load("download", content, demand_kg=1)
    assert len(load("download", content, demand_kg=1, select=["ALPHA 1"])) == 1


def test_another_theory_is_named_rather_than_the_keys_that_it_lacks(load):
    record = omm()[0] | {"MEAN_ELEMENT_THEORY": "DSST", "SEMI_MAJOR_AXIS": 42164}
    del record["MEAN_MOTION"]
    with pytest.raises(ob.InputError, match="has MEAN_ELEMENT_THEORY DSST"):
        load("a.kvn", omm_kvn([record]), demand_kg=1)


@pytest.mark.parametrize(("alpha_5", "number"), [("A0123", 100123), ("J0001", 180001), ("Z9999", 339999)])
def test_a_catalog_number_is_found_however_it_is_written(load, alpha_5, number):
    catalogs = [
        tle([("GAMMA", alpha_5, 5.0, 40.0, 10.0), *OBJECTS]),
        *(
            omm_json([omm()[0] | {"OBJECT_NAME": "GAMMA", "NORAD_CAT_ID": each}])
            for each in (alpha_5, number)
        ),
    ]
    for catalog in catalogs:
        for wanted in (alpha_5, alpha_5.lower(), number):
            assert [t.name for t in load("download", catalog, demand_kg=1, select=[wanted])] == ["GAMMA"]


@pytest.mark.parametrize(("drift_deg_day", "kept"), [(-4.2, -4.2), (0.11, 0.11), (0.09, 0), (-0.09, 0)])
def test_a_drift_beyond_station_keeping_is_kept(load, drift_deg_day, kept):
    catalog = tle(motion=SIDEREAL + drift_deg_day / 360)
    target, _ = load("a.tle", catalog, demand_kg=80)
    frozen, _ = load("a.tle", catalog, demand_kg=80, keep_drift=False)
    assert target.drift_deg_day == pytest.approx(kept, abs=1e-4)
    assert frozen == target.model_copy(update={"drift_deg_day": 0})


def test_a_drifting_object_is_where_sgp4_has_it_a_month_later(load):
    catalog = tle(motion=SIDEREAL - 3 / 360)
    now, _ = load("a.tle", catalog, demand_kg=80, epoch="2026-04-10")
    later, _ = load("a.tle", catalog, demand_kg=80, epoch="2026-05-10")
    moved_deg = later.raan_deg + later.phase_deg - now.raan_deg - now.phase_deg
    assert moved_deg % 360 == pytest.approx(30 * (360 * SIDEREAL + now.drift_deg_day) % 360, abs=1)
