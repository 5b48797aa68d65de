import copy
import math

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.modeling.declaring.mistakes import explain


@pytest.fixture
def names():
    model = ob.Model("mine")
    x, y = model.variable("x", 3, bounds=(-5, 5)), model.variable("y", bounds=(0, 4))
    model.minimize(ca.sumsqr(x - 1) + y)
    p, foreign = model.parameter("p", 2), ob.Model().variable("w")
    return {"m": model, "x": x, "y": y, "p": p, "foreign": foreign, "ca": ca, "math": math, "ob": ob}


def run(line, names):
    exec(compile(f"\n{line}\nm.program()", "user.py", "exec"), names)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("m.subject_to(0 <= y <= 1)", "no truth value"),
        ("m.minimize(y if y > 0 else -y)", "casadi.if_else"),
        ("m.subject_to(y < 1)", "Use <=, >= or =="),
        ("m.subject_to(y)", "not a comparison"),
        ("m.subject_to(1 <= 2)", "compares no symbol"),
        ("m.subject_to({y <= 1})", "not set"),
        ("m.subject_to(y <= 1, y >= 0)", "in a list"),
        ("m.subject_to(y <= 1, bounds=(0, 1))", "both a comparison and bounds"),
        ("m.subject_to(y >= foreign)", "'w', which belongs to another model"),
        ("m.subject_to(y <= math.nan)", "NaN"),
        ("m.minimize(math.sin(y))", "casadi.sin"),
        ("m.minimize(x)", "size 3x1"),
        ("m.minimize(ca.MX.sym('a'))", "casadi.MX"),
        ("m.variable('x')", "already used"),
        ("m.variable('z', 2.5)", "positive integer"),
        ("m.variable('z', 10**9)", "the limit is"),
        ("m.variable('z', 2, guess=[1, 2, 3])", "has size 3, but 2 is needed"),
        ("m.variable('z', bounds=(1, 0))", "leave no room"),
        ("m.variable('z', bounds=(0, p))", "not symbols"),
        ("m.variable('z', 2, bounds=[(0, 1), (2, 3)])", "could be a pair for each entry"),
        ("m.variable('z', integer=True, bounds=(0.2, 0.8))", "no integer"),
        ("m = ob.Model('empty')", "no objective"),
    ],
)
def test_a_mistake_points_at_the_users_line(names, line, message):
    with pytest.raises(ob.InputError, match=f"^user.py, line 2: .*{message}"):
        run(line, names)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x + ca.DM([1, 2])", "3x1 and 2x1 do not match"),
        ("ca.DM.eye(2) @ x", "2x2 and 3x1 do not match"),
        ("ca.dot(x, ca.DM([1, 2]))", "do not match"),
        ("x[3]", "past the end"),
        ("sum(x)", "casadi.sum1"),
        ("y ^ 2", "**"),
    ],
)
def test_casadis_own_errors_are_explained(names, line, message):
    with pytest.raises((RuntimeError, TypeError)) as raised:
        run(line, names)
    assert message in explain(raised.value)


def test_a_model_file_names_its_line(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("import orbitbench as ob\nmodel = ob.Model()\nmodel.variable('x', 3) + [1, 2]\n")
    with pytest.raises(ob.InputError, match=r"mine\.py, line 3: the sizes 3x1 and 2x1"):
        ob.solve(file)


@pytest.mark.parametrize(
    "relation", ["x <= 0", "[x[0] <= 0, x[1:] <= 0]", "(x[i] <= 0 for i in range(3))", "x, bounds=(None, 0)"]
)
def test_several_constraints_at_once(names, relation):
    run(f"m.subject_to({relation}, name='c')", names)
    assert ob.solve(names["m"]).duals["c"] == pytest.approx([-2, -2, -2])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [({"pp": 1}, "Did you mean 'p'"), ({"p": [1, 2]}, "size 2"), ({"p": np.nan}, "NaN")],
)
def test_bad_overrides(names, overrides, message):
    with pytest.raises(ob.InputError, match=message):
        names["m"].program(overrides)


def test_matrices_keep_their_shape():
    model, wanted = ob.Model(), np.arange(6.0).reshape(2, 3)
    a = model.variable("a", (2, 3))
    model.subject_to(a >= model.parameter("floor", wanted), name="above")
    model.minimize(ca.sumsqr(a + 1))
    result = ob.solve(model, overrides={"floor": 2 * wanted})
    assert result.solution["a"] == pytest.approx(2 * wanted, abs=1e-7)
    assert result.duals["above"] == pytest.approx(4 * wanted + 2)


def test_a_result_keeps_the_model_as_it_was(names):
    result = ob.solve(names["m"])
    names["m"].subject_to(names["y"] >= 3)
    assert ob.check(result).passed
    assert ob.solve(names["m"]).objective == pytest.approx(3)


def test_a_copy_of_a_solved_model_changes_alone(names):
    first = ob.solve(names["m"], solver="ipopt").objective
    variant = copy.deepcopy(names["m"])
    variant.subject_to(names["y"] >= 1)
    assert ob.solve(variant).objective == pytest.approx(first + 1)
    assert ob.solve(names["m"]).objective == pytest.approx(first, abs=1e-8)
