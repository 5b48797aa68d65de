"""The keys of a departure, and its answer."""

from datetime import timedelta
from math import sqrt
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from orbitbench.modeling.errors import suggest
from orbitbench.problems.mechanics.ephemeris import PLANETS, require_covered
from orbitbench.problems.mechanics.vector_keys import Vector
from orbitbench.problems.reading.dates import Moment
from orbitbench.problems.schema import Instance, Keys, Ordered, Solution

EARTH = PLANETS["earth"]
LONGEST_WINDOW_DAYS = 1100  # more than any planet's synodic period
LONGEST_FLIGHT_DAYS = 20_000  # more than Hohmann's transfer to Neptune
LONGEST_COAST_DEG = 3600
HIGHEST_ORBIT_KM = 100_000  # well within the Earth's sphere of influence
ROUNDING_DEG = 1e-9

FlightDays = Annotated[float, Field(ge=1, le=LONGEST_FLIGHT_DAYS)]
Coast = Annotated[float, Field(ge=0, le=LONGEST_COAST_DEG)]


class Transfer(Keys):
    """The planet to reach, the first and the last moment of launch, and the range of the flight time."""

    target: str
    launch: Annotated[tuple[Moment, Moment], Ordered]
    flight_days: Annotated[tuple[FlightDays, FlightDays], Ordered]

    @property
    def window_days(self) -> float:
        first, last = self.launch
        return (last - first) / timedelta(days=1)

    @field_validator("target")
    @classmethod
    def _require_other_planet(cls, given: str) -> str:
        name, others = given.strip().lower(), [planet for planet in PLANETS if planet != "earth"]
        if name not in others:
            cause = "is where the flight starts" if name == "earth" else "is no planet"
            raise ValueError(f"'{given}' {cause}. {suggest(name, others)}")
        return name

    @field_validator("launch")
    @classmethod
    def _require_ephemeris(cls, launch: Any) -> Any:
        require_covered("earth", *launch)  # the other planets' theory outlasts the longest flight
        first, last = launch
        if last - first > timedelta(days=LONGEST_WINDOW_DAYS):
            raise ValueError(f"should span at most {LONGEST_WINDOW_DAYS} days. Split the window")
        return launch


class Site(Keys):
    latitude_deg: Annotated[float, Field(gt=-90, lt=90)]  # no heading is north at a pole
    longitude_deg: Annotated[float, Field(ge=-360, le=360)]


class Orbit(Keys):
    """The circular parking orbit, and the range of the angle that is coasted on it before the burn."""

    altitude_km: Annotated[float, Field(gt=0, le=HIGHEST_ORBIT_KM)]
    inclination_deg: Annotated[float, Field(ge=0, le=180)]
    coast_deg: Annotated[tuple[Coast, Coast], Ordered] = (0.0, 360.0)

    @property
    def radius_km(self) -> float:
        return EARTH.radius_km + self.altitude_km

    @property
    def speed_km_s(self) -> float:
        return sqrt(EARTH.mu_km3_s2 / self.radius_km)

    @field_validator("inclination_deg")
    @classmethod
    def _require_node(cls, inclination: float) -> float:
        if min(inclination, 180 - inclination) < ROUNDING_DEG:
            raise ValueError("is equatorial, so the launch time cannot turn the orbit's plane. Incline it")
        return inclination


class Departure(Instance):
    problem: Literal["departure"] = "departure"
    transfer: Transfer
    site: Site
    orbit: Orbit

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each of the three choices, by its name in a solution."""
        return {
            "launch_day": (0.0, self.transfer.window_days),
            "flight_days": self.transfer.flight_days,
            "coast_deg": self.orbit.coast_deg,
        }

    @model_validator(mode="after")
    def _require_pass_over_site(self) -> Self:
        latitude, inclination = abs(self.site.latitude_deg), self.orbit.inclination_deg
        if latitude > min(inclination, 180 - inclination) + ROUNDING_DEG:
            raise ValueError(
                f"orbit.inclination_deg = {inclination:g} never passes over site.latitude_deg = "
                f"{self.site.latitude_deg:g}. Give an inclination from {latitude:g} to {180 - latitude:g}"
            )
        return self


class Launch(Solution):
    """`launch_day` counts from the window's start, and the burn is on the equatorial axes of J2000."""

    launch_day: float
    flight_days: float
    coast_deg: float
    dv_m_s: Vector

    def rows(self) -> list[dict[str, Any]]:
        """One row."""
        burn = {f"dv_{axis}_m_s": part for axis, part in zip("xyz", self.dv_m_s, strict=True)}
        return [self.model_dump(exclude={"dv_m_s"}) | burn]
