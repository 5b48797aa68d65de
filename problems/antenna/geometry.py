"""Where the station, the field, the wind and the Sun are: frames (2)-(5) and the vectors (6)-(9).

The paper's inertial frame has y to the North Pole and z to the vernal equinox. As in `rigid_body`, a
component may be a number, an array or a symbol.
"""

from typing import Any, NamedTuple

import numpy as np

from orbitbench.problems.mechanics.near_earth import RADIUS_KM, ROTATION_RAD_S
from orbitbench.problems.mechanics.vectors import Triple, blend, cross, dot, scale

PENUMBRA = 0.002  # The shadow's edge is about as soft as the Sun is wide.


class Sky(NamedTuple):
    """The constants of one pass. `station` and `dipole_axis` are unit vectors in the Greenwich frame."""

    radius_km: float
    orbital_rate: float
    node_rate: float
    cos_inclination: float
    sin_inclination: float
    start_angles: Triple
    station: Triple
    dipole_axis: Triple
    field_t: float
    sun: Triple


class Surroundings(NamedTuple):
    """Inertial vectors at one instant. `sight` is the unit vector e, and `sunlight` is 0 in shadow."""

    sight: Triple
    sight_rate: Triple
    vertical: Triple
    forward: Triple
    field: Triple
    sunlight: Triple


def about_pole(cosine: Any, sine: Any, v: Any) -> Triple:
    """Turn a vector about the Earth's axis, by the angle with this cosine and sine."""
    return cosine * v[0] + sine * v[2], v[1], cosine * v[2] - sine * v[0]


def direction(latitude_deg: float, longitude_deg: float) -> Triple:
    """The unit vector to this latitude and longitude."""
    latitude, longitude = np.radians([latitude_deg, longitude_deg])
    x, y, z = about_pole(np.cos(longitude), np.sin(longitude), (0, np.sin(latitude), np.cos(latitude)))
    return float(x), float(y), float(z)


def angles(sky: Sky, time: Any) -> Triple:
    """The argument of latitude u, the longitude of the node and the angle of Greenwich."""
    return blend(1.0, sky.start_angles, time, (sky.orbital_rate, sky.node_rate, ROTATION_RAD_S))


def surroundings(sky: Sky, cos: Any, sin: Any) -> Surroundings:
    """From the cosines and sines of `angles`, which each kind of number computes in its own way."""
    cos_u, cos_node, cos_greenwich = cos[0], cos[1], cos[2]
    sin_u, sin_node, sin_greenwich = sin[0], sin[1], sin[2]
    cos_i, sin_i = sky.cos_inclination, sky.sin_inclination
    vertical = about_pole(cos_node, sin_node, (sin_u * cos_i, sin_u * sin_i, cos_u))  # (2)
    forward = about_pole(cos_node, sin_node, (cos_u * cos_i, cos_u * sin_i, -sin_u))
    station = about_pole(cos_greenwich, sin_greenwich, sky.station)  # (4)
    pole = (0.0, 1.0, 0.0)

    offset = blend(RADIUS_KM, station, -sky.radius_km, vertical)  # (6)
    turning = blend(RADIUS_KM * ROTATION_RAD_S, station, -sky.radius_km * sky.node_rate, vertical)
    velocity = blend(1.0, cross(pole, turning), -sky.radius_km * sky.orbital_rate, forward)
    nearness = 1 / dot(offset, offset) ** 0.5
    sight = scale(nearness, offset)  # (9)
    sight_rate = blend(nearness, velocity, -nearness * dot(sight, velocity), sight)

    axis = about_pole(cos_greenwich, sin_greenwich, sky.dipole_axis)
    field = blend(sky.field_t, axis, -3 * sky.field_t * dot(axis, vertical), vertical)
    daylight = dot(vertical, sky.sun) + (1 - (RADIUS_KM / sky.radius_km) ** 2) ** 0.5
    lit = 0.5 + 0.5 * daylight / (daylight**2 + PENUMBRA**2) ** 0.5
    return Surroundings(sight, sight_rate, vertical, forward, field, scale(lit, sky.sun))


def surroundings_at(sky: Sky, time: Any) -> Surroundings:
    """At a time, or an array of times, in seconds from the start of the pass."""
    u, node, greenwich = angles(sky, time)
    return surroundings(
        sky, (np.cos(u), np.cos(node), np.cos(greenwich)), (np.sin(u), np.sin(node), np.sin(greenwich))
    )


def elevation_deg(sky: Sky, time: Any) -> Any:
    """How high the spacecraft stands over the station's horizon."""
    _, _, greenwich = angles(sky, time)
    zenith = about_pole(np.cos(greenwich), np.sin(greenwich), sky.station)
    sine = -dot(zenith, surroundings_at(sky, time).sight)
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


# What a compiled simulation needs of this module
KERNELS = (about_pole, angles, surroundings, surroundings_at)
