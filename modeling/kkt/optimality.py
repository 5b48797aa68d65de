"""The first-order conditions of optimality."""

import numpy as np

from orbitbench.modeling.errors import Residual
from orbitbench.modeling.kkt.sizes import magnitude
from orbitbench.modeling.kkt.slopes import STEP, Slopes
from orbitbench.modeling.program import Vector

TOLERANCE = 1e-5
BEYOND_DOUBT = 1e-9  # a stationarity that needs no look at the curvature
TINY = 1e-300


class Optimality:
    """Multipliers are derivatives of the least f by the active bound: positive at a lower one.

    Errors are relative to the objective's `scale`, the most that one variable moves it over its own size.
    `reduced` is the Lagrangian's gradient without the bounds. At a kink it is the slope of a plane that
    lies `kink_gap` under the Lagrangian.
    """

    def __init__(self, here: Slopes, multipliers: Vector, bound_multipliers: Vector | None) -> None:
        self.here, self.multipliers, self.bound_multipliers = here, multipliers, bound_multipliers
        pulls = self.pulls_at(here)
        self.reduced, self.kink_gap = here.gradient - here.by_column(pulls), 0.0
        self._slopes, self._pulls = magnitude(here.gradient), here.by_column(magnitude(pulls))
        self._weigh(self._slopes, 0.0)
        self.residuals = self._measure()
        if self._passed() and self.residuals[0].value <= BEYOND_DOUBT:
            return
        self._weigh_with_curvature()
        self.residuals = self._measure()
        if self._passed():
            self.residuals.append(Residual("descent left", self._descent_left(), TOLERANCE))
            return
        from orbitbench.modeling.kkt.kinks import best_subgradient  # SciPy is slow to import

        self.reduced, self.kink_gap = best_subgradient(self)
        self.residuals = self._measure()

    def pulls_at(self, point: Slopes) -> Vector:
        """Each entry of the Jacobian times its row's multiplier, even where an idle row has no slope."""
        weights = self.multipliers[point.rows]
        return np.where(weights, point.entries * weights, 0.0)

    def unbalanced(self, reduced: Vector) -> Vector:
        """What is left of a gradient once the bounds have taken their part."""
        if self.bound_multipliers is not None:
            return reduced - self.bound_multipliers
        here = self.here
        near = _slack(reduced, here.x, here.program.lower, here.program.upper) < here.sizes
        return np.where(near, 0.0, reduced)

    def descents(self) -> Vector:
        """What a Newton step would gain in each variable whose slope nothing opposes.

        This finds a variable that is far from its optimum, in units where its slope only looks small.
        """
        here, left = self.here, np.abs(self.unbalanced(self.reduced))
        curvature = np.fmax(*(np.abs((n.gradient - here.gradient) / (n.x - here.x)) for n in here.neighbors))
        steps = magnitude(left / curvature)
        counted = (left > 0.5 * (self._slopes + self._pulls)) & (steps > TOLERANCE * np.abs(here.x))
        return np.where(counted, left * steps / 2, 0.0)

    def _descent_left(self) -> float:
        return float(self.descents().max()) / max(abs(float(self.here.f.sum())), min(1.0, self.scale))

    def _passed(self) -> bool:
        return all(residual.passed for residual in self.residuals)

    def _weigh(self, slopes: Vector, least_scale: float) -> None:
        """Set the scale of the objective, and of each entry of the gradient."""
        sizes = self.here.sizes
        self.scale = scale = max(float((slopes * sizes).max()), least_scale, TINY)
        # Large multipliers that cancel must not widen the tolerance without limit.
        pulls = np.minimum(self._pulls, 100 * scale / sizes)
        self.gradient_scales = slopes + pulls + max(min(1.0, scale), 1e-3 * scale) / sizes

    def _weigh_with_curvature(self) -> None:
        """At a free minimum the gradient is no scale, but its change is. The gentler side counts."""
        here = self.here
        gradient = np.nan_to_num(here.gradient)
        changes = (np.where(n.x == here.x, np.nan, np.abs(n.gradient - gradient)) for n in here.neighbors)
        bends = magnitude(np.fmin(*changes))
        is_flat = not (bends.any() or self._slopes.any())
        self._weigh(self._slopes, 1.0 if is_flat else min(1.0, float((bends * here.sizes).max()) / STEP))
        self.gradient_scales += bends

    def _measure(self) -> list[Residual]:
        """A multiplier counts by its effect over its slack, up to what the variables can move."""
        here, program, multipliers = self.here, self.here.program, self.multipliers
        left = self.unbalanced(self.reduced)
        held = self.reduced - left if self.bound_multipliers is None else self.bound_multipliers
        row_slack = _slack(multipliers, here.g, program.constraint_lower, program.constraint_upper)
        slack = _slack(held, here.x, program.lower, program.upper)
        spans = np.where(here.reach, here.reach, np.abs(here.g))
        rows = np.abs(multipliers) * np.minimum(row_slack, np.where(row_slack < np.inf, 100, 1) * spans)
        columns = np.abs(held) * np.minimum(slack / here.sizes, 1) / self.gradient_scales
        effects = np.concatenate([rows / self.scale, columns])
        has_side = np.concatenate([row_slack, slack]) < np.inf
        complementarity = effects.max(where=has_side, initial=self.kink_gap / self.scale)
        return [
            Residual("stationarity", float((np.abs(left) / self.gradient_scales).max()), TOLERANCE),
            Residual("dual signs", float(effects.max(where=~has_side, initial=0)), TOLERANCE),
            Residual("complementarity", float(complementarity), TOLERANCE),
        ]


def _slack(multipliers: Vector, values: Vector, lower: Vector, upper: Vector) -> Vector:
    """The distance to the bound that each multiplier's sign calls active, from either side of it."""
    return np.abs(values - np.where(multipliers > 0, lower, upper))
