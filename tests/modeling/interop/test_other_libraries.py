"""Models of CasADi, CVXPY and pygmo, and plain functions. Most state Hock and Schittkowski's problem 71."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy import optimize, sparse

import orbitbench as ob

OPTIMUM = 17.0140173
START = [1, 5, 5, 1]
LIMITS = [(25, None), (40, 40)]


def cost(x):
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]


def rows(x):
    return [x[0] * x[1] * x[2] * x[3], x[0] ** 2 + x[1] ** 2 + x[2] ** 2 + x[3] ** 2]


def gradient(x):
    return [x[3] * (2 * x[0] + x[1] + x[2]), x[0] * x[3], x[0] * x[3] + 1, x[0] * (x[0] + x[1] + x[2])]


def jacobian(x):
    return sparse.csr_array([np.prod(x) / x, 2 * x])


def assert_solves(target, optimum=OPTIMUM, **arguments):
    result = ob.solve(target, **arguments)
    assert (result.status, result.objective) == ("solved", pytest.approx(optimum, rel=1e-6)), result.message
    return result


@pytest.mark.parametrize("solver", [None, "slsqp", "sqpmethod"])
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_the_dict_of_nlpsol(kind, solver, tmp_path):
    x, p = kind.sym("x", 2, 2), kind.sym("p")
    nlp = {"x": x, "p": p, "f": p * cost(x), "g": ca.vcat(rows(x))}
    program = ob.from_casadi(nlp, x0=START, lbx=1, ubx=ca.DM([5] * 4), lbg=[25, 40], ubg=[ca.inf, 40], p=1)
    assert_solves(program, solver=solver).save(tmp_path / "result.json")
    assert_solves(tmp_path / "result.json", 2 * OPTIMUM, overrides={"p": 2})


def test_casadi_integers_and_functions_with_no_scalar_form():
    x = ca.MX.sym("x", 2)
    table = ca.interpolant("table", "bspline", [np.arange(6.0)], (np.arange(6.0) - 2.2) ** 2)
    assert_solves(ob.from_casadi({"x": x, "f": table(x[0]) + x[1]}, x0=1, lbx=1, ubx=5), 1)
    assert_solves(ob.from_casadi({"x": x, "f": ca.sum1(x)}, lbx=0.5, discrete=[True, False]), 1.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"h": 1}, "unknown key 'h'"), ({"f": ca.SX.sym("y")}, "symbol 'y'"), ({"p": ca.SX.sym("p")}, "as `p`")],
)
def test_mistakes_in_the_dict(change, message):
    x = ca.SX.sym("x")
    with pytest.raises(ob.InputError, match=message):
        ob.from_casadi({"x": x, "f": x**2} | change)


@pytest.mark.parametrize("solver", [None, "slsqp", "scipy:differential-evolution"])
def test_an_opti_with_its_initial_values_and_parameters(solver):
    opti = ca.Opti()
    x, least = opti.variable(4), opti.parameter()
    opti.minimize(cost(x))
    opti.subject_to([opti.bounded(1, x, 5), rows(x)[0] >= least, rows(x)[1] == 40])
    opti.set_initial(x, START)
    with pytest.raises(ob.InputError, match="set_value"):
        ob.solve(opti)
    opti.set_value(least, 25)
    assert ob.load_instance(opti).program.guess.tolist() == START
    assert_solves(opti, solver=solver)
    assert ob.solve(opti, overrides={"p": 30}).objective > OPTIMUM + 1


def test_an_opti_with_no_bounds_and_one_with_nothing_else():
    opti = ca.Opti()
    z = opti.variable(2)
    opti.minimize(-ca.sum1(z))
    opti.subject_to(ca.sumsqr(z) <= 2)
    assert_solves(opti, -2)
    opti.subject_to()
    opti.subject_to(z <= 3)
    assert_solves(opti, -6)


def test_an_opti_with_integers():
    opti = ca.Opti()
    x, n = opti.variable(), opti.variable()
    opti.set_domain(n, "integer")
    opti.minimize(x + 3 * n)
    opti.subject_to([x + 4 * n >= 5.5, opti.bounded(0, x, 2)])
    assert_solves(opti, 4.5)


@pytest.mark.parametrize("solver", ["ipopt", "slsqp", "sqpmethod", "trust-constr", "uno"])
@pytest.mark.parametrize("derivatives", [{}, {"gradient": gradient, "jacobian": jacobian}], ids=len)
def test_callbacks(solver, derivatives):
    program = ob.Program.from_callbacks(
        cost, START, bounds=(1, 5), constraints=rows, constraint_bounds=LIMITS, **derivatives
    )
    assert_solves(program, solver=solver)


def test_given_derivatives_are_used_and_scipys_iterations_are_kept():
    calls = []
    hessian = lambda x: calls.append(x) or optimize.rosen_hess(x)  # noqa: E731
    program = ob.Program.from_callbacks(optimize.rosen, [-1.2, 1], optimize.rosen_der, hessian)
    result = ob.solve(program, solver="ipopt")
    assert result.solution["x"] == pytest.approx([1, 1]) and len(calls) >= result.iterations
    own = optimize.minimize(optimize.rosen, [-1.2, 1], jac=optimize.rosen_der, method="SLSQP")
    assert ob.solve(program, solver="slsqp", mode="raw").iterations == own.nit


def test_differences_stay_within_the_bounds_and_odd_units_are_scaled():
    program = ob.Program.from_callbacks(
        lambda x: 1e9 * (math.sqrt(x[0]) ** 3 + x[0] + (x[1] * 1e-6 - 2) ** 2 + 1), [1, 1e6], bounds=(0, None)
    )
    assert "scale" in assert_solves(program, 1e9, solver="slsqp").steps


@pytest.mark.parametrize("solver", ["ipopt", "slsqp"])
def test_an_exception_in_a_callback_is_the_runs_message(solver):
    def moody(x):
        return (x[0] - 3) ** 2 if x[0] < 2 else {}["spoon"]

    result = ob.solve(ob.Program.from_callbacks(moody, [0]), solver=solver)
    assert result.status == "failed" and "spoon" in result.message


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"gradient": lambda x: x[:3]},
            r"`gradient` should return numbers of shape \(4,\), not shape \(3,\)",
        ),
        ({"constraints": rows}, "needs `constraint_bounds`"),
        ({"hessian": "2-point"}, "`hessian` should be a function"),
    ],
)
def test_mistakes_in_callbacks(arguments, message):
    with pytest.raises(ob.InputError, match=message):
        ob.Program.from_callbacks(cost, START, **arguments)


class Problem71:
    def fitness(self, x):
        return [cost(x), rows(x)[1] - 40, 25 - rows(x)[0]]

    def get_bounds(self):
        return [1] * 4, [5] * 4

    def get_nec(self):
        return 1

    def get_nic(self):
        return 1


class WithGradient(Problem71):
    def gradient(self, x):
        return np.r_[gradient(x), 2 * x, -np.prod(x) / x]


def test_pygmos_problems():
    pygmo = pytest.importorskip("pygmo")
    assert_solves(WithGradient(), solver="ipopt")
    assert_solves(pygmo.problem(WithGradient()), solver="slsqp")
    assert_solves(pygmo.hock_schittkowski_71())
    assert ob.solve(Problem71(), solver="ipopt").status == "unsupported"
    assert ob.solve(pygmo.problem(pygmo.rosenbrock(3))).solution["x"] == pytest.approx(1, abs=1e-4)
    assert ob.load_instance(pygmo.minlp_rastrigin(1, 2)).program.integer.tolist() == [False, True, True]
    assert len(ob.solve(pygmo.zdt(1, 3)).solution.front) > 5


@pytest.fixture(scope="module")
def cp():
    return pytest.importorskip("cvxpy")


def cvxpy_cases(cp):
    x, n = cp.Variable(3, name="x"), cp.Variable(2, integer=True)
    table, target = cp.Variable((2, 2), symmetric=True), np.array([1.0, -2, 3])
    positive = cp.Variable(3, nonneg=True)
    return {
        "linear": (cp.Maximize(target @ x + 1), [x >= -1, cp.sum(x) == 1, x[2] <= 2]),
        "lasso": (cp.Minimize(cp.sum_squares(x - target) + cp.norm1(x)), [x[0] + x[1] >= 0]),
        "cone": (cp.Minimize(cp.norm(x - target) + cp.max(x)), [cp.norm(x) <= 1]),
        "integers": (cp.Maximize(n[0] + 2 * n[1]), [n >= 0, 2 * n[0] + 3 * n[1] <= 7.5]),
        "logarithms": (cp.Maximize(cp.sum(cp.log(x))), [abs(target) @ x <= 1]),
        "entropy": (cp.Maximize(cp.sum(cp.entr(positive))), [cp.sum(positive) == 1, target @ positive == 1]),
        "symmetric": (cp.Minimize(cp.sum_squares(table - np.array([[1, 2], [4, 5]]))), []),
        "mean": (cp.Maximize(cp.geo_mean(x)), [abs(target) @ x <= 1]),
    }


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "case", ["linear", "lasso", "cone", "integers", "logarithms", "entropy", "symmetric", "mean"]
)
def test_cvxpy_gets_the_values_and_duals_that_it_finds_itself(cp, case):
    ours, theirs = (cp.Problem(*cvxpy_cases(cp)[case]) for _ in range(2))
    assert_solves(ours, theirs.solve(solver=cp.HIGHS if case == "integers" else cp.CLARABEL))
    assert ours.value == pytest.approx(theirs.value, rel=1e-6)
    for one, other in zip(ours.variables(), theirs.variables(), strict=True):
        assert one.value == pytest.approx(other.value, abs=1e-3)
    for one, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert case == "integers" or one.dual_value == pytest.approx(other.dual_value, abs=1e-3)


def test_cvxpys_names_parameters_and_our_sign_of_duals(cp):
    x, least = cp.Variable(2, name="x"), cp.Parameter(name="least", value=1.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x[0] >= least, x[1] <= -2])
    result = assert_solves(problem, 13, overrides={"least": 3})
    assert result.solution["x"] == pytest.approx([3, -2])
    assert [result.duals[f"constraint {k}"] for k in (1, 2)] == pytest.approx([6, -4], abs=1e-4)
    assert least.value == 1


def test_an_answer_is_checked_in_cvxpys_own_expressions(cp):
    x = cp.Variable(name="x")
    named = ob.load_instance(cp.Problem(cp.Minimize(cp.abs(x)), [x >= 1])).named
    slack = np.where(np.arange(2) == named.layout.variables["x"].place.start, 0.5, 7.0)
    objective, (violation,) = named.restate(slack)
    assert (objective, violation.value, x.value) == (0.5, 0.5, None)


def test_what_cvxpy_states_and_we_cannot_solve(cp):
    matrix = cp.Variable((2, 2), PSD=True)
    with pytest.raises(ob.InputError, match="semidefinite"):
        ob.solve(cp.Problem(cp.Minimize(cp.trace(matrix))))
    with pytest.raises(ob.InputError, match="DCP"):
        ob.solve(cp.Problem(cp.Maximize(cp.Variable() ** 2)))
