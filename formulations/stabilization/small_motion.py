"""The linear equations of an Earth-pointing body: the paper's (2.3) and (4.4), derived afresh."""

from typing import Any

import casadi as ca


def small_motion(moments: Any, n: float, damping: Any = 0, *, gravity: bool = True) -> tuple[Any, Any]:
    """A and B of x' = A x + B torque, for x = (roll, pitch, yaw and their rates)."""
    ix, iy, iz = moments
    k, g = n * (ix - iy + iz), 3 * gravity
    stiffness = n**2 * ca.diag(ca.vertcat((1 + g) * (iy - iz), g * (ix - iz), iy - ix))
    coupling = k * ca.sparsify(ca.DM([[0, 0, -1], [0, 0, 0], [1, 0, 0]])) + damping * ca.DM.eye(3)
    inverse, nothing = ca.diag(1 / ca.vertcat(ix, iy, iz)), ca.DM(3, 3)
    a = ca.blockcat(nothing, ca.DM.eye(3), -inverse @ stiffness, -inverse @ coupling)
    return a, ca.vertcat(nothing, inverse)


def libration_frequencies(moments: Any, n: float) -> tuple[float, float, float]:
    """Pitch, then the faster and the slower mode of roll and yaw."""
    ix, iy, iz = moments
    kx, kz = (iy - iz) / ix, (iy - ix) / iz
    half_sum, product = (1 + 3 * kx + kx * kz) / 2, 4 * kx * kz
    faster = half_sum + (half_sum**2 - product) ** 0.5
    return n * (3 * (ix - iz) / iy) ** 0.5, n * faster**0.5, n * (product / faster) ** 0.5
