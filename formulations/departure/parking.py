"""The parking orbit and the burn that leaves it. Vectors are triples of numbers, arrays or CasADi symbols."""

from datetime import datetime, timedelta
from math import asin, atan2, cos, radians, sin, tau
from typing import Any, NamedTuple

import numpy as np

from orbitbench.problems.departure.schema import EARTH, Departure
from orbitbench.problems.mechanics.ephemeris import DAY_S, ECLIPTIC_POLE, MU_SUN_KM3_S2, planet_state
from orbitbench.problems.mechanics.lambert import lambert
from orbitbench.problems.mechanics.vectors import Floats, Triple, blend, dot

# The Earth rotation angle is linear in time, by its definition (IAU 2000).
J2000 = datetime(2000, 1, 1, 12)
TURNS_AT_J2000, TURNS_A_DAY = 0.7790572732640, 1.00273781191135448


class Place(NamedTuple):
    """The unit vectors at the burn: away from the Earth, and along the orbit."""

    up: Triple
    forward: Triple


def place_of_burn(instance: Departure, launch_day: Any, coast_deg: Any, functions: Any = np) -> Place:
    """Where the coast ends. `functions` is the module that has `sin` and `cos` for these arguments."""
    i, site = radians(instance.orbit.inclination_deg), instance.site
    u0 = asin(np.clip(sin(radians(site.latitude_deg)) / sin(i), -1, 1))
    first_turns = TURNS_AT_J2000 + TURNS_A_DAY * ((instance.transfer.launch[0] - J2000) / timedelta(days=1))
    era = tau * (first_turns % 1 + TURNS_A_DAY * launch_day)
    node = era + radians(site.longitude_deg) - atan2(cos(i) * sin(u0), cos(u0))
    u = u0 + radians(1) * coast_deg

    cos_node, sin_node = functions.cos(node), functions.sin(node)
    cos_u, sin_u = functions.cos(u), functions.sin(u)
    to_node = cos_node, sin_node, 0.0
    to_apex = -sin_node * cos(i), cos_node * cos(i), sin(i)
    return Place(blend(cos_u, to_node, sin_u, to_apex), blend(-sin_u, to_node, cos_u, to_apex))


def burn_m_s(instance: Departure, place: Place, w: Any) -> Triple:
    """The burn onto the hyperbola whose excess velocity is w, in km/s."""
    speed = dot(w, w) ** 0.5
    d = (1 + 4 * EARTH.mu_km3_s2 / (instance.orbit.radius_km * speed * (speed + dot(place.up, w)))) ** 0.5
    velocity = blend((d + 1) / 2, w, (d - 1) * speed / 2, place.up)
    return blend(1000, velocity, -1000 * instance.orbit.speed_km_s, place.forward)


class Arcs(NamedTuple):
    """Lambert's arcs: the excess velocity, and the states at both ends. Components are on the last axis."""

    excess: Floats
    earth: Floats
    leaving: Floats
    planet: Floats
    arriving: Floats


def lambert_arcs(instance: Departure, launch_day: Any, flight_days: Any) -> Arcs:
    """The prograde arcs of under one revolution. The two arguments broadcast."""
    start = instance.transfer.launch[0]
    earth, earth_velocity = planet_state("earth", start, launch_day * DAY_S)
    planet, _ = planet_state(instance.transfer.target, start, (launch_day + flight_days) * DAY_S)
    leaving, arriving = lambert(earth, planet, flight_days * DAY_S, MU_SUN_KM3_S2, normal=ECLIPTIC_POLE)
    return Arcs(leaving - earth_velocity, earth, leaving, planet, arriving)
