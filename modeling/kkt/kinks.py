"""Stationarity at a kink, as of fabs or fmax, where any mean of the slopes around it may serve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import casadi as ca
import numpy as np
from scipy.optimize import nnls

from orbitbench.modeling.kkt.vanishing_norms import norm_subgradient
from orbitbench.modeling.program import Symbolic, Vector

if TYPE_CHECKING:
    from orbitbench.modeling.kkt.optimality import Optimality

KINKS = {ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX, ca.OP_IF_ELSE_ZERO, ca.OP_COPYSIGN, ca.OP_SQRT, ca.OP_HYPOT}
RADIUS = 1e-6  # within which slopes are sampled, as a share of each variable's size
MOST_SAMPLES, MOST_OPERATIONS = 100, 100_000


def best_subgradient(optimality: Optimality) -> tuple[Vector, float]:
    """The Lagrangian's slope nearest to stationary, and how far its plane lies under the Lagrangian."""
    program = optimality.here.program
    if program.lifted is not None and not program.lifted.norms.is_empty() and program.kind == "conic":
        return norm_subgradient(optimality)
    return _sampled(optimality) if _has_kinks(program.symbolic) else optimality.reduced, 0.0


def _has_kinks(body: Symbolic) -> bool:
    function = body.function
    if not function.is_a("SXFunction") or function.n_instructions() > MOST_OPERATIONS:
        return False
    return any(function.instruction_id(step) in KINKS for step in range(function.n_instructions()))


def _sampled(optimality: Optimality) -> Vector:
    """Wolfe's method: step against the least mean so far, and add the slope that is found there."""
    here, scales = optimality.here, optimality.gradient_scales
    best, samples = optimality.reduced, []
    for _ in range(MOST_SAMPLES):
        error = np.nan_to_num(optimality.unbalanced(best) / scales, nan=1.0)
        if np.abs(error).max() < 1e-7:
            break
        step = error / scales / here.sizes
        point = here.moved(-RADIUS * here.sizes * step / np.abs(step).max())
        samples.append(point.gradient - point.by_column(optimality.pulls_at(point)))
        errors = np.column_stack([optimality.unbalanced(sample) / scales for sample in samples])
        if not np.isfinite(errors).all():
            break
        weights = nnls(np.vstack([errors, np.ones(len(samples))]), np.r_[np.zeros(best.size), 1.0])[0]
        best = weights @ np.array(samples) / weights.sum()
    return best
