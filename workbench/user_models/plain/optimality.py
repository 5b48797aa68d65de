"""The first-order conditions of optimality, and the bound that they prove for a convex program."""

import numpy as np

from orbitbench.modeling.program import Vector
from orbitbench.problems.check import Residual
from orbitbench.user_models.plain.slopes import STEP, Slopes, magnitude

TOLERANCE = 1e-5
ROUNDING = 1e-8  # of a reduced cost, relative to its terms


class Optimality:
    """Multipliers are derivatives of the least f by the active bound: positive at a lower one.

    Errors are relative to the objective's `scale`, the most that one variable moves it over its own size.
    """

    def __init__(self, here: Slopes, multipliers: Vector, bound_multipliers: Vector | None) -> None:
        self.here, self.multipliers, self.bound_multipliers = here, multipliers, bound_multipliers
        pulls = np.where(multipliers[here.rows] == 0, 0, here.entries * multipliers[here.rows])
        self._pulls = here.by_column(magnitude(pulls))
        self.reduced = here.gradient - here.by_column(pulls)
        self._kink_gap = 0.0
        self._weigh(magnitude(here.gradient), 0.0)
        self.residuals = self._measure()
        if not self._passed():
            self._weigh_with_curvature()
            self.residuals = self._measure()
        if not self._passed() and _has_norms(here):
            from orbitbench.user_models.plain.kinks import best_subgradient  # SciPy is slow to import

            self.reduced, self._kink_gap = best_subgradient(self)
            self.residuals = self._measure()

    def _passed(self) -> bool:
        return all(residual.passed for residual in self.residuals)

    def _weigh(self, slopes: Vector, bends: Vector | float) -> None:
        """Set the scale of the objective, and of each entry of the gradient."""
        sizes = self.here.sizes
        self.scale = max(float((np.maximum(slopes, bends) * sizes).max()), 1e-300)
        share = min(1.0, max(self.scale, float((bends * sizes).max()) / STEP))
        self.scale = max(self.scale, share)
        # Large multipliers that cancel must not widen the tolerance without limit.
        pulls = np.minimum(self._pulls, 100 * self.scale / sizes)
        self.gradient_scales = slopes + bends + pulls + max(share, 1e-3 * self.scale) / sizes

    def _weigh_with_curvature(self) -> None:
        """At a free minimum the gradient is no scale, but its change is. The gentler side counts."""
        here = self.here
        changes = [np.abs(n.gradient - np.nan_to_num(here.gradient)) for n in here.neighbors]
        moved = [np.where(n.x == here.x, np.nan, c) for n, c in zip(here.neighbors, changes, strict=True)]
        slopes, bends = magnitude(here.gradient), magnitude(np.fmin(*moved))
        self._weigh(slopes if slopes.any() or bends.any() else 1 / here.sizes, bends)

    def _measure(self) -> list[Residual]:
        here, program, multipliers = self.here, self.here.program, self.multipliers
        held = self.bound_multipliers
        if held is None:  # then a bound takes what is left of the gradient, if it is near
            held = np.where(_slack(self.reduced, here.x, program.lower, program.upper) < here.sizes, self.reduced, 0)
        row_slack = _slack(multipliers, here.g, program.constraint_lower, program.constraint_upper)
        row_reach = here.by_row(here.steepness * here.sizes[here.columns])
        # A multiplier is measured by its effect over the slack, and at most over what the variables can move.
        rows = np.abs(multipliers) / self.scale * np.where(row_slack < np.inf, row_slack, np.maximum(row_reach, here.limits))
        rows = np.minimum(rows, np.abs(multipliers) / self.scale * np.where(row_reach > 0, 100 * row_reach, np.inf))
        slack = _slack(held, here.x, program.lower, program.upper)
        columns = np.abs(held) * np.minimum(slack / here.sizes, 1) / self.gradient_scales
        effects = np.concatenate([np.where(multipliers == 0, 0, rows), columns])
        wrong_side = np.concatenate([row_slack, slack]) == np.inf
        stationarity = np.abs(self.reduced - held) / self.gradient_scales
        complementarity = effects.max(where=~wrong_side, initial=self._kink_gap / self.scale)
        return [
            Residual("stationarity", float(stationarity.max()), TOLERANCE),
            Residual("dual signs", float(effects.max(where=wrong_side, initial=0)), TOLERANCE),
            Residual("complementarity", float(complementarity), TOLERANCE),
        ]

    def bound(self) -> float | None:
        """The least value over the box of the Lagrangian's tangent, which lies under a convex program's optimum.

        None where the tangent falls without end by more than rounding.
        """
        here, program, multipliers = self.here, self.here.program, self.multipliers
        sides = np.where(multipliers > 0, program.constraint_lower, program.constraint_upper)
        if np.isinf(sides[multipliers != 0]).any():  # wrong signs, if only by rounding, are left out
            return Optimality(here, np.where(np.isinf(sides), 0, multipliers), self.bound_multipliers).bound()
        room = np.abs(here.x - np.where(self.reduced > 0, program.lower, program.upper))
        negligible = np.abs(self.reduced) <= ROUNDING * self.gradient_scales
        fall = np.abs(self.reduced) @ np.where(negligible, np.minimum(room, here.sizes), room)
        value = here.f.sum() - multipliers @ np.where(multipliers == 0, 0, here.g - sides) - fall - self._kink_gap
        return float(value) if np.isfinite(value) else None


def _slack(multipliers: Vector, values: Vector, lower: Vector, upper: Vector) -> Vector:
    """The distance to the bound that each multiplier's sign calls active."""
    return np.maximum(np.where(multipliers > 0, values - lower, upper - values), 0)


def _has_norms(here: Slopes) -> bool:
    lifted = here.program.lifted
    return lifted is not None and not lifted.norms.is_empty() and here.program.kind == "conic"
