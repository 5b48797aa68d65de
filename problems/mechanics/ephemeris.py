"""The planets, from ERFA: heliocentric states in km and km/s, on the equatorial axes of J2000."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitbench.modeling.errors import InputError

DAY_S = 86400.0
AU_KM = 149597870.7
MU_SUN_KM3_S2 = 1.32712440018e11
ECLIPTIC_POLE = (0.0, -0.3977769691126060, 0.9174821430652418)
EARTH_YEARS, PLANET_YEARS = (1900, 2099), (1000, 2999)  # in which ERFA's epv00 and plan94 hold
_J2000, _J2000_DAY = datetime(2000, 1, 1, 12), 2451545.0


class Planet(NamedTuple):
    """`number` counts from the Sun, as ERFA does."""

    number: int
    mu_km3_s2: float
    radius_km: float


# Gravity as in JPL's DE430, of the planet alone for the Earth; equatorial radii of the IAU.
PLANETS = {
    "mercury": Planet(1, 22031.78, 2440.53),
    "venus": Planet(2, 324858.592, 6051.8),
    "earth": Planet(3, 398600.435436, 6378.1366),
    "mars": Planet(4, 42828.375214, 3396.19),
    "jupiter": Planet(5, 126712764.8, 71492.0),
    "saturn": Planet(6, 37940585.2, 60268.0),
    "uranus": Planet(7, 5794548.6, 25559.0),
    "neptune": Planet(8, 6836527.10058, 24764.0),
}


def require_covered(planet: str, *moments: datetime) -> None:
    """Refuse dates outside the years for which the planet's theory holds."""
    first, last = EARTH_YEARS if planet == "earth" else PLANET_YEARS
    for moment in moments:
        if not first <= moment.year <= last:
            raise InputError(
                f"{moment.date()} is outside the ephemeris of {planet.title()}. "
                f"Give a date in the years {first} to {last}."
            )


def planet_state(
    planet: str, moment: datetime, later_s: ArrayLike = 0.0
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Position and velocity at `moment`, read as TDB, or at any number of times after it."""
    import erfa

    require_covered(planet, moment, moment + timedelta(seconds=float(np.max(later_s))))
    date = _J2000_DAY + (moment - _J2000) / timedelta(days=1), np.asarray(later_s) / DAY_S
    state: Any
    if planet == "earth":
        state, *_ = erfa.ufunc.epv00(*date)
    else:
        state, _ = erfa.ufunc.plan94(*date, PLANETS[planet].number)
    return state["p"] * AU_KM, state["v"] * (AU_KM / DAY_S)
