"""The keys of a lunar flyby, and its answer.

A point of the aiming plane is the complex number T + iR, in km.
"""

from math import radians, sqrt
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, create_model, field_validator, model_validator

from orbitbench.problems.mechanics.ephemeris import PLANETS
from orbitbench.problems.mechanics.vector_keys import Vector
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.schema import Instance, Keys, Ordered, Solution

EARTH = PLANETS["earth"]
MOON_MU_KM3_S2, MOON_RADIUS_KM = 4902.8, 1737.4
FARTHEST_KM = 10**7  # far beyond the Earth's sphere of influence
SLOWEST_KM_S, FASTEST_KM_S = 0.001, 100
PARALLEL = 1e-6  # radians, within which two directions fix no plane

Altitude = Annotated[float, Field(ge=0, le=FARTHEST_KM)]
Sigma = Annotated[float, Field(ge=0.001, le=FARTHEST_KM)]


def _are_parallel(first: Any, second: Any) -> bool:
    lengths = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(np.linalg.norm(np.cross(first, second)) <= PARALLEL * lengths)


class Encounter(Keys):
    """The Moon's geocentric state at the flyby, and the velocity w of the approach relative to the Moon."""

    moon_km: Vector
    moon_km_s: Vector
    v_inf_km_s: Vector

    @property
    def distance_km(self) -> float:
        return float(np.linalg.norm(self.moon_km))

    @property
    def speed_km_s(self) -> float:
        """|w|, the same before and after the flyby."""
        return float(np.linalg.norm(self.v_inf_km_s))

    @property
    def semi_axis_km(self) -> float:
        """a = mu / w^2, of the hyperbola about the Moon."""
        return MOON_MU_KM3_S2 / self.speed_km_s**2

    @property
    def axes(self) -> Floats:
        """Three rows: the unit vectors along w, T and R."""
        along = np.array(self.v_inf_km_s) / self.speed_km_s
        t = np.cross(along, [0, 0, 1])
        t /= np.linalg.norm(t)
        return np.array([along, t, np.cross(along, t)])

    def aiming_distance_km(self, altitude_km: float) -> float:
        """The |b| that passes at this altitude."""
        radius = MOON_RADIUS_KM + altitude_km
        return sqrt(radius * (radius + 2 * self.semi_axis_km))

    @field_validator("moon_km")
    @classmethod
    def _require_distance(cls, position: Any) -> Any:
        if not EARTH.radius_km < np.linalg.norm(position) <= FARTHEST_KM:
            raise ValueError(f"should lie outside the Earth, and within {FARTHEST_KM:g} km of it")
        return position

    @field_validator("moon_km_s", "v_inf_km_s")
    @classmethod
    def _require_speed(cls, velocity: Any) -> Any:
        if not SLOWEST_KM_S <= np.linalg.norm(velocity) <= FASTEST_KM_S:
            raise ValueError(f"should have a size from {SLOWEST_KM_S} to {FASTEST_KM_S} km/s")
        return velocity

    @model_validator(mode="after")
    def _require_planes(self) -> Self:
        for key, consequence in (("v_inf_km_s", "the axis T"), ("moon_km", "north")):
            if _are_parallel(self[key], [0, 0, 1]):
                raise ValueError(f"{key} lies along z, which leaves {consequence} undefined. Tilt it")
        if _are_parallel(self.moon_km, self.moon_km_s):
            raise ValueError("moon_km_s lies along moon_km. Give the Moon's velocity about the Earth")
        return self


class Dispersion(Keys):
    """The error ellipse in the aiming plane: its two sigmas, and the first one's angle from T."""

    sigma_km: tuple[Sigma, Sigma]
    angle_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0

    def to_km(self, sigmas: Any) -> Any:
        """The offsets in the aiming plane that are so many sigmas along the ellipse's two axes."""
        first, second = self.sigma_km
        return (first * sigmas.real + 1j * second * sigmas.imag) * np.exp(1j * radians(self.angle_deg))

    def to_sigmas(self, km: Any) -> Any:
        """The inverse of `to_km`. The absolute value is Mahalanobis's distance."""
        first, second = self.sigma_km
        turned = km * np.exp(-1j * radians(self.angle_deg))
        return turned.real / first + 1j * turned.imag / second


# No class body can declare a field that is named like a keyword.
_RETURN_FIELD: dict[str, Any] = {"return": (Literal["north", "south", "any"], "north")}
_ReturnKey: Any = create_model("_ReturnKey", __base__=Keys, **_RETURN_FIELD)


class Limits(_ReturnKey):
    """The ranges of the flyby's altitude and of the perigee after it, and the side of the `return`."""

    flyby_altitude_km: Annotated[tuple[Altitude, Altitude], Ordered]
    perigee_altitude_km: Annotated[tuple[Altitude, Altitude], Ordered]

    @property
    def northward(self) -> int:
        """1 for a return from the north, -1 from the south, and 0 for either."""
        return {"north": 1, "south": -1, "any": 0}[self["return"]]


class LunarFlyby(Instance):
    problem: Literal["lunar-flyby"] = "lunar-flyby"
    encounter: Encounter
    dispersion: Dispersion
    limits: Limits

    @property
    def maximizes(self) -> bool:
        return True

    @property
    def ring_km(self) -> tuple[float, float]:
        """The least and the greatest |b| that the flyby's altitudes allow."""
        lowest, highest = self.limits.flyby_altitude_km
        return self.encounter.aiming_distance_km(lowest), self.encounter.aiming_distance_km(highest)

    @property
    def perigee_radii_km(self) -> tuple[float, float]:
        lowest, highest = self.limits.perigee_altitude_km
        return EARTH.radius_km + lowest, EARTH.radius_km + highest


class Aim(Solution):
    """The aim point along T and R, and its distance in sigmas from the nearest inadmissible point."""

    aim_km: tuple[float, float]
    sigmas: float

    def rows(self) -> list[dict[str, Any]]:
        """One row."""
        along_t, along_r = self.aim_km
        return [{"aim_t_km": along_t, "aim_r_km": along_r, "sigmas": self.sigmas}]
