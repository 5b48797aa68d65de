"""The formulation `search`: the three choices as a black box."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from orbitbench.formulations.departure.parking import burn_m_s, lambert_arcs, place_of_burn
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import Program
from orbitbench.problems.departure.schema import Departure, Launch
from orbitbench.problems.mechanics.vectors import Floats, Triple, dot


def search(instance: Departure) -> Posed[Launch]:
    """Minimize the burn that Lambert's arc asks for, with no dive. The guess is the middle of the ranges."""

    def burn_and_climb(launch_day: float, flight_days: float, coast_deg: float) -> tuple[Triple, float]:
        place = place_of_burn(instance, launch_day, coast_deg)
        burn = burn_m_s(instance, place, lambert_arcs(instance, launch_day, flight_days).excess)
        return burn, dot(burn, place.up)

    def evaluate(point: Floats) -> list[float]:
        burn, climb_m_s = burn_and_climb(*point)
        return [dot(burn, burn) ** 0.5, climb_m_s]

    def read(values: Mapping[str, Any]) -> Launch:
        choices = {name: values[name] for name in instance.ranges}
        burn, _ = burn_and_climb(**choices)
        return Launch(**choices, dv_m_s=burn)

    lower, upper = np.transpose(list(instance.ranges.values()))
    program = Program.black_box(
        evaluate, lower, upper, guess=(lower + upper) / 2, constraint_bounds=[(0, None)]
    )
    variables = {name: slice(k, k + 1) for k, name in enumerate(instance.ranges)}
    return Posed(replace(program, variables=variables, constraints={"no dive": slice(0, 1)}), read)
