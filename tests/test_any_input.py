"""Whatever a file holds, reading it gives a value or an `InputError`."""

import copy
import io
import json
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.benchmark.planning.reading import read_suite

STORED = Path(__file__).parent / "formats/1"
RESULTS = {file.parent.name: json.loads(file.read_text()) for file in sorted(STORED.glob("*/result.json"))}
TARGETS = "name,inclination_deg,raan_deg,phase_deg,demand_kg\nA,1.5,20,30,100\nB,2.5,40,200,80\n"
TLE = """SAT
1 28884U 05041A   26120.50000000 -.00000100  00000-0  00000-0 0  9998
2 28884   1.5000  80.0000 0002000 100.0000 200.0000  1.00270000 75003
"""
OMM = {"OBJECT_NAME": "SAT", "NORAD_CAT_ID": 28884, "EPOCH": "2026-04-30T12:00:00", "MEAN_MOTION": 1.0027}
OMM |= {"ECCENTRICITY": 2e-4, "INCLINATION": 1.5, "RA_OF_ASC_NODE": 80, "ARG_OF_PERICENTER": 100}
OMM |= {"MEAN_ANOMALY": 200, "BSTAR": 0, "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0}


def workbook(text):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for line in text.splitlines():
        book.active.append(line.split(","))
    book.save(content)
    return content.getvalue()


def fleet(file, **keys):
    return ob.load_instance("refueling/small", {"targets": str(file), **keys})


def catalog(file):
    return fleet(file, demand_kg=100)


def influence(file):
    return ob.load_instance({"problem": "impulsive", "influence": str(file), "miss": {"p": 1}})


FILES = {
    **{f"{f.parent.name}.toml": (ob.load_instance, f.read_bytes()) for f in STORED.glob("*/instance.toml")},
    "suite.toml": (read_suite, (STORED / "gyro/suite.toml").read_bytes()),
    "result.json": (ob.check, (STORED / "impulsive/result.json").read_bytes()),
    "targets.csv": (fleet, TARGETS.encode()),
    "targets.xlsx": (fleet, workbook(TARGETS)),
    "catalog.tle": (catalog, TLE.encode()),
    "catalog.json": (catalog, json.dumps([OMM]).encode()),
    "catalog.csv": (catalog, f"{','.join(OMM)}\n{','.join(map(str, OMM.values()))}\n".encode()),
    "influence.csv": (influence, b"time_s,p_x,p_y,p_z\n0,1.5,0,0\n10,0.5,1,0\n20,0,0,1\n"),
}
FRAGMENTS = [b'"', b",", b";", b"\n", b"\0", b"-", b"[", b"{", b"e999", b"nan", b"\xff\xfe", b"9" * 5000]
VALUES = st.sampled_from(
    [
        None,
        True,
        -1,
        0,
        0.5,
        10**9,
        10**400,
        1e300,
        -1e300,
        1e-300,
        "",
        "x",
        "\0",
        [],
        [[]],
        [0],
        [1, "x"],
        {},
        {"x": 1},
    ]
)


@st.composite
def damaged(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        start, length = draw(st.integers(0, len(content))), draw(st.sampled_from([0, 1, 5, 10**6]))
        content = (
            content[:start]
            + draw(st.binary(max_size=3) | st.sampled_from(FRAGMENTS))
            + content[start + length :]
        )
    return content


@st.composite
def altered(draw, data):
    """With one value, at any depth, dropped or replaced."""
    whole = parent = copy.deepcopy(data)
    while True:
        key = draw(
            st.sampled_from(list(parent)) if isinstance(parent, dict) else st.integers(0, len(parent) - 1)
        )
        if not (isinstance(parent[key], dict | list) and parent[key] and draw(st.integers(0, 3))):
            break
        parent = parent[key]
    if draw(st.integers(0, 7)):
        parent[key] = draw(VALUES)
    else:
        del parent[key]
    return whole


@pytest.mark.parametrize("name", sorted(FILES))
def test_any_bytes_give_a_value_or_an_input_error(name, tmp_path):
    (read, clean), file = FILES[name], tmp_path / name
    file.write_bytes(clean)
    assert read(file)

    @settings(max_examples=60)
    @given(st.binary() | damaged(clean) | damaged(clean))
    def attempt(content):
        file.write_bytes(content)
        with suppress(ob.InputError):
            assert read(file)

    attempt()


@pytest.mark.parametrize("problem", RESULTS)
@settings(max_examples=60)
@given(data=st.data())
def test_any_keys_give_an_instance_or_an_input_error(problem, data):
    with suppress(ob.InputError):
        instance = ob.load_instance(data.draw(altered(RESULTS[problem]["instance"])))
        assert ob.load_instance(instance.to_data()).to_data() == instance.to_data()


@pytest.mark.parametrize("problem", RESULTS)
@settings(max_examples=12)
@given(data=st.data())
def test_an_altered_solution_is_refused_or_keeps_its_objective(problem, data):
    stored = RESULTS[problem]
    with suppress(ob.InputError):
        result = ob.Result.from_data(stored | {"solution": data.draw(altered(stored["solution"]))})
        found = ob.check(result)
        assert repr(result)
        assert not found.passed or found.objective == pytest.approx(stored["objective"], rel=1e-6)
