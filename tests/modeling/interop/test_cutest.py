"""The CUTEst problems, against S2MPJ's own evaluation and Hock and Schittkowski's optima."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.modeling.interop.cutest import collection

pytestmark = pytest.mark.skipif(not find_spec("optiprofiler"), reason="extra")


def test_a_problem_is_solved_under_its_names_and_stored(tmp_path):
    result = ob.solve("cutest/HS71")
    assert (result.status, result.objective) == ("solved", pytest.approx(17.0140173))
    assert result.solution["X2"] == pytest.approx(4.743, abs=1e-3)
    assert "difference from S2MPJ" in [residual.name for residual in result.check.residuals]
    result.save(tmp_path / "result.json")
    assert ob.check(tmp_path / "result.json").passed
    assert "s2mpjlib" not in sys.modules


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"), [("HS21", "conic"), ("HUBFIT", "smooth"), ("HS67", "smooth"), ("EXTRASIM", "linear")]
)
def test_quadratic_branching_looping_and_linear_problems(name, kind):
    named = ob.load_instance(f"cutest/{name}").named
    assert named.program.kind == kind
    for shift in 0.0, 0.7:
        assert named.restate(named.program.guess + shift).residuals[0].passed
    assert ob.solve(f"cutest/{name}").status == "solved"


def test_arguments_set_the_size_and_letter_case_is_free():
    assert ob.load_instance("cutest/arwhead(7)").program.lower.size == 7


@pytest.mark.parametrize(
    ("name", "cure"), [("HS711", "Did you mean 'HS71'"), ("HS*", "A pattern names several")]
)
def test_an_unknown_name(name, cure):
    with pytest.raises(ob.InputError, match=cure):
        ob.solve(f"cutest/{name}")


def test_stated_optima():
    stated = [collection.find(f"cutest/{name}").stated_optimum for name in ("HS71", "ARWHEAD(7)")]
    assert stated == [17.0140173, None]


@pytest.mark.slow
def test_every_small_problem_agrees_with_s2mpj():
    small = [name for name, (n, m) in collection.sizes().items() if n <= 12 and m <= 30 and name != "SPECAN"]
    assert len(small) > 600
    for name in small:
        named = ob.load_instance(f"cutest/{name}").named
        point = named.program.guess + 0.003 * np.sin(np.arange(named.program.guess.size) + 1)
        assert named.restate(point).residuals[0].passed, name
