"""A program as Python callbacks, for the libraries that are driven from Python."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from orbitbench.modeling.expressions.compiled import Buffered, function_of
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Symbolic, Vector
from orbitbench.solvers.backend import Run, Settings
from orbitbench.solvers.support.progress import TIME_LIMIT, OutOfTime, Progress

DIFFERENCE = 6e-6  # the cube root of the precision, best for central differences
ONE_SIDED = 1.5e-8  # its square root, best for a difference to one side
AT_BOUND = 1e-7  # relative; a variable this near to a bound may have a multiplier
DIVERGED = 1e20  # out here the objective stops changing by rounding, which a library takes for success
INFEASIBLE = 1e-6  # a violation that is more than rounding, relative to the row's size if that is over 1


class _Remembered(NamedTuple):
    point: bytes
    value: Any


class Oracle(Progress):
    """A program's values and derivatives as Python functions, for a solver that is written in Python.

    Derivatives are exact and sparse for a program with equations, and taken by differences for a black box.
    The objective is always to be minimized. Each new point counts as one evaluation, whether its objective
    or its constraints are asked for, or both. Once the limit of time or of evaluations has passed, an
    evaluation raises an exception that ends the run as `limit`, so a solver need not watch either.

    Args:
        program: The one that the solver's function was given.
        settings: Those that it was given with the program.

    Attributes:
        start: The guess, clipped to the bounds unless the mode is raw.
        latest: The last iterate.
        evaluations: How many have been made.
        gives_derivatives: False for a black box in raw mode, where a library takes its own differences.
    """

    def __init__(self, program: Program, settings: Settings) -> None:
        super().__init__(program, settings)
        self.evaluations = 0
        self.start = program.guess if settings.is_raw else program.guess.clip(program.lower, program.upper)
        self.latest = self.start
        self.gives_derivatives = program.is_symbolic or not settings.is_raw
        self._functions: dict[str, Buffered] = {}
        self._last: dict[str, _Remembered] = {}
        self._peeked: _Remembered | None = None

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        """All the objectives, and the constraint values."""
        if self.evaluations and self.must_stop():
            reached = self.outcome("limit", self.latest, TIME_LIMIT)
            raise OutOfTime(replace(reached, program=self.program))
        f, g = self.tally.evaluate(x, self._values)
        self.evaluations += 1
        self.note(x, f[0] if f.size else 0.0, g)
        return f, g

    def objective(self, x: Vector) -> float:
        """The objective at x. That of a model which maximizes is negated."""
        f, _ = self._once(self.evaluate, x)
        return float(f.sum())

    def constraints(self, x: Vector) -> Vector:
        """The constraints' values at x, for the program's `constraint_lower` and `constraint_upper`."""
        _, g = self._once(self.evaluate, x)
        return g.copy()

    def gradient(self, x: Vector) -> Vector:
        """The objective's gradient at x, as a dense vector."""
        if self.program.is_symbolic:
            return self._matrix("grad_f", x).toarray().ravel()
        return self._once(self._differences, x)[0].copy()

    def jacobian(self, x: Vector) -> sparse.csc_array:
        """The constraints' Jacobian at x, with a row for each constraint and a column for each variable."""
        if self.program.is_symbolic:
            return self._matrix("jac_g", x)
        return sparse.csc_array(self._once(self._differences, x)[1:])

    def upper_hessian(self, x: Vector, weight: float, multipliers: Vector) -> sparse.csc_array:
        """The upper triangle of the Hessian of `weight * f + multipliers @ g` at x. A black box has none."""
        return self._matrix("hess_lag", x, weight, multipliers)

    def entries(self, name: str, x: Vector, *more: Any) -> Vector:
        """The entries of a symbolic body's derivative, in the order of its `pattern`."""
        self.tally.is_seen = True
        if name == "hess_lag":
            self.tally.hessians += 1
            return self._call(name, x, *more)[-1].copy()
        return self._once(self._gradient_entries if name == "grad_f" else self._jacobian_entries, x).copy()

    def pattern(self, name: str) -> sparse.csc_array:
        """Ones where the derivative `grad_f`, `jac_g` or `hess_lag` of a symbolic body has an entry."""
        body = self.program.symbolic
        if (name, "pattern") not in body.cache:
            function = function_of(body, name)
            stored = function.sparsity_out(function.n_out() - 1)
            arrays = np.ones(stored.nnz()), np.array(stored.row(), int), np.array(stored.colind(), int)
            body.cache[name, "pattern"] = sparse.csc_array(arrays, shape=stored.shape)
        return body.cache[name, "pattern"]

    def step(self, x: Vector) -> None:
        """End an iteration at x: count it, and add its objective to the history and the trace."""
        has_stayed = bool(self.history) and np.array_equal(x, self.latest)  # as after a rejected step
        self.latest = x.copy()
        self.record(self.history[-1] if has_stayed else self.objective(x))

    def is_finite_at(self, x: Vector) -> bool:
        """Whether the objective and every constraint is a finite number there."""
        return bool(np.isfinite(np.concatenate(self._peek(x))).all())

    def outcome(self, claim: Claim, x: Vector | None, word: str, **fields: Any) -> Outcome:
        """What the solver's function returns, with the counts and the history that were kept here.

        Args:
            claim: How the solver ended, such as `success`, `limit` or `failed`.
            x: Its last point, if it has one. In robust mode that is clipped to the bounds, and at a limit
                the best feasible point that was evaluated takes its place.
            word: The solver's own reason, which becomes `solver_status`.
            **fields: Further fields of the `Outcome`, such as `multipliers`.
        """
        fields = {"iterations": len(self.history), "evaluations": self.evaluations, **fields}
        return self.conclude(Outcome(claim, x, solver_status=word, history=self.history, **fields))

    def ending(self, claim: Claim, x: Vector, word: str) -> Outcome:
        """The `outcome` of a library whose success says only that its steps have become small."""
        if claim == "success":
            f, g = self._peek(x)
            if not np.abs(np.r_[x, f]).max() <= DIVERGED:
                claim, word = "failed", f"the iterates diverge ({word})"
            elif not (self.program.violation(g) <= INFEASIBLE * np.maximum(1, np.abs(g))).all():
                claim, word = "failed", f"it stopped at an infeasible point ({word})"
        outcome = self.outcome(claim, x, word)
        if claim != "failed" or self.program.is_symbolic or self.settings.is_raw or not np.isfinite(x).all():
            return outcome
        return replace(self.with_surrogate(outcome), evaluations=self.evaluations)  # for the step `accept`

    def bound_multipliers(self, x: Vector, multipliers: Vector) -> Vector:
        """What is left of the Lagrangian's gradient where a bound can hold it."""
        rest = self.gradient(x) - self.jacobian(x).T @ multipliers
        distance = np.where(rest > 0, x - self.program.lower, self.program.upper - x)
        return np.where(distance <= AT_BOUND * np.maximum(1, np.abs(x)), rest, 0.0)

    def with_surrogate(self, outcome: Outcome) -> Outcome:
        """A black box's outcome with its `surrogate`: the tangent planes at x, and a bowl about x.

        The bowl has no slope at x, so x is the surrogate's optimum just where it is stationary for the box.
        """
        x = outcome.point
        f, g = self.objective(x), self.constraints(x)
        gradient, jacobian = self.gradient(x), self.jacobian(x)
        if not np.isfinite(np.r_[f, g, gradient, jacobian.data]).all():
            return outcome
        z = ca.SX.sym("z", x.size)
        sizes = np.maximum(1, np.abs(x))
        one = 1 / self.program.objective_unit  # in the user's units, since a step may have flattened f
        bowl = max(one, abs(f)) * ca.sumsqr((z - x) / sizes)
        rows = g + ca.DM(sparse.csc_matrix(jacobian)) @ (z - x) if g.size else ca.SX(0, 1)
        body = Symbolic(z, ca.SX(0, 1), f + ca.dot(gradient, z - x) + bowl, rows)
        return replace(outcome, surrogate=replace(outcome, program=replace(self.program, body=body)))

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        return self.program.body.objectives, self.program.constraint_lower.size

    def _peek(self, x: Vector) -> tuple[Vector, Vector]:
        """The values for a test of our own, which the solver is not charged for unless it asks there next."""
        last, point = self._last.get("evaluate"), x.tobytes()
        if last is None or last.point != point:
            self._peeked = last = _Remembered(point, self._values(x))
        return last.value

    def _values(self, x: Vector) -> tuple[Vector, Vector]:
        peeked, self._peeked = self._peeked, None
        if peeked is not None and peeked.point == x.tobytes():
            return peeked.value
        if self.program.is_symbolic:
            f, g = self._call("values", x)
        else:
            f, g = self.program.body.evaluate(x.copy(), self.program.parameters)
            if (f.size, g.size) != self._sizes:
                raise ValueError(f"the function returned {f.size + g.size} values, not {sum(self._sizes)}")
        return f.copy(), g.copy()

    def _gradient_entries(self, x: Vector) -> Vector:
        self.tally.gradients += 1
        return self._call("grad_f", x)[-1]

    def _jacobian_entries(self, x: Vector) -> Vector:
        self.tally.jacobians += bool(self.program.constraint_lower.size)
        return self._call("jac_g", x)[-1]

    def _once(self, function: Callable[[Vector], Any], x: Vector) -> Any:
        """The function's value at x, which is remembered: libraries ask for its parts in separate calls."""
        name, point = function.__name__, x.tobytes()
        if name not in self._last or self._last[name].point != point:
            self._last[name] = _Remembered(point, function(x))
        return self._last[name].value

    def _call(self, name: str, x: Vector, *more: Any) -> list[Vector]:
        if name not in self._functions:
            self._functions[name] = Buffered(function_of(self.program.symbolic, name))
        return self._functions[name](x, self.program.parameters, *more)

    def _matrix(self, name: str, x: Vector, *more: Any) -> sparse.csc_array:
        pattern = self.pattern(name)
        arrays = self.entries(name, x, *more), pattern.indices.copy(), pattern.indptr.copy()
        return sparse.csc_array(arrays, shape=pattern.shape)

    def _differences(self, x: Vector) -> Vector:
        """The gradient and then the Jacobian, as rows, by differences that stay within the bounds."""
        lower, upper = self.program.lower, self.program.upper
        steps = DIFFERENCE * np.maximum(np.abs(x), np.minimum(1, upper - lower))
        slopes = np.zeros((1 + self.program.constraint_lower.size, x.size))
        for k in np.flatnonzero(lower < upper):
            ahead, behind = x.copy(), x.copy()
            central = lower[k] <= x[k] - steps[k] and x[k] + steps[k] <= upper[k]
            step = steps[k] if central else steps[k] * ONE_SIDED / DIFFERENCE
            ahead[k], behind[k] = min(x[k] + step, upper[k]), max(x[k] - step, lower[k])
            (f1, g1), (f0, g0) = self.evaluate(ahead), self.evaluate(behind)
            slopes[:, k] = np.r_[f1.sum() - f0.sum(), g1 - g0] / (ahead[k] - behind[k])
        return slopes


