"""Small programs whose answers are known. Most have a box, so that global solvers take them too."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import sqrt

import casadi as ca
import numpy as np

from orbitbench.modeling.model import Model
from orbitbench.modeling.program import Program, Vector


@dataclass(frozen=True)
class Case:
    """`least` and the multipliers are those of the program, which minimizes."""

    program: Program
    least: float
    multipliers: Sequence[float] | None = None
    bound_multipliers: Sequence[float] | None = None


def linear() -> Case:
    """A row of each sense is active, and a bound on each side."""
    model = Model()
    a, b, c, d, e = ca.vertsplit(model.variable("x", 5, bounds=(0, 4)))
    model.subject_to(a + b >= 3)
    model.subject_to(a - b <= 1)
    model.subject_to(a + c == 5)
    model.subject_to(a + d <= 9)
    model.minimize(2 * a + 3 * b + c + d - 2 * e + 1)
    return Case(model.program(), 3.0, [2, -1, 1, 0], [0, 0, 0, 1, -2])


def linear_maximum() -> Case:
    model = Model()
    x = model.variable("x", 2, bounds=(0, 5))
    model.subject_to(x[0] + 2 * x[1] <= 4, name="limit")
    model.subject_to(3 * x[0] + x[1] <= 7)
    model.maximize(x[0] + x[1])
    return Case(model.program(), -3.0, [-0.4, -0.2], [0, 0])


def circle() -> Case:
    model = Model()
    z = model.variable("z", 2, bounds=(-2, 2), guess=[1, 0])
    model.subject_to(ca.sumsqr(z) <= 1, name="limit")
    model.maximize(z[0] + z[1])
    return Case(model.program(), -sqrt(2), [-sqrt(0.5)], [0, 0])


def quadratic() -> Case:
    model = Model()
    x = model.variable("x", 2, bounds=(-5, 5))
    model.subject_to(x[0] + x[1] >= 2)
    model.minimize(x[0] ** 2 + x[0] * x[1] + x[1] ** 2)
    return Case(model.program(), 3.0, [3], [0, 0])


def idle_burn() -> Case:
    """Of two impulses the weaker is not used, so the optimum, like the guess, is at the apex of a cone."""
    model = Model()
    burns = model.variable("burns", (2, 2), bounds=(-5, 5), guess=0)
    model.subject_to(2 * burns[:, 0] + burns[:, 1] == ca.DM([3, 4]))
    model.minimize(ca.norm_2(burns[:, 0]) + ca.norm_2(burns[:, 1]))
    return Case(model.program(), 2.5)


def hock_schittkowski_71() -> Case:
    """Hock and Schittkowski (1981), problem 71, in a smaller box that holds none of its other minima."""
    model = Model()
    x = model.variable("x", 4, bounds=([1, 4, 3, 1], [2, 5, 5, 2]), guess=[1, 5, 5, 1])
    model.subject_to(x[0] * x[1] * x[2] * x[3] >= 25)
    model.subject_to(ca.sumsqr(x) == 40)
    model.minimize(x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    return Case(model.program(), 17.0140172892, [0.55229366, -0.16146857], [1.08787123, 0, 0, 0])


def rosenbrock() -> Case:
    model = Model()
    x = model.variable("x", 2, bounds=(-2, 2), guess=[-1.2, 1])
    model.minimize((1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2)
    return Case(model.program(), 0.0, [], [0, 0])


def hillside() -> Case:
    """With only bounds, one of which is active."""
    model = Model()
    x = model.variable("x", 2, bounds=(-1, 2), guess=[0.5, 0.5])
    model.maximize(1 - (x[0] - 3) ** 2 - (x[1] - x[0] / 2) ** 2)
    return Case(model.program(), 0.0, [], [-2, 0])


def mixed_integer() -> Case:
    """The integers come first, and rounding the relaxation's optimum (3, 1.5) is not the answer."""
    model = Model()
    n = model.variable("n", 2, bounds=(0, 6), integer=True)
    y = model.variable("y", bounds=(0, 1))
    model.subject_to(6 * n[0] + 4 * n[1] <= 24)
    model.subject_to(n[0] + 2 * n[1] + y <= 6)
    model.maximize(5 * n[0] + 4 * n[1] + y / 4)
    return Case(model.program(), -20.25)


def equations() -> Case:
    """The root is the only feasible point, so the objective has multipliers but no say."""
    model = Model()
    x = model.variable("x", 2, bounds=(0, 3), guess=[2, 2])
    model.subject_to(ca.sumsqr(x) == 2)
    model.subject_to(x[0] - x[1] == 0)
    model.maximize(x[0])
    return Case(model.program(), -1.0, [-0.25, -0.5], [0, 0])


