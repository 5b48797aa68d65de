import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitbench import InputError
from orbitbench.problems.reading.table import read_table, table_columns

CLEAN = "name,phase_deg,demand_kg\nAlpha,1.5,1200\nBeta 2,-0.25,80\n"
VALUES = {"name": ["Alpha", "Beta 2"], "phase_deg": [1.5, -0.25], "demand_kg": [1200, 80]}


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.csv", **limits):
        path = tmp_path / name
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(path, list(VALUES), **limits)
        return table.take(numbers=["phase_deg", "demand_kg"], texts=["name"])

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        f"```csv\n{CLEAN}```\n",
        CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "My fleet, by name\n\n" + CLEAN,
        "# a comment\n" + CLEAN + "# another\n",
        "% " + CLEAN,
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("\n", ",,\n"),
        'name phase_deg   demand_kg\n  Alpha 1.5  1200\n"Beta 2" -0.25 80\n',
        'Demand (kg),note, NAME ,Phase Deg\n1200,"a, b\nc",Alpha,1.5\n80,,Beta 2,-0.25\n',
        "name,phase_deg,demand_kg\nAlpha,1.5D0,1.2d+03\nBeta 2,\u2212.25,+8E1\n",
        'name,phase_deg,demand_kg\nAlpha,1.5,"1,200.0"\nBeta 2,-0.25,80\n',
        "name;phase_deg;demand_kg\nAlpha;1,5;1.200,0\nBeta 2;-0,25;80\n",
        "name;phase_deg;demand_kg\nAlpha;1,5;1\xa0200\nBeta 2;-0,25;80\n",
        "name;phase_deg;demand_kg\nAlpha;1,500;1200\nBeta 2;-0,25;80\n",
    ],
)
def test_every_way_of_saving_gives_the_same_values(read, content):
    assert read(content) == VALUES


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Météosat Ü", "cp1252"),
        ("Экспресс АМ", "cp1251"),  # noqa: RUF001
        ("ひまわり", "cp932"),
        ("风云二号", "gbk"),
        *((name, "utf-8") for name in ("风云", "천리안", "عربسات", "#1")),
    ],
)
def test_names_in_any_script(read, name, encoding):
    assert read(CLEAN.replace("Alpha", name).encode(encoding))["name"][0] == name


def test_a_code_page_that_cannot_be_told_must_be_declared(read):
    korean = CLEAN.replace("Alpha", "천리안").encode("cp949")
    with pytest.raises(InputError, match=r"line 2: is not UTF-8.*cp949.*# encoding"):
        read(korean)
    assert read(b"# encoding: cp949\n" + korean)["name"][0] == "천리안"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('name,phase_deg,demand_kg\nA,1,"1,234"\n', "line 2, demand_kg: '1,234' is ambiguous"),
        ("name;phase_deg;demand_kg\nA;1;1,234\n", "'1,234' is ambiguous"),
        ("name;phase_deg;demand_kg\nA;1;1.234\n", "'1.234' is ambiguous"),
        ("name\tphase_deg\tdemand_kg\nA\t1,5\t1.234\n", "'1.234' is ambiguous"),
        ("name,phase_deg,demand_kg\nA,1,5,80\n", "line 2: has 4 cells under 3 headers"),
        ("name,phase_deg,demand_kg\nA,nan,1_0\nB,1.5\n", "(?s)3 mistakes.*line 2.*line 2.*line 3.*empty"),
        ("name,phase_deg,demand_kg\nA,1.5,1e999\n", "not a finite number"),
        ("name,phase_deg,demand\nA,1,2\n", "'demand_kg' is missing. Is it 'demand'"),
        ("name,phase_deg,demand_kg,Name\nA,1,2,B\n".replace("name", "NAME"), "'name' stands 2 times"),
        ('phase_deg,demand_kg,name\n1,2,"A\n3,4,B\n', "line 2: a quote is never closed"),
        ("name,phase_deg,demand_kg\n", "no rows"),
        ("", "no header row"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        (b"\xd0\xcf\x11\xe0 old", "old or encrypted Excel"),
        (b"PK\x03\x04 cut", "not a readable .xlsx"),
    ],
)
def test_what_could_be_misread_is_refused(read, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(content)
    assert "t.csv" in str(refusal.value)


def test_limits_on_rows_and_bytes(read, tmp_path):
    with pytest.raises(InputError, match="limit of 1 rows"):
        read(CLEAN, most_rows=1)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(InputError, match="limit of 64 MB"):
        read(None, "huge.csv")


def test_a_missing_file_suggests_its_neighbor(read):
    read(CLEAN, "fleet.csv")
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'fleet.csv'"):
        read(None, "flet.csv")


def test_workbooks(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes first"])
    sheet = book.create_sheet("fleet")
    rows = [["Fleet"], [], [None, "Name", "Phase deg", "demand_kg"], [None, 7.0, 1.5, "1200"], []]
    for row in [*rows, [None, datetime.date(2020, 1, 2), -0.25, 80, "a remark"]]:
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read(None, "t.xlsx") == VALUES | {"name": ["7", "2020-01-02T00:00:00"]}
    assert "phase_deg" in table_columns(tmp_path / "t.xlsx")
    book.copy_worksheet(sheet)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="sheets fleet, fleet Copy each hold"):
        read(None, "t.xlsx")


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5), st.booleans())
def test_numbers_survive_in_either_convention(read, numbers, european):
    text = "name,phase_deg,demand_kg\n" + "".join(f"A,{number!r},0.5\n" for number in numbers)
    assert read(text.replace(",", ";").replace(".", ",") if european else text)["phase_deg"] == numbers


def test_a_row_of_units_is_one_mistake(read):
    with pytest.raises(InputError, match=r"t\.csv, line 2: .* row of units"):
        read(CLEAN.replace("\n", "\n-,(deg),kg\n", 1))
