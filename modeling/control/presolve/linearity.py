"""How the controls enter a model: which do so linearly, and which of those switch between their bounds."""

import casadi as ca
import numpy as np

from orbitbench.modeling.control.presolve.sampling import SAMPLES, draw_points
from orbitbench.modeling.control.problem import Equations, Index, Mask, Prepared, per_equations
from orbitbench.modeling.control.trajectory import Guess

PROBE = 0.1  # of a control's size: the step of a second difference
ROUNDING = 1e-12  # of a constraint's value


@per_equations
def linear_controls(equations: Equations) -> Mask:
    """The controls that enter the rates and integrands, and do so linearly."""
    slopes = equations.point_slopes[equations.motion_rows, equations.control_columns]
    is_linear = [not ca.depends_on(slopes[:, j], equations.u[j]) for j in range(equations.nu)]
    return equations.moving_controls & np.array(is_linear, bool)


@per_equations
def has_linear_rates(equations: Equations) -> bool:
    """Whether the dynamics are linear in the states and the controls together."""
    slopes = equations.point_slopes[: equations.nx, : equations.nx + equations.nu]
    return not ca.depends_on(slopes, ca.vertcat(equations.x, equations.u))


def find_switching_controls(problem: Prepared, guess: Guess) -> Index:
    """The controls that enter linearly, and that nothing but two bounds and flat constraints hold."""
    room = problem.control_bounds[1] - problem.control_bounds[0]
    switching = linear_controls(problem.equations) & (room > 0) & (room < np.inf) & ~problem.tied
    for j in np.flatnonzero(switching & problem.equations.path_controls.any(axis=0)).tolist():
        switching[j] = not _is_on_curve(problem, guess, j)
    return np.flatnonzero(switching)


def _is_on_curve(problem: Prepared, guess: Guess, j: int) -> bool:
    """Whether a control turns along a rounded constraint, such as |u| <= 1, instead of jumping."""
    t, x, u, k = draw_points(problem, guess.scales, np.random.default_rng(0), SAMPLES)
    step = PROBE * abs(u[:, j]).max() * np.eye(problem.equations.nu)[j]
    with np.errstate(all="ignore"):
        below, here, above = (problem.values(t, x, u + side * step, k).path for side in (-1, 0, 1))
        bend = below + above - 2 * here
    noise = ROUNDING * (abs(below) + abs(above))
    lower, upper = problem.path_bounds
    return bool(((bend > noise) & (upper < np.inf) | (bend < -noise) & (lower > -np.inf)).any())
