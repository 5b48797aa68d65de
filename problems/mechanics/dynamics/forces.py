"""Accelerations f(t, r, v) in km/s^2, of CasADi symbols, and the bodies that cause them."""

from typing import Any, NamedTuple

from orbitbench.problems.mechanics.ephemeris import MU_SUN_KM3_S2, PLANETS

SAME_GRAVITY = 0.02  # models differ by less: the Moon adds 1.2% to the Earth's, and Venus has 18% less


class Body(NamedTuple):
    """A sphere that no flight may enter. Its center is at rest on the x axis."""

    name: str
    mu_km3_s2: float
    radius_km: float
    x_km: float = 0.0


BODIES = {
    "sun": Body("the Sun", MU_SUN_KM3_S2, 695700.0),
    "moon": Body("the Moon", 4902.800066, 1737.4),
    **{
        name: Body("the Earth" if name == "earth" else name.title(), planet.mu_km3_s2, planet.radius_km)
        for name, planet in PLANETS.items()
    },
}


def identify_body(mu_km3_s2: float) -> str | None:
    """The key in `BODIES` of the one that has this gravity, if any has."""
    matches = (name for name, body in BODIES.items() if abs(mu_km3_s2 / body.mu_km3_s2 - 1) < SAME_GRAVITY)
    return next(matches, None)


def point_mass(r: Any, mu_km3_s2: float) -> Any:
    square = r.T @ r
    return -mu_km3_s2 / (square * square**0.5) * r


def oblate_body(r: Any, mu_km3_s2: float, j2: float, radius_km: float) -> Any:
    """A point mass and the second zonal harmonic, with z along the pole."""
    square = r.T @ r
    central = point_mass(r, mu_km3_s2)
    bulge = 1.5 * j2 * radius_km**2 / square
    acceleration = central * (1 + bulge * (1 - 5 * r[2] ** 2 / square))
    acceleration[2] += 2 * bulge * central[2]
    return acceleration


def primaries(mass_ratio: float, length_km: float, time_unit_s: float) -> tuple[Body, Body]:
    """The two point masses of a circular restricted three-body problem."""
    total = length_km**3 / time_unit_s**2
    return (
        Body("the larger body", (1 - mass_ratio) * total, 0.0, -mass_ratio * length_km),
        Body("the smaller body", mass_ratio * total, 0.0, (1 - mass_ratio) * length_km),
    )


def three_body(r: Any, v: Any, bodies: tuple[Body, Body], time_unit_s: float) -> Any:
    """On axes that turn with both bodies about their barycenter, one radian in `time_unit_s`."""
    rate = 1 / time_unit_s
    larger, smaller = (point_mass(r - [body.x_km, 0, 0], body.mu_km3_s2) for body in bodies)
    acceleration = larger + smaller
    acceleration[0] += rate**2 * r[0] + 2 * rate * v[1]
    acceleration[1] += rate**2 * r[1] - 2 * rate * v[0]
    return acceleration
