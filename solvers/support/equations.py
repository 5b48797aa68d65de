"""A program that is only equations, as residuals of its free variables."""

import numpy as np

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.oracle import Oracle

SOLVED = 1e-8  # the largest residual of a root, relative to a right-hand side above 1
BALANCED = 1e-6  # the part of the gradient that multipliers may leave over


class Equations:
    """The residuals and their Jacobian, as functions of the variables that are not fixed.

    Attributes:
        start: The guess of those variables.
        nearest: The point of least residuals so far.
        least: Their norm there.
    """

    def __init__(self, program: Program, settings: Settings) -> None:
        self.oracle = Oracle(program, settings)
        self.free = program.lower < program.upper
        self.lower, self.upper = program.lower[self.free], program.upper[self.free]
        self.start = self.nearest = self.oracle.start[self.free]
        self.least = np.inf

    def residuals(self, y: Vector) -> Vector:
        """Each equation's left side less its right, at these values of the free variables."""
        residuals = self.oracle.constraints(self._point(y)) - self.oracle.program.constraint_lower
        if (norm := float(np.linalg.norm(residuals))) < self.least:
            self.nearest, self.least = y.copy(), norm
        return residuals

    def jacobian(self, y: Vector) -> Vector:
        """The residuals' dense Jacobian by the free variables."""
        return self.oracle.jacobian(self._point(y)).toarray()[:, self.free]

    def outcome(self, otherwise: Claim, word: str, tolerance: float = SOLVED) -> Outcome:
        """Success if the nearest point so far is a root within the bounds, whatever the method says."""
        oracle, program = self.oracle, self.oracle.program
        oracle.deadline = np.inf
        x = self._point(self.nearest.clip(self.lower, self.upper))
        allowed = max(tolerance, SOLVED) * np.maximum(1, np.abs(program.constraint_lower))
        if (program.violation(oracle.constraints(x)) <= allowed).all():
            return self._at_root(x, word)
        outside = (self.nearest < self.lower).any() or (self.nearest > self.upper).any()
        return oracle.outcome(otherwise, x, f"{word} (outside the bounds)" if outside else word)

    def _at_root(self, x: Vector, word: str) -> Outcome:
        """With an objective, a root is an answer only if multipliers show it to be stationary."""
        oracle = self.oracle
        if not oracle.program.is_symbolic:
            return oracle.outcome("success", x, word)
        gradient, jacobian = oracle.gradient(x), oracle.jacobian(x).toarray()
        if not np.isfinite(jacobian).all() or not np.isfinite(gradient).all():
            return oracle.outcome("success", x, word)
        rows = np.linalg.lstsq(jacobian[:, self.free].T, gradient[self.free])[0]
        bounds = oracle.bound_multipliers(x, rows)
        if np.abs(gradient - jacobian.T @ rows - bounds).max() > BALANCED * np.abs(gradient).max():
            return oracle.outcome("failed", x, "a root, but dependent equations leave freedom to optimize")
        return oracle.outcome("success", x, word, multipliers=rows, bound_multipliers=bounds)

    def _point(self, y: Vector) -> Vector:
        x = self.oracle.program.lower.astype(float)
        x[self.free] = y
        return x
