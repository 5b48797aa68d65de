"""Published programs through `ob.solve`. A solver may give up on one, but may never say anything false."""

from math import log, pi, sqrt

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers.registry import BACKENDS


def model(guess, objective, *constraints, bounds=None, integer=False):
    """`objective` and `constraints` are functions of the variables, one argument each."""
    made = ob.Model()
    x = ca.vertsplit(made.variable("x", len(guess), bounds=bounds, guess=guess, integer=integer))
    for constraint in constraints:
        made.subject_to(constraint(*x))
    made.minimize(objective(*x))
    return made


def norm(*entries):
    return ca.norm_2(ca.vertcat(*entries))


def hs100(a, b, c, d, e, f, g):
    squares = (a - 10) ** 2 + 5 * (b - 12) ** 2 + 3 * (d - 11) ** 2 + 7 * f**2
    return squares + c**4 + 10 * e**6 + g**4 - 4 * f * g - 10 * f - 8 * g


def synthes1(a, b, c, u, v, w):
    return 5 * u + 6 * v + 8 * w + 10 * a - 7 * c - 18 * ca.log(b + 1) - 19.2 * ca.log(a - b + 1) + 10


# Hock and Schittkowski (1981), from their own starting points.
SMOOTH = {
    "hs6": (model([-1.2, 1], lambda a, b: (1 - a) ** 2, lambda a, b: 10 * (b - a**2) == 0), 0),
    "hs7": (
        model([2, 2], lambda a, b: ca.log(1 + a**2) - b, lambda a, b: (1 + a**2) ** 2 + b**2 == 4),
        -sqrt(3),
    ),
    "hs8": (model([2, 1], lambda a, b: -1, lambda a, b: a**2 + b**2 == 25, lambda a, b: a * b == 9), -1),
    "hs5": (
        model(
            [0, 0],
            lambda a, b: ca.sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1,
            bounds=([-1.5, -3], [4, 3]),
        ),
        -sqrt(3) / 2 - pi / 3,
    ),
    "hs14": (
        model(
            [2, 2],
            lambda a, b: (a - 2) ** 2 + (b - 1) ** 2,
            lambda a, b: a**2 / 4 + b**2 <= 1,
            lambda a, b: a - 2 * b == -1,
        ),
        9 - 2.875 * sqrt(7),
    ),
    "hs34": (
        model(
            [0, 1.05, 2.9],
            lambda a, b, c: -a,
            lambda a, b, c: b >= ca.exp(a),
            lambda a, b, c: c >= ca.exp(b),
            bounds=(0, [100, 100, 10]),
        ),
        -log(log(10)),
    ),
    "hs37": (
        model([10] * 3, lambda a, b, c: -a * b * c, lambda a, b, c: a + 2 * b + 2 * c <= 72, bounds=(0, 42)),
        -3456,
    ),
    "hs39": (
        model(
            [2] * 4,
            lambda a, b, c, d: -a,
            lambda a, b, c, d: b - a**3 - c**2 == 0,
            lambda a, b, c, d: a**2 - b - d**2 == 0,
        ),
        -1,
    ),
    "hs64": (
        model(
            [1] * 3,
            lambda a, b, c: 5 * a + 5e4 / a + 20 * b + 7.2e4 / b + 10 * c + 1.44e5 / c,
            lambda a, b, c: 4 / a + 32 / b + 120 / c <= 1,
            bounds=(1e-5, None),
        ),
        6299.842428,
    ),
    "hs100": (
        model(
            [1, 2, 0, 4, 0, 1, 1],
            hs100,
            lambda a, b, c, d, e, f, g: 2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e <= 127,
            lambda a, b, c, d, e, f, g: 7 * a + 3 * b + 10 * c**2 + d - e <= 282,
            lambda a, b, c, d, e, f, g: 23 * a + b**2 + 6 * f**2 - 8 * g <= 196,
            lambda a, b, c, d, e, f, g: 4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g <= 0,
        ),
        680.6300573,
    ),
    "hs106": (
        model(
            [5000, 5000, 5000, 200, 350, 150, 225, 425],
            lambda *x: x[0] + x[1] + x[2],
            lambda *x: 0.0025 * (x[3] + x[5]) <= 1,
            lambda *x: 0.0025 * (x[4] + x[6] - x[3]) <= 1,
            lambda *x: 0.01 * (x[7] - x[4]) <= 1,
            lambda *x: x[0] * x[5] - 833.33252 * x[3] - 100 * x[0] >= -83333.333,
            lambda *x: x[1] * x[6] - 1250 * x[4] - x[1] * x[3] + 1250 * x[3] >= 0,
            lambda *x: x[2] * x[7] - x[2] * x[4] + 2500 * x[4] >= 1250000,
            bounds=([100, 1000, 1000] + [10] * 5, [1e4] * 3 + [1000] * 5),
        ),
        7049.248021,
    ),
}
CONVEX = {
    # Beale (1955): the simplex method cycles on it.
    "cycling": (
        model(
            [0] * 4,
            lambda a, b, c, d: -0.75 * a + 20 * b - 0.5 * c + 6 * d,
            lambda a, b, c, d: 0.25 * a - 8 * b - c + 9 * d <= 0,
            lambda a, b, c, d: 0.5 * a - 12 * b - 0.5 * c + 3 * d <= 0,
            lambda a, b, c, d: c <= 1,
            bounds=(0, 5),
        ),
        -1.25,
    ),
    "repeated-rows": (
        model(
            [0] * 3,
            lambda a, b, c: a + 2 * b + 3 * c,
            lambda a, b, c: a + b + c == 1,
            lambda a, b, c: 2 * a + 2 * b + 2 * c == 2,
            lambda a, b, c: 3 * a + 3 * b + 3 * c == 3,
            bounds=(0, 1),
        ),
        1,
    ),
    "fermat-point": (
        model([1, 1], lambda a, b: norm(a, b) + norm(a - 1, b) + norm(a, b - 1), bounds=(-3, 3)),
        sqrt(2 + sqrt(3)),
    ),
    "fermat-corner": (
        model([1, 1], lambda a, b: norm(a, b) + norm(a - 4, b) + norm(a + 4, b - 3), bounds=(-5, 5)),
        9,
    ),
    "enclosing-circle": (
        model(
            [0, 0, 0],
            lambda a, b, r: r,
            *(lambda a, b, r, p=p: norm(a - p[0], b - p[1]) <= r for p in [(0, 0), (4, 0), (0, 3), (1, 1)]),
            bounds=(-9, 9),
        ),
        2.5,
    ),
    "lasso": (
        model([0, 0], lambda a, b: (a - 3) ** 2 + (b - 0.2) ** 2 + ca.fabs(a) + ca.fabs(b), bounds=(-5, 5)),
        2.79,
    ),
    "constant-row": (model([0], lambda a: (a - 1) ** 2, lambda a: 0 * a <= 2, bounds=(-3, 3)), 0),
    "all-fixed": (model([1, 2], lambda a, b: a + b, lambda a, b: a <= b, bounds=([1, 2], [1, 2])), 3),
}
INTEGER = {
    # Duran and Grossmann (1986), example 1.
    "synthes1": (
        model(
            [0] * 6,
            synthes1,
            lambda a, b, c, u, v, w: 0.8 * ca.log(b + 1) + 0.96 * ca.log(a - b + 1) >= 0.8 * c,
            lambda a, b, c, u, v, w: ca.log(b + 1) + 1.2 * ca.log(a - b + 1) - c - 2 * w >= -2,
            lambda a, b, c, u, v, w: ca.vertcat(b - a, b - 2 * u, a - b - 2 * v, u + v - 1) <= 0,
            bounds=(0, [2, 2, 1, 1, 1, 1]),
            integer=[0, 0, 0, 1, 1, 1],
        ),
        6.009758909,
    ),
    "nearest-lattice-point": (
        model([0, 0], lambda a, b: norm(a - 2.4, b + 0.7), bounds=(-5, 5), integer=True),
        0.5,
    ),
    "knapsack": (
        model(
            [0] * 4,
            lambda *x: -np.dot([8, 11, 6, 4], x),
            lambda *x: np.dot([5, 7, 4, 3], x) <= 14,
            bounds=(0, 1),
            integer=True,
        ),
        -21,
    ),
}
KNOWN = SMOOTH | CONVEX | INTEGER
HOPELESS = {
    "disc-and-line": (
        model([0, 0], lambda a, b: a, lambda a, b: norm(a, b) <= 1, lambda a, b: a + b >= 2, bounds=(-3, 3)),
        "infeasible",
    ),
    "odd-and-even": (
        model([0, 0], lambda a, b: a, lambda a, b: 2 * a + 2 * b == 3, bounds=(0, 3), integer=True),
        "infeasible",
    ),
    "infeasible-with-a-ray": (
        model([0, 0], lambda a, b: -a, lambda a, b: b >= 1, lambda a, b: 2 * b <= 1),
        "infeasible",
    ),
    "open-cone": (model([1, 0], lambda a, b: b - a, lambda a, b: norm(b, 1) <= a), "unbounded"),
    "concave": (model([1], lambda a: -(a**2)), "unbounded"),
}


