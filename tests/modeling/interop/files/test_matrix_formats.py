"""MPS and LP files, against values worked by hand and against HiGHS's reader."""

import gzip
import json

import highspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.modeling.expressions.choices import OrderedSet, SemiContinuous

INF = np.inf
PLAN = """\
* A comment
NAME          PLAN
OBJSENSE
    MAX
ROWS
 N  gain
 L  hours
 G  least
 E  up
 E  down
 N  ignored
COLUMNS
    MARKER    'MARKER'  'INTORG'
    a         gain      3         hours     3
    a         ignored   9
    open      gain      1
    MARKER    'MARKER'  'INTEND'
    b         gain      5.0D0     hours     2
    b         least     1         up        1
    c         down      1         gain      -1
RHS
    one       hours     18        gain      -10
    one       least     1         up        2
    one       down      -1
    two       hours     99
RANGES
    one       hours     -4        least     7
    one       up        3         down      -2
BOUNDS
 UP set       a         4
 UP set       c         -0.5
 UP set       b         1e30
ENDATA
"""


@pytest.fixture
def read(tmp_path):
    def read(text, name="model.mps"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return ob.read(tmp_path / name)

    return read


def pairs(lower, upper):
    return list(zip(lower.tolist(), upper.tolist(), strict=True))


def test_ranges_senses_constants_and_default_bounds(read):
    program = read(PLAN).program()
    assert pairs(program.constraint_lower, program.constraint_upper) == [(14, 18), (1, 8), (2, 5), (-3, -1)]
    assert pairs(program.lower, program.upper) == [(0, 4), (0, 1), (0, INF), (-INF, -0.5)]
    assert program.integer.tolist() == [True, True, False, False]
    result = ob.solve(read(PLAN))
    assert (result.status, result.objective) == ("solved", pytest.approx(10 + 9 + 1 + 22.5 + 3))
    assert result.solution.variables == pytest.approx({"a": 3, "open": 1, "b": 4.5, "c": -3})


@pytest.mark.parametrize("name", ["m.mps", "M.MPS", "m.qps", "m.mps.gz", "M.QPS.GZ"])
def test_a_path_is_a_target_in_either_case_and_packed(tmp_path, name):
    content = PLAN.encode()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.lower().endswith("gz") else content)
    assert ob.solve(tmp_path / name).solution["open"] == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_editors_save_them(read, encoding):
    model = read(PLAN.replace("open", "café").replace("\n", "\r\n").encode(encoding))
    assert "café" in model


def test_the_fixed_format_has_blanks_in_names_and_needs_no_vector_names(read):
    lines = [
        "NAME          FIXED",
        "ROWS",
        " N  ALL COST",
        " G  ROW 1",
        "COLUMNS",
        "    COL 1     ALL COST           2.0   ROW 1              4.0",
        "RHS",
        "              ROW 1              6.0",
        "BOUNDS",
        " UP           COL 1              9.0",
        "ENDATA",
    ]
    result = ob.solve(read("\n".join(lines)))
    assert result.solution["COL 1"] == pytest.approx(1.5)
    assert result.duals["ROW 1"] == pytest.approx(0.5)


def test_numbers_as_names(read):
    text = "NAME\nROWS\n N 9\n G 1\n G 2\nCOLUMNS\n 1 1 1 9 1\n 2 2 1 9 1\nRHS\n 1 2 7\n 1 1 -3\n"
    assert ob.solve(read(text + "BOUNDS\n FR 0 1\nENDATA")).objective == pytest.approx(4)


@pytest.mark.parametrize(
    ("section", "functions"),
    [
        ("QUADOBJ\n x x 2\n x y 3\n", [4 + 18 + 2, 3]),
        ("QSECTION cost\n x x 2\n y x 3\n", [4 + 18 + 2, 3]),
        ("QMATRIX\n x x 2\n x y 3\n y x 3\n", [4 + 18 + 2, 3]),
        ("QCMATRIX row\n x x 2\n x y 3\n y x 3\n", [2, 3 + 8 + 36]),
    ],
)
def test_each_quadratic_section_has_its_own_factor(read, section, functions):
    text = f"NAME\nROWS\n N cost\n L row\nCOLUMNS\n x cost 1\n y row 1\n{section}ENDATA"
    assert np.concatenate(read(text).program().evaluate(np.array([2.0, 3.0]))).tolist() == functions


