import json

import casadi as ca
import pytest

import orbitbench as ob


@pytest.fixture(scope="module")
def result():
    model = ob.Model("stored")
    x, n = model.variable("x", (2, 2), bounds=(None, 9)), model.variable("n", integer=True, bounds=(0, 5))
    model.subject_to(x <= model.parameter("roof", 2.5) - n, name="roof")
    model.maximize(3 * n - ca.sumsqr(x - 1))
    return ob.solve(model, overrides={"roof": 3.5})


@pytest.fixture
def file(result, tmp_path):
    result.save(tmp_path / "result.json")
    return tmp_path / "result.json"


def test_a_result_is_checked_and_run_again_from_its_file(result, file):
    assert ob.load_result(file).to_data() == result.to_data()
    file.write_text(json.dumps(result.to_data(), sort_keys=True))  # as other tools may rewrite it
    assert ob.check(file).passed
    assert ob.solve(file).objective == pytest.approx(3 * 3 - 1)
    assert ob.solve(file, overrides={"roof": 6}).objective == pytest.approx(15)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda model: model.pop("graph"), "graph"),
        (lambda model: model["variables"][1].update(name="x"), "same name twice"),
        (lambda model: model.update(graph="cos\nsystem\n"), "graph"),
        (lambda model: model["graph"]["nodes"].pop(), "damaged"),
        (lambda model: model["graph"]["outputs"]["g"].pop(), "4 rows"),
        (lambda model: model["graph"]["outputs"]["f"].pop(), "outputs f and g"),
        (lambda model: model["graph"]["inputs"].update(x=9_000_000), "inputs"),
        (lambda model: model["variables"][0].update(shape=[10**9, 10**9]), "shape"),
        (lambda model: model["variables"][0]["lower"].pop(), "lower"),
    ],
)
def test_a_damaged_model_is_refused(file, spoil, message):
    data = json.loads(file.read_text())
    spoil(data["instance"])
    file.write_text(json.dumps(data))
    with pytest.raises(ob.InputError, match=rf"result\.json: .*{message}"):
        ob.check(file)


def test_what_cannot_be_stored_says_so(file):
    table = ob.Model()
    curve = ca.interpolant("curve", "bspline", [[0, 1, 2, 3, 4]], [5, 2, 1, 2, 5])
    table.minimize(curve(table.variable("x", bounds=(0, 4))))
    box = ob.Program.black_box(lambda x: x @ x + 1, [-1], [2])
    for target, solver, cause in ((table, "ipopt", "interpolant"), (box, "slsqp", "black box")):
        ob.solve(target, solver=solver).save(file)
        assert ob.load_result(file).objective == pytest.approx(1)
        with pytest.raises(ob.InputError, match=cause):
            ob.check(file)
