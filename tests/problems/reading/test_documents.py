from datetime import date, datetime

import pytest

from orbitbench import InputError
from orbitbench.problems.reading.dates import parse_moment
from orbitbench.problems.reading.documents import read_json, read_toml


@pytest.mark.parametrize(
    "written",
    [
        date(2020, 7, 30),
        *("2020-07-30", "20200730", "2020/7/30", "30.07.2020", "07/30/2020", "30 July 2020", "30-Jul-2020"),
        *("Jul 30, 2020", "2020-07-30T00:00:00Z", "2020-07-30 02:00+02:00", "2020-07-30 00:00:00.000 UTC"),
        *("7/30/2020 12:00 AM", "2020-07-29T19:00:00-0500", datetime.fromisoformat("2020-07-30T09:00+09:00")),
    ],
)
def test_dates_in_any_clear_form(written):
    assert parse_moment(written) == datetime(2020, 7, 30)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("03/04/2021", "ambiguous. Write 2021-03-04 or 2021-04-03"),
        ("03/04/2021 10:00", "ambiguous"),
        ("30/07/20", "not a date"),
        ("2021-02-30", "not a date"),
        ("2021-02-18 25:00", "time of day"),
        ("2021-02-18 10:00 EST", "not a date"),
        ("2021-02-18+09:00", "not a date"),
        (44042, "should be a date"),
    ],
)
def test_unclear_dates_are_refused(written, message):
    with pytest.raises(ValueError, match=message):
        parse_moment(written)


def test_toml_takes_fortran_exponents_and_leaves_text_alone(tmp_path):
    (path := tmp_path / "a.toml").write_bytes('# 5°\na = [1.5D3, 2d-1]\nname = "1d2"\n'.encode("cp1252"))
    assert read_toml(path) == {"a": [1500, 0.2], "name": "1d2"}


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("b = 1,234", "decimal point"),
        ("b = 03/04/2021", "Write dates as"),
        ("b = mars", "quotes"),
        ("b = “mars”", "straight quotes"),
        ("b = .5", "digit on both sides"),
        ("b = 5 kg", "number alone"),
        ("b = True", "lower case"),
        (r'b = "C:\Users\me.csv"', "Write paths"),
        ("```toml", "code fence"),
        ("b =\xa01", "spaces again"),
        ("b = \u22121", "minus sign"),
        ("b = NaN", "finite number"),
        ("a = 2", "each key once"),
    ],
)
def test_toml_slips_name_the_line_and_the_cure(tmp_path, line, cure):
    (path := tmp_path / "a.toml").write_text(f"a = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"a.toml, line 2: .*{cure}"):
        read_toml(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"a": [1,\n2', "line 2.*cut off"), ('{"a": 1, "a": 2}', "'a' stands twice"), ("[" * 10**5, "JSON")],
    ids=["cut", "repeated", "deep"],
)
def test_bad_json_is_refused(tmp_path, text, message):
    (path := tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_json(path)


def test_all_slips_are_told_at_once_and_a_broken_list_has_no_echo(tmp_path):
    (path := tmp_path / "a.toml").write_text("a = mars\nb = 1\nc = 1,5\nd = [.5,\n  2,\n]\n")
    with pytest.raises(InputError, match=r"3 mistakes:\n  line 1: .*\n  line 3: .*\n  line 4: .*$"):
        read_toml(path)