SLOW = ("casadi:fatrop", "casadi:bonmin", "scipy:trust-constr", "scip", "scipy:cobyqa")
SLOW += tuple(name for name in BACKENDS if name.startswith("nlopt:"))


def pairs(programs, solvers):
    return [
        pytest.param(name, solver, marks=[pytest.mark.slow] * (BACKENDS[solver].seeded or solver in SLOW))
        for solver in solvers
        for name, (made, _) in programs.items()
        if not BACKENDS[solver].refusal(made.program()) and not BACKENDS[solver].missing()
    ]


# Where a method is known to stall. It must still tell the truth there.
WEAK = {
    "cyipopt": {"repeated-rows"},  # Ipopt ignores the objective of a program that looks square
    "casadi:fatrop": {"hs37", "hs100", "hs106"},
    "casadi:sqpmethod": {"hs39", "hs106"},
    "eneev": {"repeated-rows"},
    "scipy:root": {"repeated-rows"},
    "scipy:slsqp": {"repeated-rows"},
    "scip": {"hs100"},  # it has no bounds, so the gap stays open
    "scipy:l-bfgs-b": {"lasso"},
    "nlopt:slsqp": {"repeated-rows"},
    "nlopt:mma": {"hs106", "enclosing-circle"},
    "nlopt:ccsaq": {"hs106"},
    "scipy:trust-constr": {"repeated-rows", "fermat-corner"},
}
LOCAL = [name for name, backend in BACKENDS.items() if not backend.seeded]
PROVERS = ("highs", "pyomo:highs", "clarabel", "osqp", "scs", "piqp")
CREEPING = ("nlopt:cobyla", "nlopt:mma", "nlopt:ccsaq")
QUICK = {
    "scipy:trust-constr": {"maxiter": 300},
    "scip": {"limits/nodes": 3000},
    "scipy:cobyqa": {"maxfev": 1000},
}
# Where a method stops a little short. The checker must not then show more than is true.
SHORT = {"scipy:cobyqa": {"hs64", "hs106", "lasso"}, "nlopt:mma": {"lasso"}, "nlopt:cobyla": {"hs106"}}


