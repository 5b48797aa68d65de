"""Small random programs whose optimum is known, with each variable and row in a unit of its own.

A program is built in ordinary numbers around a point, with multipliers that make the point optimal. Then
each variable, each row and the objective get a unit from 1e-6 to 1e6. No solver has a part in the truth.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

import orbitbench as ob

DECADES = 6  # of units, to either side of 1
TOLERANCE = 1e-4  # within which an objective is right, relative to the optimum
FEASIBLE = 1e-7  # the violation of a point that no checker may refuse; none may accept TOLERANCE
BOUND_ROUNDING = 1e-9  # what rounding the data to their units may move the optimum by


class Case(NamedTuple):
    """A model with its truth: the `optimum` and a `point` that has it, or `infeasible` or `unbounded`."""

    kind: str
    model: ob.Model
    optimum: float | str
    point: Any
    units: Any  # of the variables, and then of the rows

    def violation(self, x: Any) -> float:
        """The most by which a point misses a bound or a row, in the ordinary numbers of the program."""
        program, x = self.model.program(), np.ravel(x)
        outside = np.abs(x - x.clip(program.lower, program.upper))
        return float((np.r_[outside, program.violation(program.evaluate(x)[1])] / self.units).max())


class Builder:
    """Takes a program in ordinary numbers over `x`, and states it in random units."""

    def __init__(self, random: np.random.Generator, decades: float) -> None:
        self.random, self.decades = random, decades
        self.model = ob.Model()
        self.size = int(random.integers(2, 9))
        self.point = random.uniform(-2, 2, self.size)
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.integer = np.zeros(self.size, bool)
        self.row_units: list[float] = []
        self.gradient = np.zeros(self.size)  # what the objective's must be, for the point to be optimal

    def unit(self, size: int | None = None) -> Any:
        return 10.0 ** self.random.uniform(-self.decades, self.decades, size)

    def multiplier(self) -> float:
        """One in seven is zero, which makes the optimum degenerate."""
        return self.random.uniform(0.2, 2) * (self.random.random() > 1 / 7)

    def normal(self) -> np.ndarray:
        """The coefficients of a row, of which about a third are zero."""
        is_used = self.random.random(self.size) < 2 / 3
        is_used[self.random.integers(self.size)] = True
        return is_used * self.random.uniform(0.2, 2, self.size) * self.random.choice([-1, 1], self.size)

    def bound_at_random(self) -> None:
        """Each variable is free, at a bound, at a bound of zero, or inside a box."""
        for index, style in enumerate(self.random.integers(5, size=self.size)):
            if style == 1:
                self.point[index] = 0
            if style in (1, 2):
                self.lower[index] = self.point[index]
                self.gradient[index] += self.multiplier()
            elif style == 3:
                self.lower[index] = self.point[index] - self.random.uniform(0.5, 3)
                self.upper[index] = self.point[index] + self.random.uniform(0.5, 3)

    def declare(self, guess: np.ndarray | None = None) -> None:
        self.units = np.where(self.integer, 1.0, self.unit(self.size))
        bounds = self.lower * self.units, self.upper * self.units
        start = None if guess is None else guess * self.units
        typed = self.model.variable("x", self.size, bounds=bounds, guess=start, integer=self.integer)
        self.x = typed / self.units

    def dot(self, coefficients: np.ndarray) -> Any:
        return ca.dot(ca.DM(coefficients), self.x)

    def row(self, expression: Any, lower: float = -np.inf, upper: float = np.inf) -> None:
        unit = self.unit()
        self.row_units.append(unit)
        self.model.subject_to(unit * expression, bounds=(unit * lower, unit * upper))

    def linear_rows(self) -> None:
        """Equations, active inequalities and idle ones."""
        for number in range(self.random.integers(1, self.size + 3)):
            normal, style = self.normal(), self.random.integers(4)
            value = normal @ self.point
            if style == 0 and number < self.size - 1:
                self.row(self.dot(normal), value, value)
                self.gradient += self.random.normal() * normal
            elif style == 1:
                self.row(self.dot(normal), upper=value + self.random.uniform(0.3, 3))
            else:
                self.row(self.dot(normal), lower=value)
                self.gradient += self.multiplier() * normal

    def finish(self, kind: str, objective: Any, optimum: float | str) -> Case:
        """Half of the models maximize. An optimum near zero is moved, since errors are relative to it."""
        unit = self.unit() * self.random.choice([-1, 1])
        if not isinstance(optimum, str):
            shift = 1.0 if abs(optimum) < 0.1 else 0.0
            objective, optimum = objective + shift, float(unit * (optimum + shift))
        (self.model.minimize if unit > 0 else self.model.maximize)(unit * objective)
        return Case(kind, self.model, optimum, self.point * self.units, np.r_[self.units, self.row_units])


def linear(build: Builder) -> Case:
    build.bound_at_random()
    build.declare()
    build.linear_rows()
    return build.finish("linear", build.dot(build.gradient), build.gradient @ build.point)


def quadratic(build: Builder) -> Case:
    """Strictly convex."""
    build.bound_at_random()
    build.declare()
    build.linear_rows()
    root = build.random.normal(size=(build.size, build.size))
    hessian = root.T @ root / build.size + 0.1 * np.eye(build.size)
    cost = build.gradient - hessian @ build.point
    objective = ca.bilin(ca.DM(hessian), build.x, build.x) / 2 + build.dot(cost)
    return build.finish("quadratic", objective, build.point @ (hessian @ build.point / 2 + cost))


def conic(build: Builder) -> Case:
    """Norms under affine limits, some of them at their apex, and balls."""
    build.bound_at_random()
    build.declare()
    build.linear_rows()
    for style in build.random.integers(4, size=build.random.integers(1, 4)):
        matrix, slope = np.array([build.normal(), build.normal()]), build.normal()
        direction = build.random.normal(size=2)
        direction /= np.linalg.norm(direction)
        length = 0.0 if style == 0 else build.random.uniform(0.5, 2)
        vector = ca.mtimes(ca.DM(matrix), build.x) + (length * direction - matrix @ build.point)
        if style == 1:
            build.row(ca.sumsqr(vector), upper=length**2)
            build.gradient -= build.multiplier() * matrix.T @ direction
        else:
            build.row(ca.norm_2(vector) - build.dot(slope), upper=length - slope @ build.point)
            share = build.random.uniform(0, 0.9) if style == 0 else 1.0
            build.gradient -= build.multiplier() * (share * matrix.T @ direction - slope)
    return build.finish("conic", build.dot(build.gradient), build.gradient @ build.point)


def integer(build: Builder) -> Case:
    """Plants with a fixed charge meet a demand, and what is short costs a penalty. Solved by enumeration."""
    random, plants = build.random, int(build.random.integers(2, 5))
    charges, prices, capacities = random.uniform(1, 10, plants), *random.uniform(1, 5, (2, plants))
    demand = random.uniform(0.3, 1.1) * capacities.sum()
    penalty, big_m = 10.0 ** random.uniform(1, 8), 10.0 ** random.uniform(1, 9)

    def cheapest(is_on: np.ndarray) -> np.ndarray:
        made = np.zeros(plants)
        for plant in np.argsort(prices):
            made[plant] = is_on[plant] * min(capacities[plant], max(demand - made.sum(), 0))
        return np.r_[is_on, made, max(demand - capacities @ is_on, 0)]

    cost = np.r_[charges, prices, penalty]
    build.point = min((cheapest(np.array(on)) for on in product((0, 1), repeat=plants)), key=cost.dot)
    build.size = cost.size
    build.integer = np.arange(cost.size) < plants
    build.lower, build.upper = np.zeros(cost.size), np.where(build.integer, 1, np.inf)
    build.declare()
    build.row(ca.sum1(build.x[plants:]), lower=demand)
    for plant in range(plants):
        build.row(build.x[plants + plant], upper=capacities[plant])
        build.row(build.x[plants + plant] - big_m * build.x[plant], upper=0)
    return build.finish("integer", build.dot(cost), cost @ build.point)


def nonconvex(build: Builder) -> Case:
    """A strictly convex program in bent coordinates, so that its only stationary point is the optimum."""
    build.declare(guess=build.point + build.random.uniform(-1, 1, build.size))
    bends = build.random.uniform(-0.5, 0.5, build.size - 1)
    build.x = ca.vertcat(build.x[0], build.x[1:] + bends * ca.sin(build.x[:-1]))
    typed_point = build.point
    build.point = np.r_[typed_point[0], typed_point[1:] + bends * np.sin(typed_point[:-1])]
    build.linear_rows()
    center = build.point - build.gradient
    build.point = typed_point
    return build.finish("nonconvex", ca.sumsqr(build.x - center) / 2, build.gradient @ build.gradient / 2)


def infeasible(build: Builder) -> Case:
    """One row denies a positive combination of others."""
    build.bound_at_random()
    build.declare()
    normals = np.array([build.normal() for _ in range(build.random.integers(1, 4))])
    for normal in normals:
        build.row(build.dot(normal), lower=normal @ build.point)
    combined = build.random.uniform(0.5, 2, len(normals)) @ normals
    build.row(build.dot(combined), upper=combined @ build.point - build.random.uniform(0.1, 1))
    return build.finish("infeasible", build.dot(build.normal()), "infeasible")


def unbounded(build: Builder) -> Case:
    """The objective falls along a ray that every row allows."""
    ray = build.normal()
    build.lower = np.where((ray >= 0) & (build.random.random(build.size) < 0.5), build.point - 1, -np.inf)
    build.declare()
    for _ in range(build.random.integers(1, build.size + 2)):
        normal = build.normal()
        normal *= 1 if normal @ ray >= 0 else -1
        build.row(build.dot(normal), lower=normal @ build.point - build.random.uniform(0, 1))
    cost = build.normal()
    cost -= (cost @ ray + build.random.uniform(0.2, 2)) * ray / (ray @ ray)
    return build.finish("unbounded", build.dot(cost), "unbounded")


KINDS: tuple[Callable[[Builder], Case], ...] = (
    *(linear, quadratic, conic, integer, nonconvex),
    *(linear, quadratic, conic, infeasible, unbounded),
)


def make_case(number: int, decades: float = DECADES) -> Case:
    """The program of this number. With other `decades` it is the same program, in other units."""
    return KINDS[number % len(KINDS)](Builder(np.random.default_rng(number), decades))


def score(case: Case, result: ob.Result) -> str:
    """What a run amounts to: `right`, `no answer`, `rightly rejected`, `feasible only`, or a fault."""
    if result.status in ("infeasible", "unbounded"):
        return "right" if result.status == case.optimum else "false proof"
    if isinstance(case.optimum, str):
        is_false = result.optimality in ("global", "stationary") or case.optimum == "infeasible"
        if result.check.passed and is_false:
            return "wrongly solved"
        return {"solved": "feasible only", "rejected": "rightly rejected"}.get(result.status, "no answer")

    size = abs(case.optimum)
    sense = -1 if result.instance.maximizes else 1
    if result.bound_kind == "proven" and sense * (result.bound - case.optimum) > BOUND_ROUNDING * size:
        return "false bound"
    if result.status not in ("solved", "rejected") or result.objective is None:
        return "no answer"
    is_near = abs(result.objective - case.optimum) <= TOLERANCE * size
    violation = case.violation(result.solution["x"])
    if result.status == "rejected":
        return "wrongly rejected" if is_near and violation <= FEASIBLE else "rightly rejected"
    if violation > TOLERANCE:
        return "wrongly solved"
    if is_near:
        return "right"
    return "feasible only" if result.optimality == "feasible" else "wrongly solved"
