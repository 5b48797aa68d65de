import shutil
import subprocess

import casadi as ca
import pytest

import orbitbench as ob
from orbitbench.modeling.expressions.printing import Printer

A, B, C = (ca.SX.sym(name) for name in "abc")


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        (A - (B - C), "a - (b - c)"),
        (A / (B * C), "a/(b·c)"),
        ((A + B) * C, "(a + b)·c"),
        (-(A**2), "-a²"),
        ((A**B) ** C, "(a^b)^c"),
        (ca.fmax(A, 1e-7), "fmax(a, 1e-7)"),
    ],
)
def test_parentheses_keep_the_meaning(expression, text):
    assert Printer().expression(expression) == text


def test_a_model_reads_as_its_equations():
    model = ob.Model("circle")
    z, twin = model.variable("z", 2, bounds=(-2, 2)), model.variable("z_0", integer=True)
    model.subject_to(z[0] ** 2 + twin <= 1, name="disc")
    model.maximize(z[0] + z[1])
    assert repr(model).splitlines() == [
        "circle",
        "  maximize   z[0] + z[1]",
        "  subject to z[0]² + z_0 ≤ 1   (disc)",
        "  over       -2 ≤ z ≤ 2   (2 entries)",
        "             z_0   (integer)",
    ]


def test_long_and_unfinished_models_are_shown_briefly():
    model = ob.Model()
    x = model.variable("x", 500)
    model.subject_to(x**2 <= ca.sumsqr(x) + model.parameter("later"), name="many")
    assert "496 more of many" in repr(model)
    assert len(model._repr_html_()) < 5000


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_any_name_stays_text_in_latex(tmp_path):
    model = ob.Model()
    x, theta = model.variable(r"\undefined{$%&#_^~<b>", 2), model.variable("theta", bounds=(1e-9, None))
    model.subject_to(ca.sqrt(x[0]) / theta**2.5 <= ca.fabs(x[1]), name="50% }")
    model.minimize(ca.sin(theta) ** 2)
    page = r"\documentclass{article}\usepackage{amsmath}\begin{document}%s\end{document}"
    (tmp_path / "page.tex").write_text(page % model._repr_latex_())
    subprocess.run(["pdflatex", "-halt-on-error", "page.tex"], cwd=tmp_path, capture_output=True, check=True)
    assert "<b>" not in model._repr_latex_() + model._repr_html_()
