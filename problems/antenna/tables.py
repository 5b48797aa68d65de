"""The tables of an antenna instance."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from orbitbench.problems.antenna.dynamics import Law
from orbitbench.problems.mechanics.near_earth import Altitude
from orbitbench.problems.mechanics.vector_keys import Matrix, PerAxis, Vector
from orbitbench.problems.schema import Keys

Latitude = Annotated[float, Field(ge=-90, le=90)]
Coefficient = Annotated[float, Field(ge=0, le=10)]

# Faster motions would take too long to fly.
MAX_RATE_DEG_S = 60
MAX_UNLOADING_PER_S = 10


class Orbit(Keys):
    """A circular orbit, whose node drifts with J2."""

    altitude_km: Altitude
    inclination_deg: Annotated[float, Field(ge=0, le=180)]


class Station(Keys):
    """The ground station, on a spherical Earth."""

    latitude_deg: Latitude
    longitude_deg: float


class Start(Keys):
    """Where a pass begins. Attitude is against the orbital frame; the orbital rate is added to the y rate."""

    argument_of_latitude_deg: float
    node_deg: float = 0
    greenwich_deg: float = 0
    roll_deg: float = 0
    pitch_deg: float = 0
    yaw_deg: float = 0
    rate_deg_s: Vector = (0, 0, 0)
    wheel_momentum_n_m_s: Vector = (0, 0, 0)

    @field_validator("rate_deg_s")
    @classmethod
    def _require_moderate(cls, rate: Vector) -> Vector:
        if np.abs(rate).max() > MAX_RATE_DEG_S:
            raise ValueError(f"should be at most {MAX_RATE_DEG_S} deg/s on each axis")
        return rate


class Wheels(Keys):
    """The limits of each of three wheels along the body axes, for both signs."""

    max_torque_n_m: PositiveFloat
    max_momentum_n_m_s: PositiveFloat


class Gains(Keys):
    """The coefficients of law (11)."""

    mu: NonNegativeFloat
    chi: NonNegativeFloat
    eta: NonNegativeFloat
    k: Matrix = ((1, 0, 0), (0, 1, 0), (0, 0, 1))

    def law(self) -> Law:
        """The same as plain floats, for the equations of motion."""
        damping: Any = tuple(tuple(float(self.chi * entry) for entry in row) for row in self.k)
        return Law(float(self.mu), damping, float(self.eta))


class Unloading(Keys):
    """A negative gain gives the law as the paper prints it, which winds the wheels up."""

    gain_per_s: PerAxis = (0, 0, 0)
    max_dipole_a_m2: NonNegativeFloat = 40

    @field_validator("gain_per_s")
    @classmethod
    def _require_moderate(cls, gain: PerAxis) -> PerAxis:
        if np.abs(gain).max() > MAX_UNLOADING_PER_S:
            raise ValueError(f"should be at most {MAX_UNLOADING_PER_S} per second in size")
        return gain


class Disturbances(Keys):
    """The torques (14). By default only the gravity gradient acts."""

    gravity_gradient: bool = True
    residual_dipole_a_m2: Vector = (0, 0, 0)
    induction_a_m2_per_t: Matrix = ((0, 0, 0), (0, 0, 0), (0, 0, 0))
    area_m2: Annotated[float, Field(ge=0, le=1e4)] = 0
    center_of_mass_m: Vector = (0, 0, 0)
    center_of_pressure_m: Vector = (0, 0, 0)
    drag_coefficient: Coefficient = 2.2
    air_density_kg_m3: Annotated[float, Field(ge=0, le=1e-6)] = 1e-13
    light_coefficient: Coefficient = 2.6
    light_head_pa: Annotated[float, Field(ge=0, le=1e-3)] = 2.314e-6
    sun_right_ascension_deg: float = 0
    sun_declination_deg: Latitude = 0


class MagneticField(Keys):
    """A tilted dipole that turns with the Earth."""

    dipole_wb_m: Annotated[float, Field(ge=1e12, le=1e18)] = 8e15
    tilt_deg: Annotated[float, Field(ge=0, le=180)] = 9.4
    pole_longitude_deg: float = -72.7
