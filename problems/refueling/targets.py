"""The satellites to refuel: one target, and a seeded fleet of any size."""

from itertools import cycle
from random import Random
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt

from orbitbench.problems.refueling.orbits import Angle, Inclination, Slot
from orbitbench.problems.schema import Keys

STATION, PRIMARY = "station", "primary"
MOST_TARGETS = 1000


def _as_text(value: Any) -> Any:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    return value.strip() if isinstance(value, str) else value


def _require_usable(name: str) -> str:
    if not name:
        raise ValueError("is empty. Give it a name")
    if name in (STATION, PRIMARY):
        raise ValueError(f"'{name}' has its own meaning in a plan. Choose another name")
    return name


Label = Annotated[str, Field(max_length=200), BeforeValidator(_as_text)]
Demand = Annotated[float, Field(ge=0, le=1e9)]


class Target(Slot):
    """A satellite to refuel. In `layered`, those of one `group` count as one plane."""

    name: Annotated[Label, AfterValidator(_require_usable)]
    inclination_deg: Inclination
    raan_deg: Angle
    phase_deg: Angle
    demand_kg: Demand
    group: Label | None = None


class RandomFleet(Keys):
    """Targets dealt in turn to random planes, each in a plane of its own unless `planes` is given."""

    count: Annotated[int, Field(ge=1, le=MOST_TARGETS)]
    seed: NonNegativeInt = 0
    planes: Annotated[int, Field(ge=1, le=MOST_TARGETS)] | None = None
    max_inclination_deg: Inclination = 15.0
    demand_range_kg: tuple[Demand, Demand] = (40.0, 140.0)

    def targets(self) -> list[dict[str, Any]]:
        """The keys of each target."""
        draw = Random(self.seed).uniform  # Python keeps this stream the same in every version
        planes = [(draw(0, self.max_inclination_deg), draw(0, 360)) for _ in range(self.planes or self.count)]
        return [
            {
                "name": f"T{number}",
                "inclination_deg": round(inclination_deg, 4),
                "raan_deg": round(raan_deg, 4),
                "phase_deg": round(draw(0, 360), 4),
                "demand_kg": round(draw(*self.demand_range_kg), 1),
            }
            for number, (inclination_deg, raan_deg) in zip(range(1, self.count + 1), cycle(planes))
        ]
