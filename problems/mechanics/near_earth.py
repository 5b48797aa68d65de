"""The Earth as the attitude problems see it: a sphere, with Ivanova and Khoroshilov's constants."""

from typing import Annotated, Any

from pydantic import Field

from orbitbench.problems.mechanics.rigid_body import transform
from orbitbench.problems.mechanics.vectors import Triple, cross

GRAVITY_KM3_S2 = 398600.0
RADIUS_KM = 6371.0
ROTATION_RAD_S = 7.29211e-5

Altitude = Annotated[float, Field(ge=100, le=100_000)]


def orbital_rate(altitude_km: float) -> float:
    """The angular rate of a circular orbit, in rad/s."""
    return float((GRAVITY_KM3_S2 / (RADIUS_KM + altitude_km) ** 3) ** 0.5)


def gravity_gradient_torque(inertia: Any, vertical: Any, rate: float) -> Triple:
    """3 n^2 k x J k on a circular orbit of rate n, for the unit vertical k in body axes."""
    x, y, z = cross(vertical, transform(inertia, vertical))
    return 3 * rate**2 * x, 3 * rate**2 * y, 3 * rate**2 * z
