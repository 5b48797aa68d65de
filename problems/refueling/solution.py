"""A refueling plan."""

from math import hypot
from typing import Any

from pydantic import Field

from orbitbench.problems.refueling.orbits import DAY_S
from orbitbench.problems.refueling.targets import Label
from orbitbench.problems.schema import Keys, Solution


class Leg(Keys):
    """`loaded_kg` is taken on at the station before the leg, and `delivered_kg` handed over after it."""

    vehicle: Label
    origin: Label
    destination: Label
    depart_s: float
    arrive_s: float
    burn1_m_s: tuple[float, float, float]
    burn2_m_s: tuple[float, float, float]
    loaded_kg: float = 0.0
    delivered_kg: float = 0.0
    burned_kg: float | None = None

    @property
    def delta_v_m_s(self) -> float:
        return hypot(*self.burn1_m_s) + hypot(*self.burn2_m_s)


class Plan(Solution):
    """The legs of all vehicles, and their totals.

    Attributes:
        skipped: The names of the targets that are left out.
        sampled_bound: The method's lower bound on the objective, which rests on searched leg minima.
    """

    fuel_kg: float
    duration_days: float
    legs: list[Leg]
    skipped: list[Label] = Field(default_factory=list)
    sampled_bound: float | None = None

    def rows(self) -> list[dict[str, Any]]:
        """One row a leg. If targets are left out, a row for each follows, marked in the column `skipped`."""
        flown = [
            {
                "vehicle": leg.vehicle,
                "origin": leg.origin,
                "destination": leg.destination,
                "depart_day": round(leg.depart_s / DAY_S, 4),
                "arrive_day": round(leg.arrive_s / DAY_S, 4),
                "delta_v_m_s": round(leg.delta_v_m_s, 2),
                "loaded_kg": round(leg.loaded_kg, 2),
                "burned_kg": None if leg.burned_kg is None else round(leg.burned_kg, 2),
                "delivered_kg": round(leg.delivered_kg, 2),
            }
            for leg in self.legs
        ]
        if not self.skipped:
            return flown
        blank = dict.fromkeys(flown[0] if flown else ())
        left_out = [blank | {"destination": name, "skipped": True} for name in self.skipped]
        return [row | {"skipped": False} for row in flown] + left_out
