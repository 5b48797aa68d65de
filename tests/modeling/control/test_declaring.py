"""Mistakes name the user's line, and models show themselves as equations."""

import math

import casadi as ca
import pytest

import orbitbench as ob

OPENING = """\
import math, casadi as ca, orbitbench as ob
model = ob.OptimalControl("m", 1)
x, u = model.state("x", initial=0), model.control("u")
model.dynamics(x=u); model.minimize(model.integral(u**2))
"""
MISTAKES = {
    'model.state("y")': "state 'y' has no dynamics",
    "model.dynamics(xx=u)": "Did you mean 'x'",
    "model.dynamics(u=x)": "no state",
    "model.subject_to(x <= 1, u <= 1)": "Put several relations in a list",
    "model.dynamics([u])": "under its state's name",
    "model.dynamics(x=ca.vertcat(u, u))": "has size 2, but 1 is needed",
    'model.dynamics(x=ob.OptimalControl("other", 1).control("w"))': "another model",
    "model.dynamics(x=model.at_end(x))": "holds an end value",
    "model.dynamics(x=math.sin(x))": "holds NaN",
    "model.dynamics(x=u if x > 0 else 0)": "if_else",
    "model.integral(model.integral(x))": "holds an end value or an integral",
    "model.minimize(x)": "varies with time",
    "model.minimize(model.at_end(ca.vertcat(x, x)))": "should be one value",
    "model.subject_to(0 <= x <= 1)": "chained comparisons",
    "model.subject_to(x)": "not a comparison",
    'model.control("x")': "already used",
    'model.control("w", bounds=(1, 0))': "leave no room",
    'model.control("w", size=2, guess=[1, 2, 3])': "has size 3, but 2 is needed",
    'model.control("w", guess=lambda t: math.nan)': "NaN",
    'model.control("w", bounds=(0, x))': "only numbers and parameters",
    'model.control("w", size=10**6)': "the limit is 1,000",
    'model.state("y", initial=2, bounds=(0, 1)); model.dynamics(y=u)': "outside its bounds",
    'model = ob.OptimalControl("m", -1)': "should be positive",
    'model = ob.OptimalControl("m", 1)': "has no state",
    'model = ob.OptimalControl("m", 1); model.dynamics(y=model.state("y"))': "has no objective",
}


@pytest.mark.parametrize(("line", "cause"), MISTAKES.items())
def test_a_mistake_names_its_line(line, cause, tmp_path):
    (tmp_path / "mine.py").write_text(OPENING + line)
    with pytest.raises(ob.InputError, match=rf"mine.py, line 5: .*{cause}"):
        ob.solve(tmp_path / "mine.py")


def slide(**guess):
    model = ob.OptimalControl("slide", (0.1, 10))
    x = model.state("x", initial=0, final=model.parameter("far", 2))
    theta = model.control("theta", bounds=(0, 1), **guess)
    model.dynamics(x=ca.sin(theta))
    model.subject_to(x * theta <= 5, name="50% & <b>")
    model.minimize(model.duration + model.integral(theta**2))
    return model


def test_a_model_prints_as_equations():
    text = " ".join(repr(slide()).split())
    for part in "x' = sin(theta)", "minimize duration + integral #1", "50% & <b>", "far = 2", "x(start) = 0":
        assert part in text


def test_a_model_shows_as_latex_and_its_names_stay_text():
    latex = slide()._repr_latex_()
    assert r"\theta" in latex
    assert r"\int" in latex
    assert "50% &" not in latex
    assert "<b>" not in ob.load_instance(slide())._repr_html_()


def test_an_unfinished_model_still_prints():
    model = ob.OptimalControl("empty", 1)
    assert "has no state" in repr(model)
    assert model._repr_latex_() is None


def test_a_guess_may_be_a_function_of_time():
    problem = slide(guess=lambda t: math.sin(t)).problem()
    assert problem.control_guess[[0, -1], 0] == pytest.approx([0, math.sin(problem.chosen_guess[0])])


def test_a_scalar_whose_name_ends_in_a_number_is_shown_as_no_entry():
    single, phased = ob.OptimalControl("m", 1), ob.Multiphase()
    for phase, prefix in (single, ""), (phased.phase("rise", 1), "rise."):
        phase.state("x_1", initial=0)
        u = phase.control("u", 2)
        phase.dynamics(x_1=u[1])
        phase.minimize(phase.integral(u[0] ** 2))
        assert f"{prefix}x_1' = {prefix}u[1]" in repr(phased if prefix else single)
