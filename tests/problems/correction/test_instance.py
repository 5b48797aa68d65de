import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob

# A free mass: at time t, 1 m/s moves it by 10 - t. The best burn is the first, of 50 / 10 m/s.
ROWS = [
    ["time_s", "p_x", "p_y", "p_z"],
    *([t, 0.6 * (10 - t), 0.8 * (10 - t), 0] for t in (0, 2.5, 5, 7.5, 10)),
]
CLEAN = "\n".join(",".join(map(str, row)) for row in ROWS) + "\n"
COLUMNS = {name: list(values) for name, *values in zip(*ROWS, strict=True)}


def own(influence, **keys):
    return {"problem": "impulsive", "influence": influence, "miss": {"p": 50}} | keys


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("Tabelle für Läufe\n\n" + CLEAN.replace("\n", "\n,,,\n")).encode("cp1252"),
        CLEAN.upper().replace(",", " , ").encode(),
        CLEAN.replace("\n", ",note\n").encode(),
        CLEAN.replace("6.0", "0.6D+01").encode(),
        "\n".join(",".join(map(str, row[::-1])) for row in ROWS).encode(),
    ],
    ids=["clean", "bom", "utf16", "semicolons", "title", "capitals", "extra", "fortran", "order"],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "n.csv").write_bytes(content)
    assert ob.solve(own(tmp_path / "n.csv")).objective == pytest.approx(5)


def test_a_workbook_beside_its_instance_file_travels_in_the_result(tmp_path):
    book = openpyxl.Workbook()
    for row in [["My table"], [], *ROWS]:
        book.active.append([cell.replace("p_", "путь_") if isinstance(cell, str) else cell for cell in row])
    book.save(tmp_path / "n.xlsx")
    (tmp_path / "a.toml").write_text(
        'problem = "impulsive"\ninfluence = "n.xlsx"\nmiss."путь" = 50\n', "utf-8"
    )
    ob.solve(tmp_path / "a.toml").save(tmp_path / "a.json")
    (tmp_path / "n.xlsx").unlink()
    assert ob.check(tmp_path / "a.json").objective == pytest.approx(5)


@pytest.mark.parametrize(
    "influence",
    [
        COLUMNS,
        pd.DataFrame(COLUMNS),
        lambda t: [[6 - 0.6 * t, 8 - 0.8 * t, 0]],
        lambda t: {"p": (0, 0, 10 - t)},
    ],
    ids=["columns", "frame", "matrix function", "mapping function"],
)
def test_influence_from_python_is_stored_as_a_table(influence, tmp_path):
    ob.solve(own(influence, window={"end_s": 10})).save(tmp_path / "a.json")
    check = ob.check(tmp_path / "a.json")
    assert (check.passed, check.objective) == (True, pytest.approx(5))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("7.5", "5"), "time_s should increase, but n.csv, line 5 has 5 after 5"),
        (CLEAN.replace("2.5", "6"), "time_s should increase"),
        (CLEAN.replace("p_y", "p_v"), "'p_y' is missing"),
        (CLEAN.replace("6.0", "nan"), "line 2"),
        (CLEAN.replace("6.0", ""), "line 2, p_x"),
        ('time_s,p_x,p_y,p_z\n0,"1,234",0,0\n1,1,0,0\n', "line 2, p_x"),
        (CLEAN[:-4], "line 6"),
        (CLEAN.partition("\n")[0], "no rows"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, content, message):
    (tmp_path / "n.csv").write_text(content)
    with pytest.raises(ob.InputError, match=message):
        ob.load_instance(own(tmp_path / "n.csv"))


@given(st.integers(0, len(CLEAN)), st.binary(max_size=6))
def test_any_damage_gives_an_instance_or_an_input_error(tmp_path, at, noise):
    (tmp_path / "n.csv").write_bytes(CLEAN.encode()[:at] + noise + CLEAN.encode()[at + 1 :])
    try:
        instance = ob.load_instance(own(tmp_path / "n.csv"))
    except ob.InputError as error:
        assert "n.csv" in str(error)
    else:
        assert np.isfinite(instance.influence_at(instance.span_s)).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (own(COLUMNS, miss={"q": 1}), "miss.q is not in influence"),
        (own(COLUMNS, window={"end_s": 11}), "window.end_s = 11 is outside the table"),
        (own(COLUMNS, engine={"direction": "sun"}), r"needs a \[transfer\]"),
        (own(COLUMNS | {"p_z": [0]}), "all of one length"),
        (own(dict.fromkeys(COLUMNS, np.arange(200_001))), "The limits are 200000 rows"),
        (own(lambda t: [[1, 0, 0]]), "needs a window"),
        (own(lambda t: [1, 0], window={"end_s": 1}), "should return 1 x 3 numbers"),
        (own(lambda t: [1 / t, 0, 0], window={"end_s": 1}), "ZeroDivisionError"),
        (own(lambda t: [t > 0.3, 0, 0], window={"end_s": 1}), "jumps"),
        (own(None), "Give either"),
    ],
)
def test_a_bad_system_names_its_cause(keys, message):
    with pytest.raises(ob.InputError, match=message):
        ob.load_instance(keys)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"window.end_day": 204}, "window.end_day = 204 is outside the flight. Give a value from 0 to 203"),
        ({"window.start_day": -1}, "window.start_day = -1 is outside"),
        ({"window.end_day": 3}, "ends before it starts"),
        ({"window.end_s": 5e6}, "both end_day and end_s"),
        ({"transfer.depart": "1850-01-01"}, "outside the ephemeris of Earth"),
        ({"transfer.arrive": "3200-01-01"}, "outside the ephemeris of Mars"),
        ({"transfer.arrive": "2020-01-01"}, "after depart"),
        ({"transfer.target": "marz"}, "Did you mean 'mars'"),
        ({"miss": {}}, "should name 1 to"),
        ({"miss.xi": 1}, "Did you mean 'xi_km'"),
        ({"miss.xi_km": float("nan")}, "finite"),
        ({"engine.direction": "earth", "window.start_day": 0}, "undefined at the Earth"),
        ({"engine.max_acceleration_m_s2": 0}, "max_acceleration_m_s2"),
        ({"engine.max_acceleration_m_s2": None}, "max_acceleration_m_s2"),
        ({"engine.max_burns": 1}, "max_burns"),
    ],
)
def test_a_bad_flight_names_its_cause(overrides, message):
    with pytest.raises(ob.InputError, match=message):
        ob.load_instance("weak-thrust/mars-2020", overrides)


def test_influence_is_not_extrapolated():
    with pytest.raises(ob.InputError, match="should lie in the window"):
        ob.load_instance(own(COLUMNS)).influence_at([5, 11])