def test_the_lp_format_as_its_writers_vary_it(read):
    text = r"""\* a comment
    of two lines *\
    MAXIMISE value: 2x[1,2] + 3 y - -z + 4 + [ -4 y^2 - 2 y * z - 2 z ^ 2 ]/2 \ another
    such that
     first: x[1,2] + y
        + z =< 1e1
     -2 <= y - z <= +5
     c2: 3 >= x[1,2]
     bin: bin + gen + 1 > 2
    Bound
     -Inf <= z <= 7
     y Free
     1 <= gen
     x[1,2] = 2
    Generals gen
    Binaries
     bin
    END"""
    model = read(text, "model.lp")
    program = model.program()
    assert list(model.layout.variables) == ["x[1,2]", "y", "z", "bin", "gen"]
    assert list(model.layout.constraints) == ["first", "c2_", "c2", "bin"]
    assert pairs(program.lower, program.upper) == [(2, 2), (-INF, INF), (-INF, 7), (0, 1), (1, INF)]
    assert pairs(program.constraint_lower, program.constraint_upper) == [
        (-INF, 10),
        (-2, 5),
        (-INF, 3),
        (2, INF),
    ]
    f, g = program.evaluate(np.array([2.0, 1, 3, 1, 1]))
    assert (-f[0], g.tolist()) == (4 + 3 + 3 + 4 - 2 - 3 - 9, [6, -2, 2, 3])


CHOICES = """Maximize
 gain: a + 2 b + 3 c + 2.5 d - s
Subject To
 a + b + c + d <= 3
 s + a >= 1.25
Bounds
 a <= 1
 b <= 1
 c <= 1
 d <= 1
 2 <= s <= 5
Semi-Continuous
 s
SOS
 near: S2:: a:1 c:3 b:2 d:4
End
"""


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_ordered_sets_and_semicontinuous_variables_hold_and_are_written(read, tmp_path, ending):
    ob.export(read(CHOICES, "given.lp"), tmp_path / f"written.{ending}")
    model = ob.read(tmp_path / f"written.{ending}")
    gap, ordered = model.program().choices
    assert (gap, ordered.order, ordered.members) == (SemiContinuous(4, 2, 5), 2, (0, 1, 2, 3))
    result = ob.solve(model, mode="raw")
    assert result.solution.variables == pytest.approx({"a": 0, "b": 0, "c": 1, "d": 1, "s": 2})
    assert (result.status, result.steps) == ("solved", ["switches"])


@pytest.mark.parametrize("spoiled", [{"b": 0.5}, {"s": 1.5}])
def test_the_checker_refuses_a_point_that_breaks_a_choice_alone(read, tmp_path, spoiled):
    ob.solve(read(CHOICES, "given.lp")).save(tmp_path / "result.json")
    data = ob.load_result(tmp_path / "result.json").to_data()
    assert ob.check(tmp_path / "result.json").passed
    solution = {"variables": data["solution"]["variables"] | spoiled}
    (tmp_path / "spoiled.json").write_text(
        json.dumps({"problem": "model", "instance": data["instance"], "solution": solution})
    )
    failed = [each.name for each in ob.check(tmp_path / "spoiled.json").residuals if not each.passed]
    assert failed == ["choices"]


def test_a_set_of_variables_with_no_bounds(read):
    pytest.importorskip("pyscipopt")
    text = "Min\n [ x^2 + y^2 ] - 4 x + 6 y\nst\nBounds\n x free\n y free\nSOS\n S1:: x:1 y:2\nEnd"
    model = read(text, "free.lp")
    assert model.program().choices == (OrderedSet("set 1", 1, (0, 1)),)
    assert ob.solve(model).objective == pytest.approx(-9)


@pytest.mark.parametrize(("value", "optimum"), [(1, 8.0), (0, 10.0)])
def test_an_indicator(read, value, optimum):
    text = f"Max\n x + 2 on\nst\n if: on = {value} -> x + 1 <= 6\nBounds\n x <= 8\nBin\n on\nEnd"
    assert ob.solve(read(text, "if.lp")).objective == pytest.approx(optimum)


@pytest.mark.parametrize("crossed", ["st\nBounds\n 3 <= x <= 2", "st\n 3 <= x + y <= 2"])
def test_crossed_limits_are_infeasible_and_no_bad_input(read, crossed):
    assert ob.solve(read(f"Min\n x\n{crossed}\nEnd", "crossed.lp")).status == "infeasible"


def test_a_files_model_can_be_changed(read):
    model = read(PLAN)
    twin = model.copy()
    twin.subject_to(twin["b"] <= 3, name="mine")
    twin.remove("down")
    twin.subject_to(twin["c"] >= -1)
    assert ob.solve(twin).objective == pytest.approx(10 + 12 + 1 + 15 + 1)
    assert "mine" in repr(twin) and "mine" not in repr(model)
    assert ob.solve(model).objective > ob.solve(twin).objective


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA\n", "", r"line 3\d: the file ends before ENDATA"),
        ("least     1         up        1", "leest     1", "line 19: the row 'leest' is not declared"),
        ("5.0D0", "5,0", "line 18: '5,0' should be a number"),
        ("5.0D0", "nan", "line 18: 'nan' should be a number"),
        (" G  least", " G  hours", "line 8: there are two rows named 'hours'"),
        ("a         ignored", "a         hours", "line 15: column 'a' has two entries"),
        ("UP set       a", "XX set       a", "line 30: 'XX' is no kind of bound"),
        ("BOUNDS", "CSECTION cone 0 QUAD", "line 29: section CSECTION states cones"),
        ("BOUNDS", "LIMITS", "line 29: 'LIMITS' is no section"),
    ],
)
def test_a_fault_in_mps_is_named_with_its_line(read, old, new, message):
    with pytest.raises(ob.InputError, match=f"model.mps, {message}"):
        read(PLAN.replace(old, new))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Min\n x\nst\n x >= 2 y\n - z <= 3\nEnd", "line 4: a right-hand side should be one number"),
        ("Min\n x y\nEnd", r"line 2: \+, - or Subject To should come here, not 'y'"),
        ("Min\n [ x ^ 3 ]\nEnd", r"line 2: \* and a variable, or \^ 2"),
        ("Min\n x\nst\n x + y", "line 4: the file ends before End"),
        (
            "Min\n x\nGeneral Constraints\n x = MAX ( y , z )\nEnd",
            "line 3: the section 'General Constraints'",
        ),
        ("max: 3x + 2y;\nc1: x + y <= 4;\n", "line 3: is in lp_solve's LP format"),
        ("x + y\nEnd", r"line 1: 'x \+ y' stands where Minimize"),
    ],
)
def test_a_fault_in_lp_is_named_with_its_line(read, text, message):
    with pytest.raises(ob.InputError, match=message):
        read(text, "model.lp")


