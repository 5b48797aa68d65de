"""Where a flight of unstable dynamics starts afresh. Refinement and the checker share this definition."""

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.problem import ControlProblem, Index, Points
from orbitbench.modeling.program import Vector

GROWTH = 1e3  # of an error, beyond which a flight says more of the integrator than of the answer
GROWTH_WITHIN_INTERVAL = 1e5  # the same between mesh points, where a restart would be less accurate
ROUNDING = 1e-13  # of a time
OVERFLOW = 1e50  # of an exponent, which SciPy must still be able to scale down
SMALL_EXPONENT = 0.1  # a norm up to which `TAYLOR_TERMS` give the exponential to 1e-10
TAYLOR_TERMS = 6


def find_restarts(problem: ControlProblem, points: Points, mesh: Vector) -> Index:
    """The points by which some mode has magnified an error by `GROWTH` since the last of them.

    States are most accurate at the times of the mesh, so a restart waits for one if it can.
    """
    nx = problem.equations.nx
    slopes = finite(problem.state_slopes(*points)[:, :nx])
    exponents = (slopes[1:] + slopes[:-1]) / 2 * np.diff(points.t)[:, None, None]
    if bound_growth_rates(exponents).clip(0).sum() <= np.log(GROWTH):
        return np.zeros(0, int)
    is_on_mesh = np.diff(np.searchsorted(mesh, points.t * (1 + ROUNDING))) > 0
    limits = np.where(is_on_mesh, GROWTH, GROWTH_WITHIN_INTERVAL)

    places = []
    growth = np.eye(nx)
    for place, step in enumerate(_exponentials(exponents)[:-1]):
        growth = step @ growth
        norm = _norms(growth)
        is_over = norm > limits[place]  # the norm is quick to find, and no eigenvalue exceeds it
        if not norm < np.inf or (is_over and abs(np.linalg.eigvals(growth)).max() > limits[place]):
            places.append(place + 1)
            growth = np.eye(nx)
    return np.array(places, int)


def bound_growth_rates(slopes: Vector) -> Vector:
    """Each matrix's logarithmic norm: no error grows faster, and no eigenvalue lies to its right."""
    diagonal = slopes.diagonal(axis1=-2, axis2=-1)
    return (abs(slopes).sum(axis=-1) - abs(diagonal) + diagonal).max(axis=-1)


def _norms(matrices: Vector) -> Vector:
    return abs(matrices).sum(axis=-1).max(axis=-1)


def _exponentials(exponents: Vector) -> Vector:
    """SciPy takes the matrices one by one, which is too slow for the many small ones of a fine mesh."""
    from scipy.linalg import expm  # slow to import

    identity = np.eye(exponents.shape[-1])
    result = identity + exponents / TAYLOR_TERMS
    for term in range(TAYLOR_TERMS - 1, 0, -1):
        result = identity + exponents @ result / term
    is_large = _norms(exponents) > SMALL_EXPONENT
    if is_large.any():
        result[is_large] = expm(exponents[is_large].clip(-OVERFLOW, OVERFLOW))
    return result
