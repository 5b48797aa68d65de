"""The limits as the checker sees them: on the flight through a point, and along rays of the aiming plane.

Times (b^2 + a^2)^2, every limit is a polynomial of at most fourth degree in the aiming vector b. So the
points at which a ray meets it are roots, and no band or hole is too thin for a ray that crosses it.
"""

from typing import Any, NamedTuple

import numpy as np

from orbitbench.problems.lunar_flyby.schema import EARTH, MOON_RADIUS_KM, LunarFlyby
from orbitbench.problems.mechanics.vectors import Floats

MU = EARTH.mu_km3_s2
SAMPLES = np.array([-1, -0.5, 0, 0.5, 1])  # along a ray, to fix a quartic
TO_COEFFICIENTS = np.linalg.inv(np.vander(SAMPLES, increasing=True))


class Flyby(NamedTuple):
    """What follows from an aim point. The speeds are geocentric, just after the flyby."""

    flyby_altitude_km: Any
    perigee_altitude_km: Any
    excess_speed_km_s: Any  # over that of escape
    north_speed_km_s: Any  # across the line to the Earth


def leaving_velocity(instance: LunarFlyby, aim: Any) -> Floats:
    """The geocentric velocity after the flyby, with its components on a last axis."""
    encounter = instance.encounter
    along, t, r = encounter.axes
    b = np.asarray(aim)[..., None]
    deflection = 2 * np.arctan2(encounter.semi_axis_km, abs(b))
    outward = np.cos(np.angle(b)) * t + np.sin(np.angle(b)) * r
    direction = np.cos(deflection) * along - np.sin(deflection) * outward
    return encounter.moon_km_s + encounter.speed_km_s * direction


def fly(instance: LunarFlyby, aim: Any) -> Flyby:
    """The flight through one aim point, or an array of them, from the elements of its orbit."""
    encounter, velocity = instance.encounter, leaving_velocity(instance, aim)
    up = np.array(encounter.moon_km) / encounter.distance_km
    momentum = np.cross(encounter.moon_km, velocity)
    eccentricity = np.linalg.norm(np.cross(velocity, momentum) / MU - up, axis=-1)
    a = encounter.semi_axis_km
    return Flyby(
        np.hypot(a, abs(aim)) - a - MOON_RADIUS_KM,
        (momentum**2).sum(axis=-1) / MU / (1 + eccentricity) - EARTH.radius_km,
        np.linalg.norm(velocity, axis=-1) - np.sqrt(2 * MU / encounter.distance_km),
        velocity @ _north(instance),
    )


def margins(instance: LunarFlyby, aim: Any) -> Floats:
    """One row a limit, not negative where it is met. Each is the quartic over (b^2 + a^2)^2."""
    nearest, farthest = instance.ring_km
    weight = abs(aim) ** 2 + instance.encounter.semi_axis_km**2
    ring = [(abs(aim) ** 2 - nearest**2) / weight, (farthest**2 - abs(aim) ** 2) / weight]
    returning, _ = return_margins(instance, leaving_velocity(instance, aim))
    return np.array([*ring, *returning])


def return_margins(instance: LunarFlyby, velocity: Floats) -> tuple[Floats, Floats]:
    """The limits on the return, as at most quadratic functions of the velocity.

    Returns:
        One row a limit, not negative where it is met; and for each a bound on its slope by the velocity.
    """
    encounter, (lowest, highest) = instance.encounter, instance.perigee_radii_km
    distance = encounter.distance_km
    fastest = np.linalg.norm(encounter.moon_km_s) + encounter.speed_km_s
    speed_squared = (velocity**2).sum(axis=-1)
    across_squared = speed_squared - (velocity @ encounter.moon_km / distance) ** 2

    def stays_above(radius: float) -> Floats:
        """The orbit's angular momentum is too much for its energy to bring it down to this radius."""
        speed_there_squared = speed_squared + 2 * MU * (1 / radius - 1 / distance)
        return across_squared - (radius / distance) ** 2 * speed_there_squared

    rows = [2 * MU / distance - speed_squared]
    # No perigee is higher than the Moon.
    rows.append(stays_above(lowest) if lowest <= distance else np.full_like(speed_squared, -np.inf))
    if highest < distance:
        rows.append(-stays_above(highest))
    slopes = [2 * fastest] * len(rows)
    if instance.limits.northward:
        rows.append(instance.limits.northward * velocity @ _north(instance))
        slopes.append(1.0)
    return np.array(rows), np.array(slopes)


def first_crossings(instance: LunarFlyby, aim: complex, angles: Floats) -> Floats:
    """The sigmas from an admissible aim to each limit (rows), along rays at these angles on the ellipse.

    Infinite where a ray never meets the limit.
    """
    a = instance.encounter.semi_axis_km
    km_a_sigma = instance.dispersion.to_km(np.exp(1j * angles))
    unit_sigmas = np.hypot(abs(aim), a) / abs(km_a_sigma)
    points = aim + (unit_sigmas * km_a_sigma)[:, None] * SAMPLES
    quartics = (margins(instance, points) * (abs(points) ** 2 + a**2) ** 2) @ TO_COEFFICIENTS.T
    # The roots are sought in 1 / distance. The leading coefficient is then the aim's margin, which is not 0.
    companion = np.zeros((*quartics.shape[:-1], 4, 4))
    companion[..., 0, :] = -quartics[..., 1:] / quartics[..., :1]
    companion[..., 1:, :-1] = np.eye(3)
    roots = np.linalg.eigvals(companion)
    nearness = np.where(roots.imag == 0, roots.real, 0).max(axis=-1)
    return np.divide(unit_sigmas, nearness, out=np.full_like(nearness, np.inf), where=nearness > 0)


def hole_centers(instance: LunarFlyby) -> Any:
    """Aim points among which every limit has all its local minima, so that each hole holds one."""
    encounter = instance.encounter
    up = np.array(encounter.moon_km) / encounter.distance_km
    across = np.cross(np.cross(up, encounter.moon_km_s), up)
    across_speed, radial_speed = np.linalg.norm(across), up @ encounter.moon_km_s
    directions = [
        np.divide(encounter.moon_km_s, np.linalg.norm(encounter.moon_km_s)),
        _north(instance),
        -_north(instance),
    ]
    # A perigee's limit is k v_across^2 - v_radial^2, whose extremes lie in the plane of the Moon's orbit.
    # There it is a trigonometric polynomial of the angle from `up`, and these are the roots of its slope.
    for radius in instance.perigee_radii_km:
        k = (encounter.distance_km / radius) ** 2 - 1
        first, second = k * across_speed - 1j * radial_speed, -0.5j * (k + 1) * encounter.speed_km_s
        angles = np.angle(np.roots([second, first, 0, first.conjugate(), second.conjugate()]))
        directions += [np.cos(angle) * up + np.sin(angle) * across / across_speed for angle in angles]
    along, t, r = encounter.axes @ np.transpose(directions)
    deflection = np.arctan2(np.hypot(t, r), along)
    is_finite = deflection > 0
    distances = encounter.semi_axis_km / np.tan(deflection[is_finite] / 2)
    return np.append(0, -distances * np.exp(1j * np.arctan2(r, t)[is_finite]))


def _north(instance: LunarFlyby) -> Floats:
    """The unit vector that points north, square to the line from the Earth to the Moon."""
    position = instance.encounter.moon_km
    north = np.cross(np.cross(position, [0, 0, 1]), position)
    return north / np.linalg.norm(north)
