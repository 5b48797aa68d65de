"""The checker of a correction in flight, its keys, and the CCSDS messages that it reads and writes."""

import math
from datetime import datetime, timedelta
from functools import cache
from io import BytesIO

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import orbitbench as ob
from orbitbench.problems.mechanics.kepler import propagate

LEO, WEAK = "impulsive/leo", "weak-thrust/leo"
MU, START = 398600.4418, ([7000, 0, 0], [0, 4.7, 5.9])
TWO_BODY = {"dynamics": "two-body", "mu_km3_s2": MU}
HEADER = {"OBJECT_NAME": "PROBE", "OBJECT_ID": "2030-001A", "CENTER_NAME": "Earth", "REF_FRAME": "EME2000"}
HEADER |= {"TIME_SYSTEM": "TAI", "INTERPOLATION": "LAGRANGE", "INTERPOLATION_DEGREE": "7"}
TAGS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE = ["COVARIANCE_START", "EPOCH = 2030-01-01T00:00:00", "1e-4", "0 1e-4", "COVARIANCE_STOP"]


@cache
def solved(name):
    return ob.solve(
        name, overrides={"reference.duration_s": 6000, "state_error.position_km": [0.1, -0.5, 0.2]}
    )


def check_changed(name, change):
    data = ob.Result.from_data(solved(name).to_data()).to_data()
    change(data)
    return ob.check(ob.Result.from_data(data | {"objective": None}))


def rows_of(start_s, end_s, form="%Y-%m-%dT%H:%M:%S.%f", step_s=60):
    times = np.arange(start_s, end_s + 1, step_s, float)
    states = np.hstack(propagate(*np.array(START, float), times, MU))
    epochs = [(datetime(2030, 1, 1) + timedelta(seconds=t)).strftime(form) for t in times]
    return [[epoch, *(f"{x:.12f}" for x in state)] for epoch, state in zip(epochs, states, strict=True)]


def kvn(*segments, after=(), **metadata):
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        "COMMENT MASS=1",
        "CREATION_DATE = 2030-01-01T00:00:00",
        "ORIGINATOR = TEST",
    ]
    for rows in segments or [rows_of(0, 6000)]:
        keys = HEADER | {"START_TIME": rows[0][0], "STOP_TIME": rows[-1][0]} | metadata
        lines += [
            "",
            "META_START",
            *(f"{key:20} = {value}" for key, value in keys.items() if value),
            "META_STOP",
        ]
        lines += ["COMMENT | a = table |", *map(" ".join, rows), *after]
    return "\n".join(lines)


def xml():
    metadata = "".join(f"<{key}>{value}</{key}>" for key, value in HEADER.items())
    states = (
        "<stateVector>"
        + "".join(f"<{t}>{word}</{t}>" for t, word in zip(TAGS, row, strict=True))
        + "</stateVector>"
        for row in rows_of(0, 6000)
    )
    data = (
        f"<data><COMMENT>rows</COMMENT>{''.join(states)}<covarianceMatrix><X>1</X></covarianceMatrix></data>"
    )
    body = f"<body><segment><metadata>{metadata}</metadata>{data}</segment></body>"
    return f'<?xml version="1.0"?>\n<oem xmlns="urn:ccsds:schema:ndmxml" version="3.0">{body}</oem>'


def with_oem(tmp_path, text, **keys):
    (tmp_path / "orbit.oem").write_text(text)
    return {"reference": TWO_BODY | {"oem": str(tmp_path / "orbit.oem")} | keys}


FILES = {
    "plain": kvn,
    "xml": xml,
    "hermite": lambda: kvn(INTERPOLATION="Hermite"),
    "no method": lambda: kvn(INTERPOLATION=None, INTERPOLATION_DEGREE=None),
    "day of year": lambda: kvn(rows_of(0, 6000, "%Y-%jT%H:%M:%SZ")),
    "accelerations": lambda: kvn([[*row, "0", "0", "1.0D-3"] for row in rows_of(0, 6000)]),
    "segments": lambda: kvn(rows_of(0, 3000), rows_of(3000, 6000), after=COVARIANCE),
    "overlap": lambda: kvn(rows_of(0, 3600), rows_of(3000, 6000)),
    "one step late": lambda: kvn(rows_of(0, 3000), rows_of(3060, 6000)),
    "useable": lambda: kvn(
        rows_of(-300, 6300), USEABLE_START_TIME="2030-01-01T00:00:00", USEABLE_STOP_TIME="2030-001T01:40:00"
    ),
}


