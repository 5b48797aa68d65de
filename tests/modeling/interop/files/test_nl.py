"""The .nl format, from files that are put together here record by record, as text and as binary."""

import math
import struct

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob


class Short(int):
    pass


def nl(*records, form="text", variables=2, rows=0, terms=0, extra=None):
    """Each record is a tuple of an optional letter and its values."""
    counts = {
        2: f"{variables} {rows} 1 0 0",
        3: f"{rows} 1",
        4: "0 0",
        5: f"{variables} {variables} {variables}",
        6: f"0 0 {2 if form == 'big-endian' else 1} 1",
        7: "0 0 0 0 0",
        8: f"{terms} 0",
        9: "0 0",
        10: "0 0 0 0 0",
    } | (extra or {})
    header = f"{'g' if form == 'text' else 'b'}3 1 1 0 # test\n" + "".join(f" {c}\n" for c in counts.values())
    if form == "text":
        return (header + "".join(map(as_line, records))).encode()
    return header.encode() + b"".join(
        as_bytes(record, ">" if form == "big-endian" else "<") for record in records
    )


def as_line(record):
    letter, values = (record[0], record[1:]) if isinstance(record[0], str) else ("", record)
    return letter + " " * letter.isdigit() + " ".join(map(str, values)) + "\t# a comment\n"


def as_bytes(record, order):
    def packed(value):
        if isinstance(value, str):
            return struct.pack(order + "i", len(value)) + value.encode()
        return struct.pack(order + {Short: "h", int: "i", float: "d"}[type(value)], value)

    letter, values = (record[0], record[1:]) if isinstance(record[0], str) else ("", record)
    return letter.encode() + b"".join(map(packed, values))


FREE = [("b",), ("3",), ("3",)]
X, Y = ("v", 0), ("v", 1)
# Maximize 70000 - 3 - (w - 2)^2 + y, where w = 2 x + y^2, with 0 <= x <= 9, y whole, and 1 <= x + y <= 2.5.
MODEL = [
    *[("S", 0, 1, "priority"), (1, 5), ("S", 5, 1, "scale"), (0, 0.5)],
    *[("V", 2, 1, 0), (0, 2.0), ("o", 5), Y, ("n", 2.0)],
    *[("C", 0), ("n", 0.0)],
    *[("O", 0, 1), ("o", 54), (3,), ("l", 70000), ("s", Short(-3)), ("o", 16), ("o", 77)],
    *[("o", 1), ("v", 2), ("n", 2.0)],
    *[("d", 1), (0, 1.0), ("x", 1), (0, 12.0)],
    *[("r",), ("0", 1.0, 2.5), ("b",), ("0", 0.0, 9.0), ("0", -3.0, 3.0), ("k", 1), (1,)],
    *[("J", 0, 2), (0, 1.0), (1, 1.0), ("G", 0, 1), (1, 1.0)],
]
SIZES = {"rows": 1, "terms": 3, "extra": {7: "0 0 1 0 0"}}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "model.nl").write_bytes(content)
        return ob.read(tmp_path / "model.nl")

    return read


@pytest.mark.parametrize("form", ["text", "little-endian", "big-endian"])
def test_every_kind_of_segment(read, form):
    model = read(nl(*MODEL, form=form, **SIZES))
    assert model.program().typed_guess.tolist() == [12, 0]
    assert model.program().integer.tolist() == [False, True]
    assert model.program().evaluate(np.array([1.0, 3.0]))[0] == -(69997 - 81 + 3)
    result = ob.solve(model)
    assert result.objective == pytest.approx(69998, abs=1e-5)
    assert result.solution["x"] == pytest.approx([0.5, 1], abs=1e-2)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ([("o", 4), Y, X], math.fmod(-2.5, 0.75)),
        ([("o", 6), X, Y], 3.25),
        ([("o", 6), Y, X], 0),
        ([("o", 11), (3,), X, Y, ("n", 0.0)], -2.5),
        ([("o", 12), (3,), X, Y, ("n", 0.0)], 0.75),
        ([("o", 35), ("o", 28), X, Y, X, ("o", 43), Y], 0.75),
        ([("o", 35), ("o", 21), ("o", 29), X, Y, ("o", 24), X, Y, X, Y], -2.5),
        ([("o", 42), X], math.log10(0.75)),
        ([("o", 48), X, Y], math.atan2(0.75, -2.5)),
        ([("o", 55), Y, X], -3),
        ([("o", 5), Y, ("n", 3.0)], -15.625),
        ([("o", 78), ("n", 2.0), Y], 2**-2.5),
        ([("o", 64), (3,), *[("n", value) for value in (-2.0, -1.0, 1.0, 0.5, 4.0)], Y], -1 + 3),
        ([("o", 64), (3,), *[("n", value) for value in (-2.0, -1.0, 1.0, 0.5, 4.0)], X], 0.5 + 1),
        *[([("o", code), X], getattr(math, name)(0.75)) for code, name in {
            13: "floor", 14: "ceil", 15: "fabs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin",
            43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin",
            53: "acos",
        }.items()],
    ],
)  # fmt: skip
def test_operations(read, expression, value):
    program = read(nl(("O", 0, 0), *expression, *FREE)).program()
    assert program.evaluate(np.array([0.75, -2.5]))[0] == pytest.approx(value)


