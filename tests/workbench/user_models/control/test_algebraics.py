"""Algebraic variables: their declaration, and the checker that solves for them itself."""

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.user_models.control.checker import check


def cubic():
    """z + z^3 = u + u^3 has the one root z = u, so the least effort is 1. w is twice z."""
    model = ob.OptimalControl("cubic", 1)
    model.state("x", initial=0, final=2)
    u = model.control("u")
    z, w = ca.vertsplit(model.algebraic("z", 2))
    model.dynamics(x=w)
    model.equations([w == 2 * z, z + z**3 - u - u**3], name="rule")
    model.minimize(model.integral(z**2))
    return model


def with_algebraic_shifted(result, by):
    data = result.solution.to_data()
    data["algebraics"]["z"] = (np.array(data["algebraics"]["z"]) + by).tolist()
    rows = data["polynomials"]["z"]["coefficients"]
    rows[-1] = (np.array(rows[-1]) + by).tolist()
    return check(result.instance, type(result.solution).from_data(data))


@pytest.mark.parametrize("transcription", ["radau", "trapezoid", "multiple-shooting"])
def test_algebraic_variables_are_listed_apart_from_the_controls(transcription):
    result = ob.solve(cubic(), transcription)
    assert (result.status, result.objective) == ("solved", pytest.approx(1))
    assert (list(result.solution.controls), list(result.solution.algebraics)) == (["u"], ["z"])
    assert result.solution.at("z", 0.3) == pytest.approx([1, 2], abs=1e-5)


def test_a_wrong_algebraic_value_is_refused_and_not_flown():
    result = ob.solve(cubic())
    spoiled = with_algebraic_shifted(result, -0.01)
    assert [each.name for each in spoiled.residuals if not each.passed] == ["algebraic variable 'z'"]
    assert spoiled.objective == pytest.approx(result.objective, rel=1e-9)


def test_a_jacobian_that_is_singular_along_the_flight_is_named():
    model = ob.OptimalControl("fold", 1)
    x, z = model.state("x", initial=0), model.algebraic("z")
    model.dynamics(x=1)
    model.equations(x * z == x)
    model.minimize(model.integral(z**2))
    result = ob.solve(model)
    assert result.status != "solved"
    assert "higher index" in result.message


OPENING = """\
import orbitbench as ob
model = ob.OptimalControl("m", 1)
x, u = model.state("x", initial=0), model.control("u")
model.dynamics(x=u); model.minimize(model.integral(u**2))
"""
MISTAKES = {
    "model.algebraic('z')": "1 algebraic variable but 0 equations",
    "model.equations(u == 1)": "0 algebraic variables but 1 equation,",
    "model.equations(model.algebraic('z', 2)[0] == x)": "2 algebraic variables but 1 equation,",
    "model.algebraic('z'); model.equations(x == 0)": "higher index",
    "z = model.algebraic('z', 2); model.equations([z[0] + z[1] == x, -z[0] - z[1] == u])": "higher index",
    "model.equations(model.algebraic('z') <= x)": "is an inequality",
    "model.equations(model.algebraic('z') == model.at_end(x))": "holds an end value",
    "model.algebraic('z'); model.dynamics(z=1)": "no state",
}


@pytest.mark.parametrize(("line", "cause"), MISTAKES.items())
def test_a_mistake_names_its_line(line, cause, tmp_path):
    (tmp_path / "mine.py").write_text(OPENING + line)
    with pytest.raises(ob.InputError, match=rf"mine.py, line 5: .*{cause}"):
        ob.solve(tmp_path / "mine.py")
