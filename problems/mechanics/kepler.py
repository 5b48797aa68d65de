"""Two-body propagation on any conic, in universal variables."""

from math import asinh, cos, cosh, inf, isfinite, nan, pi, sin, sinh, sqrt

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.problems.mechanics.kernels import kernel, norm, over_batch, part, put, row
from orbitbench.problems.mechanics.vectors import Floats, Triple, blend, dot

ROUNDING = 1e-15
MAX_ITERATIONS = 200  # enough for bisection alone


def propagate(r: ArrayLike, v: ArrayLike, time: ArrayLike, mu: float) -> tuple[Floats, Floats]:
    """Position and velocity after `time`, which may be negative. Vectors (..., 3) and times broadcast."""
    return over_batch(_rows, (r, v), time, float(mu))


@part
def _propagate_one(r: Triple, v: Triple, time: float, mu: float) -> tuple[Triple, Triple]:
    root_mu, radius = sqrt(mu), norm(r)
    alpha = 2 / radius - dot(v, v) / mu
    sigma = dot(r, v) / root_mu
    tau = root_mu * time
    if not isfinite(alpha + tau):
        return (nan, nan, nan), (nan, nan, nan)
    chi = tau / radius
    if alpha > 0:
        period = 2 * pi / (alpha * sqrt(alpha))
        if abs(tau) > period / 2:
            tau -= period * np.rint(tau / period)
        chi = tau * alpha
    elif alpha < 0:
        chi = asinh(chi * sqrt(-alpha)) / sqrt(-alpha)
    # Kepler's equation rises with chi, so each of Laguerre's steps narrows a bracket.
    low, high = (0.0, inf) if tau >= 0 else (-inf, 0.0)
    for _ in range(MAX_ITERATIONS):
        u0, u1, u2, u3 = _universal(chi, alpha)
        error = radius * u1 + sigma * u2 + u3 - tau
        distance = radius * u0 + sigma * u1 + u2
        bend = sigma * u0 + (1 - alpha * radius) * u1
        if error < 0 or (not isfinite(error) and chi < 0):
            low = chi
        else:
            high = chi
        step = 5 * error / (distance + sqrt(abs(16 * distance * distance - 20 * error * bend)))
        if abs(step) <= ROUNDING * abs(chi) or high - low <= ROUNDING * abs(chi):
            break
        chi = chi - step if low < chi - step < high else (low + high) / 2
    position = blend(1 - u2 / radius, r, (radius * u1 + sigma * u2) / root_mu, v)
    return position, blend(-root_mu * u1 / (distance * radius), r, 1 - u2 / distance, v)


@part
def _universal(chi: float, alpha: float) -> tuple[float, float, float, float]:
    """Battin's functions U0 to U3."""
    z = alpha * chi * chi
    if abs(z) < 1:
        c2 = c3 = 1.0
        for k in range(20, 2, -2):
            c2, c3 = 1 - z * c2 / (k * (k - 1)), 1 - z * c3 / (k * (k + 1))
        u2, u3 = chi * chi * c2 / 2, chi * chi * chi * c3 / 6
        return 1 - alpha * u2, chi - alpha * u3, u2, u3
    root = sqrt(abs(alpha))
    u0, u1 = (cos(root * chi), sin(root * chi)) if alpha > 0 else (cosh(root * chi), sinh(root * chi))
    return u0, u1 / root, (1 - u0) / alpha, (chi - u1 / root) / alpha


@kernel
def _rows(r: Floats, v: Floats, time: Floats, mu: float, positions: Floats, velocities: Floats) -> None:
    for i in range(len(time)):
        position, velocity = _propagate_one(row(r, i), row(v, i), time[i], mu)
        put(positions, i, position)
        put(velocities, i, velocity)