def black_box() -> Case:
    def function(x: Vector) -> list[float]:
        return [(x[0] - 2) ** 2 + (x[1] - 1) ** 2, x[0] + x[1]]

    return Case(Program.black_box(function, [-3, -3], [3, 3], constraint_bounds=[(-np.inf, 1)]), 2.0, [-2])


def black_box_integers() -> Case:
    def function(x: Vector) -> float:
        return (x[0] - 2.6) ** 2 + (x[1] - 0.1 * x[0]) ** 2 if x[0] == round(x[0]) else -1.0

    return Case(Program.black_box(function, [-5, -1], [5, 1], integer=[True, False]), 0.16)


def black_box_equations() -> Case:
    def function(x: Vector) -> list[float]:
        return [np.exp(x[0]) + x[1], x[0] - x[1] ** 3]

    rows = [(np.e + 1, np.e + 1), (0, 0)]
    return Case(Program.black_box(function, [0, 0], [3, 3], objectives=0, constraint_bounds=rows), 0.0)


KNOWN: list[Callable[[], Case]] = [
    *(linear, linear_maximum, circle, quadratic, hock_schittkowski_71, rosenbrock, hillside),
    *(mixed_integer, equations, black_box, black_box_integers, black_box_equations),
]


def _pair(total: float, bounds: tuple[float, float]) -> Program:
    """Linear equations, which every backend for symbolic programs takes: x + y = total and x = y."""
    model = Model()
    x = model.variable("x", 2, bounds=bounds, guess=[0.25, 0.5])
    model.subject_to(x[0] + x[1] - model.parameter("total", total) == 0)
    model.subject_to(x[0] - x[1] == 0)
    model.minimize(x[0])
    return model.program()


def sweep() -> list[Case]:
    """One body with other parameters, then with other bounds."""
    first = _pair(2.0, (0, 4))
    moved = replace(first, constraint_lower=np.array([0, 1.0]), constraint_upper=np.array([0, 1.0]))
    return [Case(first, 1.0), Case(replace(first, parameters=np.array([5.0])), 2.5), Case(moved, 1.5)]


def infeasible() -> list[Program]:
    box = Program.black_box(lambda x: [x[0], x[0] ** 2], [-1], [1], constraint_bounds=[(-1, -1)])
    model = Model()
    model.subject_to(ca.sum1(x := model.variable("x", 2, bounds=(0, 1))) >= 3)
    model.minimize(x[0])
    return [_pair(3.0, (0, 1)), box, model.program()]


def deceptive() -> list[Program]:
    """Feasible, but from this guess the violation falls only to a local minimum."""
    model = Model()
    x = model.variable("x", bounds=(-3, 3), guess=1)
    model.subject_to(x**3 - 2 * x + 2 == 0)
    model.minimize(0)
    return [model.program()]


def unbounded() -> list[Program]:
    model = Model()
    x = model.variable("x", 2, bounds=(0, None), guess=1)
    model.maximize(x[0] + x[1])
    with_only_bounds = model.program()
    model.subject_to(x[0] - x[1] <= 1)
    return [model.program(), with_only_bounds]


def undefined_at_start() -> list[Program]:
    model = Model()
    x = model.variable("x", bounds=(-1, 3), guess=-0.5)
    model.subject_to(ca.sqrt(x) == 1)
    model.minimize(x + ca.log(x))
    return [model.program(), Program.black_box(lambda x: x[0] if x[0] > 0 else np.nan, [-2], [1])]


def laborious() -> list[Program]:
    """Programs on which every method must iterate: dense and linear, equations, a black box, a valley."""
    random = np.random.default_rng(0)
    dense, roots = Model(), Model()
    x = dense.variable("x", 90, bounds=(0, 1), guess=0.01)
    dense.subject_to(ca.DM(random.uniform(size=(80, 90))) @ x <= 1)
    dense.maximize(ca.dot(ca.DM(random.uniform(1, 2, 90)), x))
    y = roots.variable("y", 3, bounds=(0, 9), guess=8)
    roots.subject_to(ca.exp(y) + ca.sum1(y) == 5)
    roots.minimize(0)
    return [dense.program(), roots.program(), black_box().program, rosenbrock().program]


def two_objectives() -> Program:
    """The front is x from 0.5 to 2, at y = 0."""
    model = Model()
    x, y = model.variable("x", bounds=(-4, 4)), model.variable("y", bounds=(-1, 1))
    model.subject_to(x >= 0.5)
    model.minimize(x**2 + y**2, (x - 2) ** 2 + y**2)
    return model.program()