@pytest.mark.parametrize("form", FILES)
def test_an_ephemeris_is_interpolated_to_its_orbit(form, tmp_path):
    course = ob.load_instance(LEO, with_oem(tmp_path, FILES[form]())).course
    times = np.linspace(0, 6000, 997)
    assert course.end_s == pytest.approx(6000, abs=1e-9)
    assert course.track(times) == pytest.approx(
        np.hstack(propagate(*np.array(START, float), times, MU)), abs=1e-6
    )


def test_linear_interpolation_is_what_a_file_gets_that_asks_for_it(tmp_path):
    track = ob.load_instance(LEO, with_oem(tmp_path, kvn(INTERPOLATION="LINEAR"))).course.track
    assert track(90) == pytest.approx((track(60) + track(120)) / 2)


def test_an_ephemeris_gives_the_plan_of_its_orbit_and_is_stored(tmp_path):
    result = ob.solve(LEO, overrides=with_oem(tmp_path, FILES["segments"]()))
    stated = TWO_BODY | {"position_km": START[0], "velocity_km_s": START[1], "duration_s": 6000}
    assert result.objective == pytest.approx(
        ob.solve(LEO, overrides={"reference": stated}).objective, rel=1e-7
    )
    result.save(tmp_path / "result.json")
    (tmp_path / "orbit.oem").unlink()
    assert ob.check(tmp_path / "result.json").passed


def test_a_file_from_a_finer_model_with_a_maneuver(tmp_path):
    """The file has J2 and a burn of its own. The deviation from it is flown here in two-body gravity."""
    before = ob.load_instance(LEO).course.track
    kicked = before(3000) + np.array([0, 0, 0, 0.01, 0, 0])
    keys = {"reference.position_km": kicked[:3].tolist(), "reference.velocity_km_s": kicked[3:].tolist()}
    after = ob.load_instance(LEO, keys).course.track

    def reference(t):
        return before(t) if t < 3000 else after(t - 3000)

    first, second = rows_of(0, 3000), rows_of(3000, 6000)
    for rows, track in ((first, before), (second, after)):
        for k, row in enumerate(rows):
            row[1:] = (f"{x:.9f}" for x in track(60 * k))
    result = ob.solve(LEO, overrides=with_oem(tmp_path, kvn(first, second, INTERPOLATION="HERMITE")))

    def rate(t, d):
        true, planned = reference(t)[:3] + d[:3], reference(t)[:3]
        return [*d[3:], *MU * (planned / np.linalg.norm(planned) ** 3 - true / np.linalg.norm(true) ** 3)]

    deviation, now = result.instance.state_error.deviation, 0
    for time_s, dv in [*((burn.time_s, burn.dv_m_s) for burn in result.solution.burns), (6000, [0, 0, 0])]:
        deviation = solve_ivp(rate, (now, time_s), deviation, rtol=1e-9, atol=1e-12).y[:, -1]
        deviation, now = deviation + np.array([0, 0, 0, *dv]) / 1000, time_s
    assert result.status == "solved"
    assert (np.abs(deviation) < np.repeat([1e-4, 1e-7], 3)).all()


def test_a_leap_second_counts_in_utc(tmp_path):
    first, last = rows_of(0, 60)
    rows = [["2016-12-31T23:59:30", *first[1:]], ["2017-01-01T00:00:29", *last[1:]]]
    for system, duration_s in (("UTC", 60), ("TT", 59)):
        keys = with_oem(tmp_path, kvn(rows, TIME_SYSTEM=system)) | {"window": {}}
        assert ob.load_instance(LEO, keys).reference.end_s == pytest.approx(duration_s, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lambda: kvn(TIME_SYSTEM="SCLK"), "SCLK"),
        (lambda: kvn(REF_FRAME="ITRF2000"), "ITRF2000"),
        (lambda: kvn(CENTER_NAME="MARS"), "MARS"),
        (lambda: kvn(CENTER_NAME="SOLAR SYSTEM BARYCENTER"), "SOLAR SYSTEM"),
        (lambda: kvn(INTERPOLATION="PROPAGATE"), "PROPAGATE"),
        (lambda: kvn(REF_FRAME=None), "REF_FRAME is missing"),
        (lambda: kvn(STOP_TIME="2030-01-02T00:00:00"), "whole file"),
        (lambda: kvn(rows_of(0, 6000)[::-1]), "line 19"),
        (lambda: kvn([row[:6] for row in rows_of(0, 6000)]), "6 or 9 numbers"),
        (lambda: kvn().replace("7000.0", "7000,0"), "decimal point"),
        (lambda: kvn(rows_of(0, 1200), rows_of(3000, 6000)), "gap of 1800 s"),
        (lambda: kvn(rows_of(3000, 6000), rows_of(0, 3000)), "segment 2"),
        (lambda: kvn().replace("OEM", "OPM"), "CCSDS_OEM_VERS"),
        (lambda: xml()[:-9], "well-formed"),
        (lambda: xml().replace("<X>", '<X units="m">'), "in km"),
    ],
)
def test_what_is_not_handled_is_refused_by_name(text, words, tmp_path):
    with pytest.raises(ob.InputError, match=words):
        ob.solve(LEO, overrides=with_oem(tmp_path, text()))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"reference.dynamics": "j3"}, "j2"),
        ({"reference.j2": None}, "needs j2"),
        ({"reference.mass_ratio": 0.1}, "does not use"),
        ({"reference.duration_s": None}, "duration_s"),
        ({"reference.aim": ["x"]}, "aim"),
        ({"reference.frame": "ECLIPJ2000"}, "pole"),
        ({"state_error": None}, "state_error"),
        ({"miss.x_km": 1}, "in place of"),
        ({"engine.direction": "sun"}, "needs a"),
        ({"window.start_s": 1e5}, "outside the flight"),
        ({"reference.dynamics": lambda t, r, v: r[0]}, "3 accelerations"),
        ({"reference.dynamics": lambda t, r, v: r / math.sqrt(r[0])}, "CasADi"),
        (
            {"reference.dynamics": {"inputs": {}, "nodes": [["exec", 0]], "outputs": {"f": [0, 0, 0]}}},
            "damaged",
        ),
    ],
)
def test_a_wrong_key_is_named(overrides, words):
    with pytest.raises(ob.InputError, match=words):
        ob.load_instance(LEO, overrides)


