"""Stationarity at a kink, as of fabs or fmax, where any mean of the slopes around it may serve."""

import casadi as ca
import numpy as np

from orbitbench.modeling.expressions.triplets import Triplets
from orbitbench.modeling.kkt.sizes import TINY
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.program import Symbolic, Vector

KINKS = {ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX, ca.OP_IF_ELSE_ZERO, ca.OP_COPYSIGN, ca.OP_SQRT, ca.OP_HYPOT}
RADIUS = 1e-6  # within which slopes are sampled and limits are active, as a share of each variable's size
MOST_SAMPLES = 100
MOST_OPERATIONS = 100_000  # of a graph that is searched for kinks
MOST_UNKNOWNS = 500  # variables and rows: the method is dense


def has_kinks(body: Symbolic) -> bool:
    """Whether the body holds an operation whose slope can jump."""
    if has_kinks not in body.cache:
        function = body.function
        is_readable = function.is_a("SXFunction") and function.n_instructions() <= MOST_OPERATIONS
        steps = range(function.n_instructions() if is_readable else 0)
        body.cache[has_kinks] = any(function.instruction_id(step) in KINKS for step in steps)
    return body.cache[has_kinks]


def is_stationary_at_kink(here: Slopes, allowed: float) -> bool:
    """Whether some mean of the slopes nearby gains under `allowed` over each variable's size.

    This is Wolfe's method (1975): step against the least mean so far, and add the slopes found there.
    """
    from scipy.optimize import nnls  # slow to import

    size = here.x.size
    gradients: list[Vector] = []
    normals = np.empty((0, size))
    left = np.cos(np.arange(size))
    for _ in range(MOST_SAMPLES):
        step = -RADIUS * here.sizes * left / np.abs(left).max()
        there = here.moved(step)
        gradients.append(there.gradient * here.sizes)
        normals = np.unique(np.vstack([normals, _active_normals(here, there)]), axis=0)
        unit = max(np.abs(gradients).max(), TINY)
        slopes = np.vstack([np.array(gradients) / unit, -normals]).T
        if not np.isfinite(slopes).all():
            return False
        is_gradient = np.arange(slopes.shape[1]) < len(gradients)
        try:
            weights, _ = nnls(np.vstack([slopes, is_gradient]), np.r_[np.zeros(size), 1.0])
        except RuntimeError:  # it did not converge
            return False
        left = unit * slopes @ weights / weights[is_gradient].sum()
        if np.abs(left).max() <= allowed:
            return True
    return False


def _active_normals(here: Slopes, there: Slopes) -> Vector:
    """The inward normals, at a sample, of the rows and bounds that are active at the point."""
    program, size = here.program, here.x.size
    jacobian = Triplets(there.rows, there.columns, np.nan_to_num(there.entries), (here.g.size, size)).dense()
    normals = np.vstack([jacobian, np.eye(size)]) * here.sizes
    spans = np.abs(normals).sum(axis=1)
    values = np.r_[here.g, here.x]
    at_lower = values - np.r_[program.constraint_lower, program.lower] <= RADIUS * spans
    at_upper = np.r_[program.constraint_upper, program.upper] - values <= RADIUS * spans
    normals /= np.maximum(spans, TINY)[:, None]
    return np.vstack([normals[at_lower], -normals[at_upper]])
