"""The satellites to refuel: one target, and a seeded fleet of any size."""

from itertools import cycle
from math import inf
from random import Random
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, model_validator

from orbitbench.problems.refueling.orbits import MOST_DRIFT, SLOT_DEG_DAY, Angle, Inclination, Slot
from orbitbench.problems.schema import Keys

STATION, PRIMARY = "station", "primary"
MOST_TARGETS = 1000
LAST_DAY = 36525  # a century; much later, a time in seconds loses the digits that the checker needs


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


def _require_geosynchronous(drift_deg_day: float) -> float:
    most = MOST_DRIFT * SLOT_DEG_DAY
    if abs(drift_deg_day) > most:
        raise ValueError(f"is not geosynchronous. Give at most {most:.2f} degrees a day, east or west")
    return drift_deg_day


Label = Annotated[str, Field(max_length=200), BeforeValidator(_as_text)]
Demand = Annotated[float, Field(ge=0, le=1e9)]
Day = Annotated[float, Field(ge=0, le=LAST_DAY)]


class Target(Slot):
    """A satellite to refuel. In `layered`, those of one `group` count as one plane.

    Attributes:
        earliest_day: With `latest_day`, the window in which its visitor must arrive. None is no limit.
        skip_cost: What leaving it out adds to the objective. None means that it must be served.
        drift_deg_day: How much faster it moves than a geosynchronous slot.
    """

    name: Annotated[Label, AfterValidator(_require_usable)]
    inclination_deg: Inclination
    raan_deg: Angle
    phase_deg: Angle
    demand_kg: Demand
    group: Label | None = None
    earliest_day: Day | None = None
    latest_day: Day | None = None
    skip_cost: Annotated[float, Field(ge=0, le=1e9)] | None = None
    drift_deg_day: Annotated[float, AfterValidator(_require_geosynchronous)] = 0.0

    @model_validator(mode="after")
    def _require_an_open_window(self) -> Self:
        earliest, latest = self.window_days
        if earliest > latest:
            raise ValueError(
                f"the window of '{self.name}' is reversed: earliest_day {earliest:g} is after "
                f"latest_day {latest:g}. Swap them, or leave one out"
            )
        return self

    @property
    def rate(self) -> float:
        return 1 + self.drift_deg_day / SLOT_DEG_DAY

    @property
    def window_days(self) -> tuple[float, float]:
        """The first and the last time of arrival, with 0 and infinity for no limit."""
        return self.earliest_day or 0.0, inf if self.latest_day is None else self.latest_day

    @property
    def has_window(self) -> bool:
        return self.window_days != (0, inf)

    @property
    def is_required(self) -> bool:
        return self.skip_cost is None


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
