"""A program as Python callbacks, for the libraries that are driven from Python."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any

import numpy as np
from scipy import sparse

from orbitbench.modeling.expressions.compiled import Buffered, function_of
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Run, Settings
from orbitbench.solvers.support.progress import OutOfTime, Progress

DIFFERENCE = 6e-6  # the cube root of the precision, best for central differences
OPTIMAL = 1e-7


class Oracle(Progress):
    """Values and derivatives: exact and sparse for a symbolic body, by differences for a black box.

    Each new point is counted and noted, and raises `OutOfTime` once the limit has passed.
    """

    def __init__(self, program: Program, settings: Settings) -> None:
        super().__init__(program, settings)
        self.evaluations = 0
        self.start = self.latest = program.guess.clip(program.lower, program.upper)
        self._functions: dict[str, Buffered] = {}
        self._last: dict[str, tuple[bytes, Any]] = {}

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        """All the objectives, and the constraint values."""
        if self.evaluations and self.must_stop():
            raise OutOfTime
        self.evaluations += 1
        if self.program.is_symbolic:
            f, g = (part.copy() for part in self._call("values", x))
        else:
            f, g = (part.copy() for part in self.program.evaluate(x.copy()))
            if (f.size, g.size) != self._sizes:
                raise ValueError(f"the function returned {f.size + g.size} values, not {sum(self._sizes)}")
        self.note(x, f[0] if f.size else 0.0, g)
        return f, g

    def objective(self, x: Vector) -> float:
        return float(self._once(self.evaluate, x)[0].sum())

    def constraints(self, x: Vector) -> Vector:
        return self._once(self.evaluate, x)[1].copy()

    def gradient(self, x: Vector) -> Vector:
        if self.program.is_symbolic:
            return self._matrix("grad_f", x).toarray().ravel()
        return self._once(self._differences, x)[0].copy()

    def jacobian(self, x: Vector) -> sparse.csc_array:
        if self.program.is_symbolic:
            return self._matrix("jac_g", x)
        return sparse.csc_array(self._once(self._differences, x)[1:])

    def upper_hessian(self, x: Vector, weight: float, multipliers: Vector) -> sparse.csc_array:
        """The upper triangle of the Hessian of weight * f + multipliers @ g."""
        return self._matrix("hess_lag", x, weight, multipliers)

    def entries(self, name: str, x: Vector, *more: Any) -> Vector:
        """The entries of a symbolic body's derivative, in the order of its `pattern`."""
        return self._call(name, x, *more)[-1].copy()

    def pattern(self, name: str) -> sparse.csc_array:
        body = self.program.symbolic
        if (name, "pattern") not in body.cache:
            function = function_of(body, name)
            stored = function.sparsity_out(function.n_out() - 1)
            arrays = np.ones(stored.nnz()), np.array(stored.row(), int), np.array(stored.colind(), int)
            body.cache[name, "pattern"] = sparse.csc_array(arrays, shape=stored.shape)
        return body.cache[name, "pattern"]

    def step(self, x: Vector) -> None:
        """End an iteration at x."""
        self.latest = x.copy()
        self.record(self.objective(x))

    def starts_finite(self) -> bool:
        return bool(np.isfinite(np.r_[self.objective(self.start), self.constraints(self.start)]).all())

    def outcome(self, claim: Claim, x: Vector | None, word: str, **fields: Any) -> Outcome:
        """An outcome with the counts kept here."""
        x = None if x is None else x.clip(self.program.lower, self.program.upper)
        counts: dict[str, Any] = {"iterations": len(self.history), "evaluations": self.evaluations}
        return self.conclude(Outcome(claim, x, solver_status=word, history=self.history, **counts | fields))

    def bound_multipliers(self, x: Vector, multipliers: Vector) -> Vector:
        """What is left of the Lagrangian's gradient where a bound can hold it."""
        rest = self.gradient(x) - self.jacobian(x).T @ multipliers
        distance = np.where(rest > 0, x - self.program.lower, self.program.upper - x)
        return np.where(distance <= OPTIMAL * np.maximum(1, np.abs(x)), rest, 0.0)

    def optimality_error(self, x: Vector, multipliers: Vector, bound_multipliers: Vector) -> float:
        """The worst of infeasibility, and of stationarity and complementarity relative to their terms."""
        program, gradient, jacobian = self.program, self.gradient(x), self.jacobian(x)
        values, duals = np.r_[self.constraints(x), x], np.r_[multipliers, bound_multipliers]
        lower = np.r_[program.constraint_lower, program.lower]
        upper = np.r_[program.constraint_upper, program.upper]
        rest = gradient - jacobian.T @ multipliers - bound_multipliers
        slack = np.minimum(np.abs(values - np.where(duals > 0, lower, upper)), 1 + np.abs(values))
        errors = [
            np.abs(values - values.clip(lower, upper)),
            np.abs(rest) / max(1.0, np.abs(gradient).max()),
            np.abs(duals) * slack / max(1.0, abs(self.objective(x))),
        ]
        return float(np.nan_to_num(np.concatenate(errors), nan=np.inf).max())

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        return self.program.body.objectives, self.program.constraint_lower.size

    def _once(self, function: Callable[[Vector], Any], x: Vector) -> Any:
        """Libraries ask for the objective and the constraints at one point in separate calls."""
        key = x.tobytes()
        if self._last.get(function.__name__, (None,))[0] != key:
            self._last[function.__name__] = key, function(x)
        return self._last[function.__name__][1]

    def _call(self, name: str, x: Vector, *more: Any) -> list[Vector]:
        if name not in self._functions:
            self._functions[name] = Buffered(function_of(self.program.symbolic, name))
        return self._functions[name](x, self.program.parameters, *more)

    def _matrix(self, name: str, x: Vector, *more: Any) -> sparse.csc_array:
        pattern = self.pattern(name)
        arrays = self.entries(name, x, *more), pattern.indices.copy(), pattern.indptr.copy()
        return sparse.csc_array(arrays, shape=pattern.shape)

    def _differences(self, x: Vector) -> Vector:
        """Rows for f and g. The function is never called outside the bounds."""
        lower, upper = self.program.lower, self.program.upper
        steps = DIFFERENCE * np.maximum(np.abs(x), np.minimum(1, upper - lower))
        slopes = np.zeros((1 + self.program.constraint_lower.size, x.size))
        for k in np.flatnonzero(lower < upper):
            ahead, behind = x.copy(), x.copy()
            central = lower[k] <= x[k] - steps[k] and x[k] + steps[k] <= upper[k]
            step = steps[k] if central else steps[k] / 400
            ahead[k], behind[k] = min(x[k] + step, upper[k]), max(x[k] - step, lower[k])
            (f1, g1), (f0, g0) = self.evaluate(ahead), self.evaluate(behind)
            slopes[:, k] = np.r_[f1.sum() - f0.sum(), g1 - g0] / (ahead[k] - behind[k])
        return slopes


def accept_if_optimal(program: Program, outcome: Outcome) -> Outcome:
    """A solver that stalls short of our tight tolerance has still succeeded if the point is optimal."""
    x, multipliers, bound_multipliers = outcome.x, outcome.multipliers, outcome.bound_multipliers
    if outcome.status != "failed" or x is None or multipliers is None or bound_multipliers is None:
        return outcome
    with np.errstate(all="ignore"):
        error = Oracle(program, Settings()).optimality_error(x, multipliers, bound_multipliers)
    return replace(outcome, status="success") if error <= OPTIMAL else outcome


def without_warnings(run: Run) -> Run:
    """SciPy and NumPy warn of overflows and singular matrices on the way; the outcome says enough."""

    @wraps(run)
    def quiet(program: Program, settings: Settings) -> Outcome:
        with warnings.catch_warnings(action="default" if settings.verbose else "ignore"):
            return run(program, settings)

    return quiet