def test_a_burn_that_is_a_little_off_is_refused():
    def spoil(data):
        data["solution"]["burns"][0]["dv_m_s"][1] += 1e-3

    assert "miss in position" in [
        each.name for each in check_changed(LEO, spoil).residuals if not each.passed
    ]


def test_weak_thrust_is_flown_from_its_table():
    def spoil(data):
        data["solution"]["arcs"][0]["pointing"].reverse()

    def lengthen(data):
        data["solution"]["arcs"][0]["pointing"][0] = [2, 0, 0]

    assert not check_changed(WEAK, spoil).passed
    assert not check_changed(WEAK, lengthen).passed


@pytest.mark.parametrize("name", [LEO, WEAK])
@pytest.mark.parametrize("multipliers", [[], [1.0] * 6])
def test_the_verdict_does_not_depend_on_the_multipliers(name, multipliers):
    check = check_changed(name, lambda data: data["solution"].update(multipliers=multipliers))
    assert (check.optimality, check.bound) == ("stationary", None)


def test_a_plan_that_hits_but_wastes_is_only_feasible():
    data = ob.solve(solved(LEO), overrides={"window.start_s": 3000}).to_data()
    data["instance"]["window"]["start_s"] = 600
    check = ob.check(ob.Result.from_data(data | {"optimality": None}))
    assert (check.optimality, "primer" in check.shortfall) == ("feasible", True)


@pytest.mark.parametrize("name", [LEO, WEAK])
def test_an_opm_holds_the_true_state_and_the_burns(name, tmp_path):
    result = solved(name)
    result.save(tmp_path / "plan.opm")
    pairs = [line.split(" = ") for line in (tmp_path / "plan.opm").read_text().splitlines() if " = " in line]

    def values(key):
        return [value.split(" [")[0] for name, value in pairs if name == key]

    assert (values("CENTER_NAME"), values("REF_FRAME"), float(*values("Y"))) == (["EARTH"], ["EME2000"], -0.5)
    epochs = [datetime.fromisoformat(text) - datetime(2030, 1, 1) for text in values("MAN_EPOCH_IGNITION")]
    starts = [row.get("time_s", row.get("start_s")) for row in result.solution.table()]
    assert [epoch.total_seconds() for epoch in epochs] == pytest.approx(starts, abs=2e-6)
    dv_km_s = np.array([values(f"MAN_DV_{axis}") for axis in (1, 2, 3)], float)
    assert 1000 * np.linalg.norm(dv_km_s, axis=0).sum() == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [({"reference.epoch": None}, "reference.epoch"), ({"state_error.position_km": [-700, 0, 0]}, "no plan")],
)
def test_an_opm_needs_an_epoch_and_a_plan(overrides, words, tmp_path):
    with pytest.raises(ob.InputError, match=words):
        ob.solve(solved(LEO), overrides=overrides).save(tmp_path / "plan.opm")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(("name", "own"), [(LEO, "hull"), (WEAK, "field")])
def test_the_figures_draw_and_the_first_is_the_trajectory(name, own):
    assert solved(name).plot().axes[1].get_ylabel() == "Distance from the reference (km)"
    for figure in ("trajectory", "primer", "semi-axes", own):
        solved(name).plot(figure).savefig(BytesIO(), format="png", dpi=30)
