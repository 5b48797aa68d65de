"""How a two-body orbit answers a change of velocity: one block of the state transition matrix."""

from math import factorial

import numpy as np

from orbitbench.problems.mechanics.vectors import Floats


def position_by_velocity(r0: Floats, v0: Floats, r: Floats, v: Floats, duration: Floats, mu: float) -> Floats:
    """d r / d v0, for each state (r0, v0) that coasts to (r, v) in its `duration`, on any conic.

    Battin's closed form in universal variables (1999, section 9.7). Nothing is singular at 180 degrees.
    """
    root_mu, radius = np.sqrt(mu), np.linalg.norm(r0, axis=-1)
    alpha = 2 / radius - np.vecdot(v0, v0) / mu
    chi = alpha * root_mu * duration + (np.vecdot(r, v) - np.vecdot(r0, v0)) / root_mu
    z = alpha * chi**2
    c4, c5 = _stumpff(z)
    u2, u3, u4, u5 = chi**2 * (1 / 2 - z * c4), chi**3 * (1 / 6 - z * c5), chi**4 * c4, chi**5 * c5
    secular = (3 * u5 - chi * u4) / root_mu - duration * u2
    by_v0 = (u2[..., None] * (r - r0) + secular[..., None] * v) / mu
    by_r0 = -u2[..., None] * (v - v0) / mu
    return (
        by_v0[..., :, None] * v0[..., None, :]
        + by_r0[..., :, None] * r0[..., None, :]
        + (duration - u3 / root_mu)[..., None, None] * np.eye(3)
    )


def _stumpff(z: Floats) -> tuple[Floats, Floats]:
    """Stumpff's c4 and c5: by their series near zero, where the closed forms cancel."""
    near = np.abs(z) < 1
    far = np.where(near, 1.0, z)
    root = np.sqrt(far.astype(complex))
    closed = (np.cos(root).real - 1 + far / 2) / far**2, ((np.sin(root) / root).real - 1 + far / 6) / far**2
    series = (np.polyval([1 / factorial(n + 2 * k) for k in range(8, -1, -1)], -z) for n in (4, 5))
    c4, c5 = (np.where(near, small, large) for small, large in zip(series, closed, strict=True))
    return c4, c5