@dataclass(frozen=True, eq=False)
class Rows:
    """Constraints in SciPy's form: signs * (g[rows] - limits) is zero (`eq`) or not negative (`ineq`)."""

    kind: Literal["eq", "ineq"]
    rows: NDArray[np.intp]
    signs: Vector
    limits: Vector

    def values(self, oracle: Oracle, x: Vector) -> Vector:
        """These constraints at x."""
        return self.signs * (oracle.constraints(x)[self.rows] - self.limits)

    def jacobian(self, oracle: Oracle, x: Vector) -> Vector:
        """Their dense Jacobian at x."""
        return self.signs[:, None] * oracle.jacobian(x).toarray()[self.rows]


def split_rows(program: Program) -> list[Rows]:
    """The equations and then the inequalities, if it has any, which is the order of SciPy's multipliers."""
    lower, upper = program.constraint_lower, program.constraint_upper
    equal = np.flatnonzero(lower == upper)
    below = np.flatnonzero(np.isfinite(lower) & (lower != upper))
    above = np.flatnonzero(np.isfinite(upper) & (lower != upper))
    signs = np.r_[np.ones(below.size), -np.ones(above.size)]
    groups = [
        Rows("eq", equal, np.ones(equal.size), lower[equal]),
        Rows("ineq", np.r_[below, above], signs, np.r_[lower[below], upper[above]]),
    ]
    return [group for group in groups if group.rows.size]


def without_warnings(run: Run) -> Run:
    """A backend's function, with the warnings of overflows and singular matrices off unless it is verbose."""

    @wraps(run)
    def quiet(program: Program, settings: Settings) -> Outcome:
        with warnings.catch_warnings(action="default" if settings.verbose else "ignore"):
            return run(program, settings)

    return quiet
