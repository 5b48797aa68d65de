"""The linear equations of an Earth-pointing body: the paper's (2.3) and (4.4), derived afresh."""

from typing import Any

import casadi as ca


def small_motion(moments: Any, n: float, damping: Any = 0, *, gravity: bool = True) -> tuple[Any, Any]:
    """A and B of x' = A x + B torque, for x = (roll, pitch, yaw and their rates).

    Args:
        moments: Ix, Iy and Iz, as numbers or symbols.
        n: The orbital rate.
        damping: The torque against each unit of rate, on every axis.
        gravity: Whether the gravity gradient acts.
    """
    ix, iy, iz = moments
    k = n * (ix - iy + iz)
    g = 3 * gravity
    stiffness = n**2 * ca.diag(ca.vertcat((1 + g) * (iy - iz), g * (ix - iz), iy - ix))
    gyroscopic = k * ca.sparsify(ca.DM([[0, 0, -1], [0, 0, 0], [1, 0, 0]]))
    resistance = gyroscopic + damping * ca.DM.eye(3)
    inverse = ca.diag(1 / ca.vertcat(ix, iy, iz))
    zeros = ca.DM(3, 3)
    a = ca.blockcat(zeros, ca.DM.eye(3), -inverse @ stiffness, -inverse @ resistance)
    return a, ca.vertcat(zeros, inverse)


def libration_frequencies(moments: Any, n: float) -> tuple[float, float, float]:
    """In rad/s for Iy >= Ix > Iz: pitch, then the faster and the slower mode of roll and yaw."""
    ix, iy, iz = moments
    pitch = 3 * (ix - iz) / iy
    kx = (iy - iz) / ix
    kz = (iy - ix) / iz
    half_sum = (1 + 3 * kx + kx * kz) / 2
    product = 4 * kx * kz
    faster = half_sum + (half_sum**2 - product) ** 0.5
    return n * pitch**0.5, n * faster**0.5, n * (product / faster) ** 0.5
