"""The formulation `shooting`: the burn is the unknown, and is flown to the planet."""

import casadi as ca
import numpy as np

from orbitbench.formulations.departure.arc import (
    GUESSED_EXCESS_KM_S,
    declare_choices,
    require_arrival,
)
from orbitbench.formulations.departure.parking import place_of_burn
from orbitbench.modeling.model import Model
from orbitbench.modeling.posed import Posed
from orbitbench.problems.departure.schema import EARTH, Departure, Launch


def shooting(instance: Departure) -> Posed[Launch]:
    """Minimize a free burn whose hyperbola leads to the planet. The guess is a burn along the orbit.

    The excess speed is a variable too, so that no trial burn that is short of escape meets a square root.
    """
    orbit, mu = instance.orbit, EARTH.mu_km3_s2
    middle = {name: (low + high) / 2 for name, (low, high) in instance.ranges.items()}
    forward = np.array(place_of_burn(instance, middle["launch_day"], middle["coast_deg"]).forward)
    usual_km_s = np.hypot(GUESSED_EXCESS_KM_S, np.sqrt(2) * orbit.speed_km_s) - orbit.speed_km_s

    model = Model("shooting")
    place = declare_choices(model, instance)
    dv = model.variable("dv_m_s", 3, guess=1000 * usual_km_s * forward)
    speed = model.variable("excess_speed_km_s", bounds=(0, None), guess=GUESSED_EXCESS_KM_S)

    up = ca.vertcat(*place.up)
    v = orbit.speed_km_s * ca.vertcat(*place.forward) + dv / 1000
    h = orbit.radius_km * ca.cross(up, v)
    e = ca.cross(v, h) / mu - up
    w = speed * (speed / mu * ca.cross(h, e) - e) / ca.sumsqr(e)

    model.subject_to(speed**2 == ca.sumsqr(v) - 2 * mu / orbit.radius_km, name="energy")
    require_arrival(model, instance, w)
    model.subject_to(ca.dot(dv, up) >= 0, name="no dive")
    model.minimize(ca.norm_2(dv))
    return Posed(model, lambda values: Launch(**{name: values[name] for name in Launch.model_fields}))
