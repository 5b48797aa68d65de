"""The tables of keys that both correction problems have."""

from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from orbitbench.modeling.errors import suggest
from orbitbench.problems.mechanics.ephemeris import DAY_S, PLANETS, require_covered
from orbitbench.problems.reading.dates import Moment
from orbitbench.problems.schema import Keys

Direction = Literal["any", "sun", "earth", "sun-earth", "sun-plane"]
PARAMETERS = ("xi_km", "eta_km", "time_s")


class Transfer(Keys):
    origin: str
    target: str
    depart: Moment
    arrive: Moment

    @property
    def duration_s(self) -> float:
        return (self.arrive - self.depart).total_seconds()

    @field_validator("origin", "target")
    @classmethod
    def _planet(cls, name: str) -> str:
        if name.strip().lower() not in PLANETS:
            raise ValueError(f"'{name}' is no planet. {suggest(name, PLANETS)}")
        return name.strip().lower()

    @field_validator("depart", "arrive")
    @classmethod
    def _covered(cls, moment: Any, info: Any) -> Any:
        if planet := info.data.get("origin" if info.field_name == "depart" else "target"):
            require_covered(planet, moment)
        return moment

    @model_validator(mode="after")
    def _flies_forward(self) -> Self:
        if self.duration_s < DAY_S:
            raise ValueError(f"arrive ({self.arrive}) should be a day or more after depart ({self.depart})")
        if self.origin == self.target:
            raise ValueError(f"origin and target are both {self.origin}. Name two planets")
        return self


class Window(Keys):
    """When the engine may run. Each end is given in days or in seconds, or left out."""

    start_day: float | None = None
    end_day: float | None = None
    start_s: float | None = None
    end_s: float | None = None

    def seconds(self, first: float, last: float) -> tuple[float, float]:
        """Both ends, with `first` and `last` for those left out."""
        start = self.start_s if self.start_day is None else self.start_day * DAY_S
        end = self.end_s if self.end_day is None else self.end_day * DAY_S
        return first if start is None else start, last if end is None else end

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        for end in ("start", "end"):
            if self[f"{end}_day"] is not None and self[f"{end}_s"] is not None:
                raise ValueError(f"has both {end}_day and {end}_s. Keep one")
        return self


class Engine(Keys):
    direction: Direction = "any"
