"""The keys of an impulsive correction, and its answer."""

from math import hypot
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveInt

from orbitbench.problems.correction.in_flight.plan import Plan
from orbitbench.problems.correction.instance import Correction, Proof
from orbitbench.problems.correction.keys import Engine, Vector
from orbitbench.problems.mechanics.ephemeris import DAY_S
from orbitbench.problems.schema import Keys


class ImpulsiveEngine(Engine):
    max_burns: PositiveInt | None = None


class Impulsive(Correction):
    """A correction by instant burns, of any size."""

    problem: Literal["impulsive"] = "impulsive"
    engine: ImpulsiveEngine = Field(default_factory=ImpulsiveEngine)

    def plan_of(self, solution: "Burns") -> Plan:
        times = np.array([burn.time_s for burn in solution.burns], float)
        return Plan(times, times, np.array([burn.dv_m_s for burn in solution.burns]).reshape(-1, 3))


class Burn(Keys):
    """A change of velocity at one instant, on the instance's axes."""

    time_s: float
    dv_m_s: Vector


class Burns(Proof):
    """The burns in order of time. `single` adds the geometry of its one burn.

    `optimal_plane` and `null_directions` are orthonormal rows: the velocity changes that move the missed
    parameters, and those that do not. `forced` is the burn's change to each parameter that was left free.
    """

    burns: list[Burn]
    optimal_plane: list[Vector] | None = None
    null_directions: list[Vector] | None = None
    forced: dict[str, float] | None = None

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"time_s": burn.time_s, "day": burn.time_s / DAY_S, "dv_m_s": hypot(*burn.dv_m_s)}
            | {f"dv_{axis}_m_s": value for axis, value in zip("xyz", burn.dv_m_s, strict=True)}
            for burn in self.burns
        ]
