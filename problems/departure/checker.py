"""Flies a departure: the parking orbit, the burn, the hyperbola's asymptote, and the arc about the Sun."""

from datetime import timedelta
from typing import Any

import erfa
import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.departure.schema import EARTH, Departure, Launch
from orbitbench.problems.mechanics.ephemeris import DAY_S, ECLIPTIC_POLE, MU_SUN_KM3_S2, planet_state
from orbitbench.problems.mechanics.kepler import propagate
from orbitbench.problems.mechanics.vectors import Floats

RANGE_TOLERANCE = 1e-7  # of the range's upper end, or of 1; solvers relax their bounds by a tenth of this
DIVE_M_S = 0.01  # toward the Earth after the burn: a solver's slack, too little to lower the perigee
MISS_KM = 100.0  # at the planet, far inside any sphere of influence


def check(instance: Departure, launch: Launch) -> Check:
    """Test the ranges, the climb and the arrival. The objective is the burn's size in m/s."""
    residuals = []
    for name, (low, high) in instance.ranges.items():
        outside = max(low - launch[name], launch[name] - high)
        residuals.append(Residual(f"{name} out of range", outside, RANGE_TOLERANCE * max(high, 1)))
    if not all(residual.passed for residual in residuals):
        return Check(residuals)

    position, circling = parking_state(instance, launch.launch_day, launch.coast_deg)
    burn_m_s = float(np.linalg.norm(launch.dv_m_s))
    velocity = circling + np.array(launch.dv_m_s) / 1000
    shortfall = np.sqrt(2) * instance.orbit.speed_km_s - np.linalg.norm(velocity)
    residuals += [
        Residual("dive", float(-1000 * velocity @ position / instance.orbit.radius_km), DIVE_M_S, "m/s"),
        Residual("speed short of escape", float(1000 * shortfall), 0, "m/s"),
    ]
    if shortfall > 0:
        return Check(residuals, burn_m_s)

    excess = _excess_velocity(position, velocity)
    residuals += _arc_residuals(instance, launch, excess)
    loss_m_s = max(burn_m_s - tangential_burn_m_s(instance, np.linalg.norm(excess)), 0.0)
    moment = instance.transfer.launch[0] + timedelta(days=launch.launch_day, seconds=30)  # to the minute
    note = f"It launches on {moment:%Y-%m-%d at %H:%M}, and loses {loss_m_s:.3f} m/s to a tangential burn."
    return Check(residuals, burn_m_s, note=note)


def tangential_burn_m_s(instance: Departure, excess_km_s: Any) -> Any:
    """The least burn that gives this excess speed, in whatever direction."""
    circular = instance.orbit.speed_km_s
    return 1000 * (np.sqrt(excess_km_s**2 + 2 * circular**2) - circular)


def parking_state(instance: Departure, launch_day: float, coast_deg: Any) -> tuple[Floats, Floats]:
    """Position and velocity after one coast or several, on the orbit that left the site northbound."""
    start, orbit = instance.transfer.launch[0], instance.orbit
    midnight, since_midnight = erfa.dtf2d(
        "TDB", *start.timetuple()[:5], start.second + start.microsecond / 1e6
    )
    longitude = erfa.era00(midnight, since_midnight + launch_day) + np.radians(instance.site.longitude_deg)
    latitude = np.radians(instance.site.latitude_deg)
    up = erfa.s2c(longitude, latitude)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    eastward = np.clip(np.cos(np.radians(orbit.inclination_deg)) / np.cos(latitude), -1, 1)
    heading = eastward * east + np.sqrt(1 - eastward**2) * np.cross(up, east)
    coast = np.radians(coast_deg)[..., None]
    position = orbit.radius_km * (np.cos(coast) * up + np.sin(coast) * heading)
    return position, orbit.speed_km_s * (np.cos(coast) * heading - np.sin(coast) * up)


def _excess_velocity(position: Floats, velocity: Floats) -> Floats:
    """The velocity far out on the hyperbola through this state."""
    mu, radius = EARTH.mu_km3_s2, np.linalg.norm(position)
    speed = np.sqrt(max(velocity @ velocity - 2 * mu / radius, 0))
    momentum = np.cross(position, velocity)
    to_perigee = np.cross(velocity, momentum) / mu - position / radius
    return speed * (speed / mu * np.cross(momentum, to_perigee) - to_perigee) / (to_perigee @ to_perigee)


def _arc_residuals(instance: Departure, launch: Launch, excess: Floats) -> list[Residual]:
    start = instance.transfer.launch[0]
    launch_s, flight_s = launch.launch_day * DAY_S, launch.flight_days * DAY_S
    position, earth_velocity = planet_state("earth", start, launch_s)
    planet, _ = planet_state(instance.transfer.target, start, launch_s + flight_s)
    velocity = earth_velocity + excess
    arrival, _ = propagate(position, velocity, flight_s, MU_SUN_KM3_S2)
    inverse_axis = max(2 / np.linalg.norm(position) - velocity @ velocity / MU_SUN_KM3_S2, 0)
    revolutions = flight_s * np.sqrt(MU_SUN_KM3_S2 * inverse_axis**3) / (2 * np.pi)
    forward_speed = np.cross(position, velocity) @ ECLIPTIC_POLE / np.linalg.norm(position)
    return [
        Residual("retrograde speed", float(-forward_speed), 0, "km/s"),
        Residual("revolutions beyond one", float(revolutions - 1), 0),
        Residual("miss", float(np.linalg.norm(arrival - planet)), MISS_KM, "km"),
    ]