def test_nesting_deeper_than_pythons_stack(read):
    depth = 3000
    program = read(nl(("O", 0, 0), *[("o", 0), Y] * depth, X, *FREE)).program()
    assert program.evaluate(np.array([1.0, 2.0]))[0] == 1 + 2 * depth


def test_names_come_from_the_files_beside_it(read, tmp_path):
    (tmp_path / "model.col").write_text("flow['a b']\r\ncount\r\n")
    (tmp_path / "model.row").write_text("room\ngain\n")
    model = read(nl(*MODEL, **SIZES))
    assert (list(model.layout.variables), list(model.layout.constraints)) == (
        ["flow['a b']", "count"],
        ["room"],
    )
    (tmp_path / "model.col").write_text("flow\n")
    with pytest.raises(ob.InputError, match=r"\.col file beside it should have 2 different names"):
        read(nl(*MODEL, **SIZES))


@pytest.mark.parametrize(("number", "optimum"), [(1, 3), (-1, 4)])
def test_ordered_sets_from_suffixes_and_back(read, tmp_path, number, optimum):
    sets = [("S", 0, 3, "sosno"), *[(k, number) for k in range(3)]]
    order = [("S", 4, 3, "ref"), (0, 1.0), (1, 3.0), (2, 2.0)]
    rest = [
        ("O", 0, 1),
        ("n", 0.0),
        ("b",),
        *[("0", 0.0, 1.0)] * 3,
        ("G", 0, 3),
        (0, 3.0),
        (1, 2.0),
        (2, 1.0),
    ]
    model = read(nl(*sets, *order, *rest, variables=3, terms=3))
    ob.export(model, tmp_path / "again.nl")
    assert [ob.solve(each).objective for each in (model, tmp_path / "again.nl")] == pytest.approx(
        [optimum] * 2
    )


def test_a_written_model_is_read_back_under_its_names(tmp_path):
    model = ob.Model()
    n = model.variable("n", bounds=(0, 5), integer=True)
    model.variable("unused", bounds=(1, 2))
    z = model.variable("z", 2, bounds=(0.1, 4), guess=[1, 3])
    model.subject_to(z[0] + n, "sum", bounds=(1, 3.5))
    model.subject_to(ca.sumsqr(z) <= 9, "disc")
    model.maximize(ca.log(z[0]) + ca.sqrt(z[1]) + n + 7)
    ob.export(model, tmp_path / "m.nl")
    one, other = ob.solve(model), ob.solve(tmp_path / "m.nl")
    assert other.objective == pytest.approx(one.objective)
    assert other.solution.variables.keys() == {"n", "unused", "z[0]", "z[1]"}
    assert other.solution["z[1]"] == pytest.approx(one.solution["z"][1], abs=1e-5)


@pytest.mark.parametrize(
    ("records", "sizes", "message"),
    [
        (MODEL, SIZES | {"extra": {3: "1 1 1 0"}}, "line 3: the model has complementarity"),
        (MODEL, SIZES | {"extra": {2: "2 1 1 0 0 3"}}, "line 2: the model has logical constraints"),
        (MODEL, SIZES | {"extra": {2: "2000000000 1 1 0 0"}}, "line 2: the header announces more"),
        ([("F", 0, 0, 1, "gsl_erf")], {}, "line 11: the model calls the imported function 'gsl_erf'"),
        ([("O", 0, 0), ("o", 57), X, Y], {}, "line 12: the model uses round"),
        ([("O", 0, 0), ("v", 7)], {}, "line 12: variable 7 is neither declared nor defined"),
        ([("C", 4), X], {}, "line 11: segment C4 is past the 0"),
    ],
)
def test_what_cannot_be_read_is_named(read, records, sizes, message):
    with pytest.raises(ob.InputError, match=message):
        read(nl(*records, **sizes))


@pytest.mark.parametrize("form", ["text", "little-endian"])
def test_a_file_that_is_cut_after_any_record_is_refused(read, form):
    for count in range(len(MODEL)):
        with pytest.raises(ob.InputError, match=r"(line|byte) \d+: .*cut off"):
            read(nl(*MODEL[:count], form=form, **SIZES))
