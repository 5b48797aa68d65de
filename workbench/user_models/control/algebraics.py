"""The checker's own algebraic variables. A solution's values only say which root is meant."""

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.numerics.magnitudes import Magnitudes, finite
from orbitbench.modeling.control.problem import ControlProblem, Equations, Points, per_equations, split
from orbitbench.modeling.program import Vector

NEWTON_STEPS = 3  # from the loosest tolerance, these reach rounding
SINGULAR = 1e-10  # the least singular value of a Jacobian whose rows are of unit size
MOST_SENSITIVE = 100  # times its own size: the most that the states' sizes may add to a variable's magnitude


class HigherIndexError(Exception):
    """The equations do not determine the algebraic variables somewhere along a solution."""


@per_equations
def _solved_controls(equations: Equations) -> ca.SX:
    """The controls, with the algebraic variables after Newton's method has started from them."""
    columns = equations.algebraic_controls.tolist()
    z = equations.u[columns, 0]
    residuals = equations.path[equations.algebraic_rows.tolist(), 0]
    slopes = ca.jacobian(residuals, z)
    # Symbolic elimination cannot choose its pivots by size, but the orthogonal one needs none.
    step = z - (residuals / slopes if z.is_scalar() else ca.solve(ca.densify(slopes), residuals))
    is_linear = slopes.is_smooth() and not ca.depends_on(slopes, z)  # then one step finds the root
    root = step
    for _ in range(0 if is_linear else NEWTON_STEPS - 1):
        root = ca.substitute(step, z, root)
    controls = ca.SX(equations.u)
    controls[columns, 0] = root
    return controls


@per_equations
def _evaluate_solved_controls(equations: Equations) -> Batch:
    return Batch(
        [equations.t, equations.x, equations.u, equations.k, equations.p], _solved_controls(equations)
    )


def with_solved_algebraics(equations: Equations, expression: ca.SX) -> ca.SX:
    """An expression in which each algebraic variable stands for the root of the equations that is near it."""
    if not equations.algebraics:
        return expression
    return ca.substitute(expression, equations.u, _solved_controls(equations))


def solve_algebraics(problem: ControlProblem, points: Points) -> Vector:
    """The controls at these points, with the algebraic variables moved to the roots of the equations."""
    if not problem.equations.algebraics:
        return points.u
    t, x, u, k = points
    return _evaluate_solved_controls(problem.equations)(t[:, None], x, u, k, problem.parameters)[..., 0]


def require_index_one(problem: ControlProblem, points: Points) -> None:
    """Raise `HigherIndexError` if the equations' Jacobian by the algebraic variables is ever singular."""
    equations = problem.equations
    if not equations.algebraics:
        return
    slopes = finite(problem.path_slopes(*points))[:, equations.algebraic_rows]
    slopes = slopes[..., equations.nx + equations.algebraic_controls]
    for axes in (0, 1), (0, 2):  # units must not matter
        sizes = abs(slopes).max(axis=axes, keepdims=True)
        slopes = slopes / np.where(sizes > 0, sizes, 1.0)
    least = np.linalg.svd(slopes, compute_uv=False)[:, -1]
    if least.min() < SINGULAR:
        raise HigherIndexError(
            f"The equations of '{equations.name}' have a singular Jacobian by the algebraic variables at "
            f"{points.t[least.argmin()]:.6g} after its start, so they are of a higher index than 1 there."
        )


def measure_algebraics(
    problem: ControlProblem, points: Points, claimed: Vector, sizes: Magnitudes
) -> dict[str, Vector]:
    """How far the solution's algebraic variables are from the checker's, by the names of their residuals.

    Each distance is relative to the variable's magnitude, which is raised to what the states' magnitudes
    make of it through the equations.
    """
    equations = problem.equations
    if not equations.algebraics:
        return {}
    columns = equations.algebraic_controls
    slopes = finite(problem.path_slopes(*points))[:, equations.algebraic_rows]
    own = slopes[..., equations.nx + columns]
    inverse = finite(1 / own) if columns.size == 1 else np.linalg.pinv(own)  # the same, but quicker
    by_states = inverse @ slopes[..., : equations.nx]
    magnitudes = sizes.u.copy()
    inherited = (abs(by_states) @ sizes.x).max(axis=0)
    magnitudes[columns] = inherited.clip(sizes.u[columns], MOST_SENSITIVE * sizes.u[columns])
    distances = np.fmin(abs(points.u - claimed), np.inf)  # NaN counts as infinite
    errors = split(equations.controls, distances.max(axis=0) / magnitudes)
    return {f"algebraic variable '{name}'": errors[name] for name in equations.algebraics}