@pytest.mark.parametrize(("name", "solver"), pairs(KNOWN, LOCAL))
def test_local_solvers_reach_the_published_optimum_in_silence(name, solver, capfd):
    made, least = KNOWN[name]
    options = {"maxeval": 20} if name == "hs106" and solver in CREEPING else QUICK.get(solver)
    result = ob.solve(made, solver=solver, solver_options=options)
    if name in SHORT.get(solver, ()):
        assert result.optimality in ("feasible", None) or result.objective == pytest.approx(least, rel=1e-4)
    elif result.status == "solved" or name not in WEAK.get(solver, ()):
        assert (result.status, result.objective) == ("solved", pytest.approx(least, rel=1e-6, abs=1e-7))
    assert result.status not in ("infeasible", "unbounded")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "solver"), pairs(INTEGER, [n for n in BACKENDS if n not in LOCAL]))
def test_global_solvers_find_the_best_integers_within_four_seeds(name, solver):
    made, least = INTEGER[name]
    if (name, solver) == ("synthes1", "cma"):  # it ends with every unit off, and must claim no optimum
        assert ob.solve(made, solver=solver).optimality != "global"
        return
    results = (ob.solve(made, solver=solver, seed=seed) for seed in range(4))
    assert ("solved", pytest.approx(least, rel=1e-6)) in ((each.status, each.objective) for each in results)


@pytest.mark.parametrize(("name", "solver"), pairs(HOPELESS, LOCAL))
def test_a_hopeless_program_is_never_solved_and_never_given_the_wrong_proof(name, solver, capfd):
    made, truth = HOPELESS[name]
    result = ob.solve(made, solver=solver, solver_options={"maxiter": 40} if "scipy:" in solver else None)
    assert result.status in ((truth,) if solver in PROVERS else (truth, "failed", "limit"))
    assert capfd.readouterr() == ("", "")
