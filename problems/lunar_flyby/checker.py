"""Finds the largest ellipse about an aim point that is admissible throughout, holes included."""

from collections.abc import Mapping
from math import exp, tau
from typing import Any

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.lunar_flyby.bounds import bound_sigmas, count_open_cells
from orbitbench.problems.lunar_flyby.limits import first_crossings, fly, hole_centers, margins
from orbitbench.problems.lunar_flyby.schema import FARTHEST_KM, Aim, LunarFlyby

SIGMAS_TOLERANCE = 1e-6  # relative, above 1 sigma
ALTITUDE_KM, SPEED_KM_S = 0.01, 1e-6  # for an aim that lies on a limit, as it must if the two ends are equal
ON_LIMIT = 1e-12  # a margin that is only rounding
RAYS = 360
MOST_CONTENDERS = 12  # the shortest rays that are refined; a quartic has few nearest points
ZOOMS, FAN = 8, np.linspace(-1, 1, 17)  # each zoom narrows the fan eightfold


def check(instance: LunarFlyby, solution: Aim) -> Check:
    """Test the limits at the aim, and the stated sigmas. The objective is the checker's own count of them."""
    aim = complex(*solution.aim_km)
    if max(map(abs, solution.aim_km)) > FARTHEST_KM + instance.ring_km[1]:
        return Check([Residual("flyby altitude out of range", np.inf, ALTITUDE_KM, "km")])
    flight, limits = fly(instance, aim), instance.limits
    wrong_way_km_s = float(-limits.northward * flight.north_speed_km_s)
    residuals = [
        _out_of_range("flyby", flight.flyby_altitude_km, *limits.flyby_altitude_km),
        _out_of_range("perigee", flight.perigee_altitude_km, *limits.perigee_altitude_km),
        Residual("speed beyond escape", float(flight.excess_speed_km_s), SPEED_KM_S, "km/s"),
        Residual("return from the wrong side", wrong_way_km_s, SPEED_KM_S, "km/s"),
    ]
    if not all(residual.passed for residual in residuals):
        return Check(residuals)
    sigmas = clearance(instance, aim)
    error = abs(solution.sigmas - sigmas)
    residuals.append(Residual("error in the stated sigmas", error, SIGMAS_TOLERANCE * max(sigmas, 1)))
    note = (
        f"The aim passes {flight.flyby_altitude_km:.0f} km above the Moon and returns to "
        f"{flight.perigee_altitude_km:.0f} km. The chance of failure is at most {exp(-(sigmas**2) / 2):.2g}."
    )
    return Check(residuals, sigmas, bound_sigmas(instance), "proven", note)


def check_certificate(instance: LunarFlyby, certificate: Mapping[str, Any]) -> list[Residual]:
    """The proof that no aim is admissible is the checker's own subdivision, so it needs no data."""
    return [Residual("number of cells that may hold an admissible aim", count_open_cells(instance), 0)]


def clearance(instance: LunarFlyby, aim: complex) -> float:
    """Mahalanobis's distance from the aim to the nearest inadmissible point; 0 if it is one itself."""
    if margins(instance, aim).min() <= ON_LIMIT:
        return 0.0
    dispersion = instance.dispersion
    circle = np.linspace(0, tau, RAYS, endpoint=False)
    # Rays are even on the ellipse and even in the plane, and one goes through each place where a hole can be.
    toward = np.append(np.exp(1j * circle), hole_centers(instance) - aim)
    angles = np.union1d(circle, np.angle(dispersion.to_sigmas(toward)) % tau)
    reach = first_crossings(instance, aim, angles)

    is_dip = (reach <= np.roll(reach, 1, axis=1)) & (reach <= np.roll(reach, -1, axis=1))
    limit, ray = np.nonzero(is_dip & np.isfinite(reach))
    contenders = np.argsort(reach[limit, ray])[:MOST_CONTENDERS]
    limit, centers, each = limit[contenders], angles[ray[contenders]], np.arange(contenders.size)
    spread = tau / RAYS
    for _ in range(ZOOMS):
        fans = centers[:, None] + spread * FAN
        reach = first_crossings(instance, aim, fans.ravel()).reshape(-1, *fans.shape)[limit, each]
        centers = fans[each, reach.argmin(axis=1)]
        spread *= FAN[1] - FAN[0]
    return float(reach.min())


def _out_of_range(what: str, altitude_km: float, low: float, high: float) -> Residual:
    excess = float(max(low - altitude_km, altitude_km - high))
    return Residual(f"{what} altitude out of range", excess, ALTITUDE_KM, "km")
