import numpy as np
import pytest

import orbitbench as ob
from orbitbench.problems.deviation_spline.checker import check
from orbitbench.problems.deviation_spline.schema import Spline

# Of y = x^4 on [0, 4] and [4, 8], by hand: d0 = dy - h y1', d1 = h y0' - dy.
BEST = {"knots": [0, 4, 8], "deviations": [(-768, -256), (-4352, -2816)]}
UNEVEN = {"knots": [0, 2, 8], "deviations": [(-48, -16), (-8208, -3888)]}
LISTS = {"x": [0, 1, 2, 3], "y": [0, 1, 0, 1]}


def checked(solution, **fit):
    return check(ob.load_instance("deviation-spline/quartic", {"fit": fit}), Spline(**solution))


def faults(found):
    return [residual.name for residual in found.residuals if not residual.passed]


def test_the_error_and_the_bound_are_hermites():
    best, uneven = checked(BEST, pieces=2), checked(UNEVEN, pieces=2)
    assert (best.optimality, best.objective) == ("global", pytest.approx(4**4 / 16))
    assert uneven.optimality == "feasible"
    assert (uneven.objective, uneven.bound) == pytest.approx((6**4 / 16, 4**4 / 16))


def test_the_bound_on_pieces_is_the_least_number():
    found = checked(BEST, tolerance=256)
    assert (found.passed, found.objective, found.bound) == (True, 2, 1)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"knots": [1, 4, 8]}, "ends that are no knots"),
        ({"knots": [0, 4, 7]}, "ends that are no knots"),
        ({"knots": [0, 4, -1]}, "ends that are no knots"),
        ({"knots": []}, "ends that are no knots"),
        ({"knots": [0, 8, 8]}, "knots out of order"),
        ({"knots": [0, 99, 8]}, "knots out of order"),
        ({"knots": [0, 3, 8]}, "wrong deviation"),
        ({"deviations": [(-768, -256)]}, "missing or spare deviations"),
        ({"deviations": [(-256, -768), (-2816, -4352)]}, "wrong deviation"),
        ({"deviations": [(-768.001, -256), (-4352, -2816)]}, "wrong deviation"),
    ],
)
def test_a_spoiled_spline_is_refused(change, fault):
    assert fault in faults(checked(BEST | change, pieces=2))


def test_the_aim_must_be_met():
    assert faults(checked(BEST, pieces=1)) == ["pieces"]
    assert faults(checked(BEST, tolerance=16 - 1e-8)) == ["error"]
    assert faults(checked(BEST, tolerance=16)) == []


def test_the_bundled_table_is_its_formula():
    x, y, _ = ob.load_instance("deviation-spline/drag").samples
    assert x == pytest.approx(np.linspace(0, 4, 201))
    assert y == pytest.approx(
        0.15 + 0.15 * (1 + np.tanh(10 * (x - 1))) / np.sqrt(1 + (x - 1) ** 2), rel=1e-15
    )


def test_a_file_gives_its_slopes_and_is_not_needed_again(tmp_path):
    (file := tmp_path / "curve.csv").write_text("X;Y;Slope\n0;0;1\n1;0,5;2\n2;0;3\n3;1;4\n")
    instance = ob.load_instance("deviation-spline/drag", {"curve.table": str(file)})
    assert instance.to_data()["curve"] == {"x": [0, 1, 2, 3], "y": [0, 0.5, 0, 1], "slope": [1, 2, 3, 4]}


def test_the_figure_shows_the_error():
    error_axes = ob.solve("deviation-spline/quartic").plot().axes[-1]
    assert error_axes.lines[0].get_ydata().min() == pytest.approx(-16)


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ({"curve": {"x": [0, 1, 2], "y": [0, 1, 0]}}, "curve.x: .* at least 4"),
        ({"curve": LISTS | {"x": [0, 1, 1, 2]}}, "curve.x: should be increasing"),
        ({"curve": LISTS | {"y": [0, 1, 0, 1, 0]}}, "curve.y: has 5 values"),
        ({"curve": LISTS | {"slope": [0, 1, 0, 1, 0]}}, "curve.slope: has 5 values"),
        ({"curve": LISTS | {"y": [0, 1, 0, float("nan")]}}, "curve.y.*finite"),
        ({"curve": LISTS | {"y": [0, 1, 0, 1e300]}}, "curve.y: should stay under"),
        ({"curve": LISTS | {"table": "drag.csv"}}, "both table and x"),
        ({"curve": {"tabel": "drag.csv"}}, "Did you mean 'table'"),
        ({"curve.table": "absent.csv"}, "no such file"),
        ({"curve.table": 3}, "should name a file"),
        ({"fit.tolerance": 0.1}, "fit: .* either pieces or tolerance"),
        ({"fit": {}}, "fit: .* either pieces or tolerance"),
        ({"fit.pieces": 0}, "fit.pieces"),
        ({"fit.pieces": 2.5}, "fit.pieces"),
        ({"fit": {"tolerance": 0}}, "fit.tolerance"),
    ],
)
def test_bad_input_names_its_key(overrides, complaint):
    with pytest.raises(ob.InputError, match=complaint):
        ob.load_instance("deviation-spline/drag", overrides)
