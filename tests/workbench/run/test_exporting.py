"""Each written file is solved by a reader that shares nothing with the writer."""

import re
import shutil
import subprocess

import casadi as ca
import highspy
import pytest

import orbitbench as ob


def plan(*, integer=False, maximize=True, penalty=lambda x: 0):
    """Awkward names, a range, a constant, and every kind of bound. The optimum is 58.5; 58.25 in integers."""
    model = ob.Model()
    x, n = (
        model.variable("e1 x", 2, bounds=(0, None)),
        model.variable("end", integer=integer, bounds=(-3, None)),
    )
    free, negative = model.variable("free"), model.variable("минус", bounds=(None, -1))
    model.subject_to([x[0] <= 4, 2 * x[1] <= 11, 3 * x[0] + 2 * x[1] + n <= 18.5, n >= -2.5], name="st")
    model.subject_to(free + x[0], bounds=(-7, -2))
    gain = 3 * x[0] + 5 * x[1] + 2 * n - free + negative + model.parameter("bonus", 10) - penalty(x)
    model.maximize(gain) if maximize else model.minimize(-gain)
    return model


def by_highs(file):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(file))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def by_casadi(file):
    read = ca.NlpBuilder()
    read.import_nl(str(file))
    options = {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}
    solver = ca.nlpsol("read", "ipopt", {"x": ca.vcat(read.x), "f": read.f, "g": ca.vcat(read.g)}, options)
    return float(solver(x0=read.x_init, lbx=read.x_lb, ubx=read.x_ub, lbg=read.g_lb, ubg=read.g_ub)["f"])


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize(
    ("arguments", "optimum"),
    [
        ({}, 58.5),
        ({"integer": True, "maximize": False}, -58.25),
        ({"penalty": lambda x: ca.sumsqr(x) + x[0] * x[1]}, 53.25),
    ],
)
def test_highs_reads_lp_and_mps(tmp_path, ending, arguments, optimum):
    ob.export(plan(**arguments), tmp_path / f"plan.{ending}")
    assert by_highs(tmp_path / f"plan.{ending}") == pytest.approx(optimum)


@pytest.mark.parametrize(
    "command",
    ["cbc plan.lp solve", "cbc plan.mps solve", "glpsol --lp plan.lp", "glpsol --freemps plan.mps"],
)
def test_cbc_and_glpk_read_them(tmp_path, command):
    if not shutil.which(command.split()[0]):
        pytest.skip("not installed")
    ob.export(plan(integer=True, maximize=False), tmp_path / re.search(r"plan\.\w+", command)[0])
    log = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert float(re.findall(r"(?:Objective value:|mip =) +(\S+)", log)[-1]) == -58.25


def test_casadi_reads_nl(tmp_path):
    model = plan(maximize=False, penalty=lambda x: ca.exp(x[0] / 3) + ca.sin(x[1] / 9) ** 2)
    ob.export(model, tmp_path / "plan.nl", overrides={"bonus": 20})
    assert by_casadi(tmp_path / "plan.nl") == pytest.approx(ob.solve(model).objective - 10)


def test_a_problems_formulation(tmp_path):
    ob.export("impulsive/mars-2020", tmp_path / "mars.lp")
    assert by_highs(tmp_path / "mars.lp") > 0


@pytest.mark.parametrize(
    ("target", "name", "message"),
    [
        (plan(), "plan.txt", r"Choose from: \.nl"),
        (plan(penalty=lambda x: ca.exp(x[0])), "plan.lp", r"Write \.nl"),
        (plan(penalty=lambda x: ca.erf(x[0])), "plan.nl", "no function erf, which the objective uses"),
        (ob.Program.black_box(sum, [0], [1]), "plan.nl", "black box"),
    ],
    ids=["ending", "nonlinear", "function", "black box"],
)
def test_what_cannot_be_written_leaves_the_file_alone(tmp_path, target, name, message):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(ob.InputError, match=message):
        ob.export(target, tmp_path / name)
    assert (tmp_path / name).read_text() == "earlier"
