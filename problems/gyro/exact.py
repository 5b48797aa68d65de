"""The global optima of the simplified model, where theory gives them.

Seen from a frame that turns about zeta at unit rate, the body turns at unit rate about an axis of its choice.
The conditions for meeting the target are solved here for tan(tau / 2), in forms free of cancellation.
"""

import math

import numpy as np

from orbitbench.problems.gyro.instance import SAME_RAD, Gyro
from orbitbench.problems.mechanics.rigid_body import conjugate, multiply
from orbitbench.problems.mechanics.vectors import Floats

ROUNDING_RAD = SAME_RAD / 50  # a few units in the last place of a full turn


def least_tau(gyro: Gyro) -> float | None:
    """The least duration in units of A / L, or None where it is not known."""
    if not (gyro.papers_case or (gyro.spherical and not gyro.full)):
        return None
    if gyro.starts_on_target:
        return 0.0
    return _axis_tau(gyro) if gyro.papers_case else _attitude_tau(gyro)


def extremal(theta0: float, n: float, sign: int, tau: Floats) -> tuple[Floats, Floats]:
    """psi - psi0 and theta along the paper's extremal [2.5], on which theta sets out with this sign."""
    east = n / math.sin(theta0) if n else 0.0
    south = sign * math.sqrt(max(1 - east**2, 0.0))
    x = math.sin(theta0) * np.cos(tau) + south * math.cos(theta0) * np.sin(tau)
    y = east * np.sin(tau)
    z = math.cos(theta0) * np.cos(tau) - south * math.sin(theta0) * np.sin(tau)
    return tau + np.unwrap(np.arctan2(y, x)), np.arctan2(np.hypot(x, y), z)


def _axis_tau(gyro: Gyro) -> float:
    """cos tau = cos theta0 cos theta1 + sin theta0 sin theta1 cos(dpsi - tau), as a t^2 + 2 b t = c."""
    (psi0, theta0, _), (psi1, theta1, _) = gyro.start_deg.radians, gyro.end_deg.radians
    dpsi = _drop_rounding(math.remainder(psi1 - psi0, math.tau))
    sines = math.sin(theta0) * math.sin(theta1)
    across = sines * math.sin(dpsi / 2) ** 2
    a = across + math.cos((theta0 + theta1) / 2) ** 2
    b = sines * math.sin(dpsi) / 2
    c = across + math.sin((theta1 - theta0) / 2) ** 2
    root = math.sqrt(b * b + a * c)
    return 2 * (math.atan2(c, root + b) if b >= 0 else math.atan2(root - b, a))


def _attitude_tau(gyro: Gyro) -> float:
    """angle(R1^T Rz(tau) R0) = tau, as |w + z t| = 1 for the quaternion of R1 R0^T."""
    w, x, y, z = multiply(gyro.end_deg.quaternion, conjugate(gyro.start_deg.quaternion))
    w, z = abs(w), _drop_rounding(z if w >= 0 else -z)
    return 2 * (math.atan2((x * x + y * y + z * z) / (1 + w), z) if z > 0 else math.atan2(1 + w, -z))


def _drop_rounding(angle: float) -> float:
    """Rounding must not decide whether a tiny turn goes with the drift or against it."""
    return angle if abs(angle) > ROUNDING_RAD else 0.0
