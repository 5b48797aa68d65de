"""The keys of an antenna instance."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator

from orbitbench.problems.antenna.geometry import Sky, direction, elevation_deg
from orbitbench.problems.antenna.tables import (
    Disturbances,
    Gains,
    MagneticField,
    Orbit,
    Start,
    Station,
    Unloading,
    Wheels,
)
from orbitbench.problems.mechanics.near_earth import RADIUS_KM, orbital_rate
from orbitbench.problems.mechanics.vector_keys import Inertia, Vector
from orbitbench.problems.schema import Instance

OBLATENESS = 1.08263e-3 * (6378.137 / RADIUS_KM) ** 2  # J2, referred to the mean radius
MAX_PASSES = 100
MAX_CYCLES = 200_000  # of the control loop's fastest motion, in radians over one pass
AXIS_SIZES = (1e-100, 1e100)  # beyond these its length cannot be squared
ELEVATION_SAMPLES = 2001  # at most ten seconds apart
SUGGESTED_STARTS_DEG = range(-180, 180, 5)


class Antenna(Instance):
    """One spacecraft and station, over the pass from `start` and those from `more_starts`."""

    problem: Literal["antenna"] = "antenna"
    duration_s: Annotated[float, Field(gt=0, le=20_000)] = 1200
    tolerance_deg: Annotated[float, Field(ge=1e-3, le=60)]
    min_hold_s: PositiveFloat = 60
    inertia_kg_m2: Inertia
    antenna_axis: Vector = (0, 0, -1)
    orbit: Orbit
    station: Station
    wheels: Wheels
    start: Start
    more_starts: Annotated[tuple[Start, ...], Field(max_length=MAX_PASSES - 1)] = ()
    gains: Gains | None = None
    unloading: Unloading = Unloading()
    disturbances: Disturbances = Disturbances()
    magnetic_field: MagneticField = MagneticField()

    @field_validator("antenna_axis")
    @classmethod
    def _require_direction(cls, axis: Vector) -> Vector:
        least, greatest = AXIS_SIZES
        if not least < np.abs(axis).max() < greatest:
            raise ValueError("should be a direction, such as [0, 0, -1]")
        return axis

    @model_validator(mode="after")
    def _require_flyable(self) -> Self:
        if self.min_hold_s > self.duration_s:
            raise ValueError(f"min_hold_s, {self.min_hold_s:g}, exceeds duration_s; shorten it")
        if self.gains and (fault := self.explain_too_stiff(self.gains)):
            raise ValueError(fault)
        for number, start in enumerate(self.starts):
            key = f"more_starts[{number - 1}]" if number else "start"
            if np.abs(start.wheel_momentum_n_m_s).max() > self.wheels.max_momentum_n_m_s:
                raise ValueError(f"{key}.wheel_momentum_n_m_s exceeds wheels.max_momentum_n_m_s; lower it")
            if (highest := self._highest_deg(start)) <= 0:
                raise ValueError(
                    f"the station never rises in the pass from `{key}`: the highest elevation is "
                    f"{highest:.1f} degrees. {self._suggest_start(start, key)}"
                )
        return self

    @property
    def starts(self) -> tuple[Start, ...]:
        return (self.start, *self.more_starts)

    @property
    def deadline_s(self) -> float:
        """The latest settling time that counts: a swing through the target at the very end does not."""
        return self.duration_s - self.min_hold_s

    def explain_too_stiff(self, gains: Gains) -> str | None:
        """Why these gains would take too long to fly, if they would."""
        least = np.linalg.eigvalsh(self.inertia_kg_m2).min()
        damping = max(gains.chi * float(np.abs(gains.k).max()), gains.eta)
        fastest = max(damping / least, (gains.mu / least) ** 0.5)
        limit = MAX_CYCLES / self.duration_s
        if fastest <= limit:
            return None
        return (
            f"the gains make the loop as fast as {fastest:.3g} rad/s, and the limit for a pass of this "
            f"length is {limit:.3g} rad/s; lower them"
        )

    def sky(self, start: Start) -> Sky:
        """The geometry of the pass from this start."""
        radius = RADIUS_KM + self.orbit.altitude_km
        rate = orbital_rate(self.orbit.altitude_km)
        inclination = np.radians(self.orbit.inclination_deg)
        field = self.magnetic_field
        angles = np.radians([start.argument_of_latitude_deg, start.node_deg, start.greenwich_deg])
        return Sky(
            radius_km=radius,
            orbital_rate=rate,
            node_rate=float(-1.5 * OBLATENESS * (RADIUS_KM / radius) ** 2 * rate * np.cos(inclination)),
            cos_inclination=float(np.cos(inclination)),
            sin_inclination=float(np.sin(inclination)),
            start_angles=tuple(angles.tolist()),
            station=direction(self.station.latitude_deg, self.station.longitude_deg),
            dipole_axis=direction(90 - field.tilt_deg, field.pole_longitude_deg),
            field_t=field.dipole_wb_m / (1000 * radius) ** 3,
            sun=direction(self.disturbances.sun_declination_deg, self.disturbances.sun_right_ascension_deg),
        )

    def _highest_deg(self, start: Start) -> float:
        times = np.linspace(0, self.duration_s, ELEVATION_SAMPLES)
        return float(elevation_deg(self.sky(start), times).max())

    def _suggest_start(self, start: Start, key: str) -> str:
        """The cure for a pass out of sight: the start that is highest in the middle of the pass."""
        middle = {}
        for u in SUGGESTED_STARTS_DEG:
            sky = self.sky(start.model_copy(update={"argument_of_latitude_deg": u}))
            middle[u] = elevation_deg(sky, self.duration_s / 2)
        best = max(middle, key=middle.__getitem__)
        if middle[best] > 0:
            return f"Try {key}.argument_of_latitude_deg = {best}"
        return f"This revolution passes too far from it: change {key}.node_deg, the orbit or the station"
