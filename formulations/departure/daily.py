"""The formulation `daily`: the excess velocity is the unknown, and the burn follows from it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import casadi as ca

from orbitbench.formulations.departure.arc import declare_choices, guess_excess, require_arrival
from orbitbench.formulations.departure.parking import burn_m_s, place_of_burn
from orbitbench.modeling.model import Model
from orbitbench.modeling.posed import Posed
from orbitbench.problems.departure.schema import Departure, Launch
from orbitbench.problems.mechanics.vectors import dot


def daily(instance: Departure) -> Posed[Launch]:
    """Minimize the burn onto the hyperbola of an excess velocity that leads to the planet.

    The orbit's plane sweeps over the asymptote twice a day, so every half day has a local optimum.
    """
    model = Model("daily")
    place = declare_choices(model, instance)
    w = model.variable("excess_km_s", 3, guess=guess_excess(instance))
    burn = burn_m_s(instance, place, w)

    require_arrival(model, instance, w)
    model.subject_to(dot(burn, place.up) >= 0, name="no dive")
    model.minimize(ca.sqrt(dot(burn, burn)))
    return Posed(model, partial(_read_launch, instance))


def _read_launch(instance: Departure, values: Mapping[str, Any]) -> Launch:
    place = place_of_burn(instance, values["launch_day"], values["coast_deg"])
    choices = {name: values[name] for name in instance.ranges}
    return Launch(**choices, dv_m_s=burn_m_s(instance, place, values["excess_km_s"]))