def test_a_packed_file_that_is_cut_off_or_unpacks_past_the_limit(read, monkeypatch):
    with pytest.raises(ob.InputError, match="cut off or damaged"):
        read(gzip.compress(PLAN.encode())[:-30], "cut.mps.gz")
    monkeypatch.setattr("orbitbench.run.model_files.MOST_BYTES", 2**20)
    with pytest.raises(ob.InputError, match="unpacks to more than the limit of 1 MB"):
        read(gzip.compress(b" " * 2**21), "bomb.mps.gz")


numbers = st.floats(-1e3, 1e3).map(lambda value: round(value, 3))
intervals = st.tuples(st.none() | numbers, st.none() | numbers).map(
    lambda pair: pair if None in pair else tuple(sorted(pair))
)


@pytest.mark.parametrize("ending", ["mps", "lp"])
@given(
    bounds=st.lists(intervals, min_size=3, max_size=3),
    limits=intervals.filter(any),
    weights=st.lists(numbers, min_size=9, max_size=9),
    maximize=st.booleans(),
)
def test_a_written_model_is_the_same_to_us_and_to_highs(
    tmp_path_factory, ending, bounds, limits, weights, maximize
):
    model = ob.Model()
    x, y, z = (model.variable(name, bounds=each) for name, each in zip("xyz", bounds, strict=True))
    n = model.variable("n", bounds=(-2, None), integer=True)
    model.subject_to(weights[0] * x + weights[1] * y + n + weights[2], "row", bounds=limits)
    objective = (
        weights[3] * z + weights[4] + (weights[5] * x + weights[6]) * (weights[7] * y + x - weights[8])
    )
    model.maximize(objective) if maximize else model.minimize(objective)
    path = tmp_path_factory.getbasetemp() / f"written.{ending}"
    ob.export(model, path)

    one, other, point = model.program(), ob.read(path).program(), np.array([0.3, -7, 20, 4])
    assert pairs(other.lower, other.upper) == pairs(one.lower, one.upper)
    assert (other.maximize, other.integer.tolist()) == (maximize, one.integer.tolist())
    (f, g), (other_f, other_g) = one.evaluate(point), other.evaluate(point)
    assert other_f == pytest.approx(f, abs=1e-6)
    assert other.violation(other_g).sum() == pytest.approx(one.violation(g).sum(), abs=1e-6)

    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    theirs = highs.getLp()
    assert pairs(np.array(theirs.col_lower_[:4]), np.array(theirs.col_upper_[:4])) == pairs(
        one.lower, one.upper
    )
    assert np.array(theirs.row_lower_) == pytest.approx(other.constraint_lower)
    assert np.array(theirs.row_upper_) == pytest.approx(other.constraint_upper)


def test_the_halves_of_a_range_take_no_name_of_another_constraint(tmp_path):
    model = ob.Model()
    x = model.variable("x", 2, bounds=(0, 9))
    model.subject_to(x[0] + x[1], "mass", bounds=(1, 2))
    model.subject_to(x[1] >= 0.25, "mass_lower")
    model.minimize(x[0] + 2 * x[1])
    ob.export(model, tmp_path / "range.lp")
    result = ob.solve(tmp_path / "range.lp")
    assert result.objective == pytest.approx(1.25)
    assert set(result.duals) == {"mass_lower", "mass_lower_", "mass_upper"}


def test_only_the_heading_of_several_objectives_is_refused(tmp_path):
    path = tmp_path / "multi.lp"
    path.write_text("Minimize\n multi: x\nSubject To\n c: x >= 1\nEnd\n")
    assert ob.solve(path).objective == pytest.approx(1)
    path.write_text("Minimize multi-objectives\n first: Priority=2\n x\nSubject To\n c: x >= 1\nEnd\n")
    with pytest.raises(ob.InputError, match="several objectives"):
        ob.read(path)
