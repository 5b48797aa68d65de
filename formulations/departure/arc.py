"""What the smooth models share: the three choices, and the arc about the Sun as equations.

The arc is in astronomical units and the time in which the Sun's mu is 1, so the Earth's speed is about 1.
"""

from math import ceil, factorial, sqrt, tau
from typing import Any

import casadi as ca
import numpy as np
from numpy.polynomial import chebyshev

from orbitbench.formulations.departure.parking import Arcs, Place, place_of_burn
from orbitbench.modeling.model import Model
from orbitbench.problems.departure.schema import Departure
from orbitbench.problems.mechanics.ephemeris import AU_KM, DAY_S, ECLIPTIC_POLE, MU_SUN_KM3_S2, planet_state
from orbitbench.problems.mechanics.vectors import Floats

SPEED_KM_S = sqrt(MU_SUN_KM3_S2 / AU_KM)
TIME_DAYS = AU_KM / SPEED_KM_S / DAY_S
MISS_UNIT_KM = 1e5  # a solver's usual tolerance of 1e-4 is then well within the checker's
GUESSED_EXCESS_KM_S = 3.0  # as for Venus or Mars

# A Chebyshev series follows a planet to a kilometer, and the Earth's monthly sway to 0.1 mm/s.
FEWEST_TERMS = 16
DAYS_A_TERM = {"earth": 1.5, "mercury": 2.0, "venus": 15.0}
OUTER_DAYS_A_TERM = 30.0
SHORTEST_SPAN_DAYS = 1e-3  # a fixed date needs a series too

QUARTERINGS, SERIES_TERMS = 4, 7  # these give Stumpff's functions to rounding within one revolution


def declare_choices(model: Model, instance: Departure) -> Place:
    """Declare the launch day, the flight time and the coast, and return the place of the burn.

    The guess is the middle of each range. The parameter `within_days` can narrow the launch window.
    """
    for name, (low, high) in instance.ranges.items():
        model.variable(name, bounds=(low, high), guess=(low + high) / 2)
    first, last = ca.vertsplit(model.parameter("within_days", [-1, instance.transfer.window_days + 1]))
    model.subject_to([model["launch_day"] >= first, model["launch_day"] <= last], name="within")
    return place_of_burn(instance, model["launch_day"], model["coast_deg"], ca)


def require_arrival(model: Model, instance: Departure, excess_km_s: Any) -> None:
    """Add the variable `anomaly` and the rows by which this excess velocity leads to the planet.

    The anomaly is the universal one, so the arc may be any conic.
    """
    transfer, launch_day, flight_days = instance.transfer, model["launch_day"], model["flight_days"]
    shortest, longest = transfer.flight_days
    earth = _state_series("earth", instance, 0, transfer.window_days, launch_day)
    last_arrival_day = transfer.window_days + longest
    planet = _state_series(transfer.target, instance, shortest, last_arrival_day, launch_day + flight_days)
    r, v = earth[:3] / AU_KM, (earth[3:] + excess_km_s) / SPEED_KM_S

    middle_flight = (shortest + longest) / 2 / TIME_DAYS
    chi = model.variable("anomaly", bounds=(0, None), guess=min(middle_flight, tau / 2))
    radius, sigma = ca.norm_2(r), ca.dot(r, v)
    z = (2 / radius - ca.sumsqr(v)) * chi**2
    c2, c3 = _stumpff(z)
    u1, u2, u3 = chi * (1 - z * c3), chi**2 * c2, chi**3 * c3
    arrival = (1 - u2 / radius) * r + (radius * u1 + sigma * u2) * v

    model.subject_to(TIME_DAYS * (radius * u1 + sigma * u2 + u3) == flight_days, name="Kepler's equation")
    model.subject_to((AU_KM * arrival - planet[:3]) / MISS_UNIT_KM == 0, name="arrival")
    model.subject_to(ca.dot(ca.cross(r, v), ca.DM(ECLIPTIC_POLE)) >= 0, name="prograde")
    model.subject_to(z <= tau**2, name="under one revolution")


def anomaly_of(arc: Arcs, flight_days: float) -> float:
    """The universal anomaly that one of Lambert's arcs sweeps."""
    inverse_axis = 2 * AU_KM / np.linalg.norm(arc.earth) - arc.leaving @ arc.leaving / SPEED_KM_S**2
    sigma_change = (arc.planet @ arc.arriving - arc.earth @ arc.leaving) / (AU_KM * SPEED_KM_S)
    return float(inverse_axis * flight_days / TIME_DAYS + sigma_change)


def guess_excess(instance: Departure) -> Floats:
    """Along the Earth's motion in the middle of the window, or against it for an inner planet."""
    middle_s = instance.transfer.window_days * DAY_S / 2
    _, velocity = planet_state("earth", instance.transfer.launch[0], middle_s)
    sense = -1 if instance.transfer.target in ("mercury", "venus") else 1
    return sense * GUESSED_EXCESS_KM_S * velocity / np.linalg.norm(velocity)


def _state_series(planet: str, instance: Departure, first_day: float, last_day: float, day: Any) -> Any:
    """Position and velocity, in km and km/s, as a series in the day that holds between the two given."""
    span = max(last_day - first_day, SHORTEST_SPAN_DAYS)
    terms = FEWEST_TERMS + ceil(span / DAYS_A_TERM.get(planet, OUTER_DAYS_A_TERM))

    def states(x: Any) -> Any:
        later_s = (first_day + span * (x + 1) / 2) * DAY_S
        return np.hstack(planet_state(planet, instance.transfer.launch[0], later_s))

    x = 2 * (day - first_day) / span - 1
    polynomials = [1, x]
    while len(polynomials) < terms:
        polynomials.append(2 * x * polynomials[-1] - polynomials[-2])
    return ca.DM(chebyshev.chebinterpolate(states, terms - 1).T) @ ca.vertcat(*polynomials)


def _stumpff(z: Any) -> tuple[Any, Any]:
    """c2 and c3 with no branch on the sign of z: a series for a small argument, then double angles."""
    z = z / 4**QUARTERINGS
    c2, c3 = (sum((-z) ** k / factorial(2 * k + n) for k in range(SERIES_TERMS)) for n in (2, 3))
    for _ in range(QUARTERINGS):
        c0, c1 = 1 - z * c2, 1 - z * c3
        c2, c3, z = c1**2 / 2, (c2 + c0 * c3) / 4, 4 * z
    return c2, c3
