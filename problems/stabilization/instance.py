"""The keys of a stabilization instance. Axes are roll x (forward), pitch y and yaw z (to the nadir)."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    field_validator,
    model_validator,
)

from orbitbench.problems.mechanics.near_earth import Altitude, orbital_rate
from orbitbench.problems.mechanics.rigid_body import Inertia, Rows
from orbitbench.problems.mechanics.vector_keys import PerAxis, Vector, numbers
from orbitbench.problems.schema import Instance, Keys

Technique = Literal["gravity-gradient", "spin", "three-axis"]


def _range(value: Any) -> tuple[float, float]:
    low, high = np.broadcast_to(numbers(value, [(), (2,)], "a number, or [least, greatest]"), 2).tolist()
    if not 0 <= low <= high:
        raise ValueError("should not be negative, and should give the least value first")
    return low, high


def _positive(values: Any) -> Any:
    if min(values) <= 0:
        raise ValueError("should be greater than 0")
    return values


def _gain(value: Any) -> Any:
    return tuple(map(tuple, numbers(value, [(3, 6)], "three rows of six numbers").tolist()))


_as_lists = PlainSerializer(lambda value: np.array(value, float).tolist())
Range = Annotated[tuple[float, float], PlainValidator(_range), _as_lists]
PositiveRange = Annotated[Range, AfterValidator(_positive)]
Weights = Annotated[PerAxis, AfterValidator(_positive)]
Gain = Annotated[tuple[tuple[float, ...], ...], PlainValidator(_gain), _as_lists]
Need = Annotated[float, Field(ge=1e-6, le=45)]


class Disturbance(Keys):
    """The torque steady + cyclic sin(n t), along the axes of the frame that the technique holds."""

    steady_n_m: Vector = (0, 0, 0)
    cyclic_n_m: Vector = (0, 0, 0)
    gravity_gradient: bool = True


class GravityGradient(Keys):
    pointing_deg: Need
    settle_orbits: Annotated[float, Field(ge=0, le=200)] = 10
    body_mass_kg: PositiveFloat
    boom_length_m: Range
    tip_mass_kg: Range
    damping_n_m_s: Range
    boom_kg_per_m: Annotated[float, Field(ge=0, le=1000)] = 0.1
    damper_kg_per_n_m_s: NonNegativeFloat = 100


class Spin(Keys):
    pointing_deg: Need
    correction_interval_s: Annotated[float, Field(gt=0, le=1e7)]
    nutation_time_s: PositiveFloat
    spin_rate_rpm: PositiveRange
    damper_inertia_kg_m2: PositiveRange
    damping_n_m_s: PositiveRange


class ThreeAxis(Keys):
    """The weights are those of the cost, in radians, seconds and N m."""

    pointing_deg: Need
    max_torque_n_m: PositiveFloat
    angle_weight: Weights = (1, 1, 1)
    rate_weight: Weights = (1, 1, 1)
    torque_weight: Weights = (1, 1, 1)
    gain: Gain | None = None


class Stabilization(Instance):
    """One spacecraft, the technique to design for it, and a table for that technique at least."""

    problem: Literal["stabilization"] = "stabilization"
    technique: Technique
    inertia_kg_m2: Inertia
    altitude_km: Altitude
    offset_deg: Vector = (0, 0, 0)
    impulse_n_m_s: Vector = (0, 0, 0)
    disturbance: Disturbance = Disturbance()
    gravity_gradient: GravityGradient | None = None
    spin: Spin | None = None
    three_axis: ThreeAxis | None = None

    @field_validator("inertia_kg_m2")
    @classmethod
    def _principal(cls, inertia: Rows) -> Rows:
        if np.count_nonzero(inertia) > 3:
            moments = ", ".join(f"{moment:.6g}" for moment in np.linalg.eigvalsh(inertia))
            raise ValueError(
                "has products of inertia, but the body axes must be principal; "
                f"give the moments {moments} in the order of the axes nearest to them"
            )
        return inertia

    @model_validator(mode="after")
    def _can_be_flown(self) -> Self:
        if self[self.table] is None:
            raise ValueError(f"the technique '{self.technique}' needs the table [{self.table}]; add it")
        if (kick := np.degrees(np.abs(self.impulse_n_m_s) / self.moments).max()) > 60:
            raise ValueError(
                f"impulse_n_m_s turns the body at {kick:.3g} deg/s, over the limit of 60; lower it"
            )
        return self

    @property
    def table(self) -> str:
        """The key under which the technique's own values stand, here and in a design."""
        return self.technique.replace("-", "_")

    @property
    def chosen(self) -> Any:
        return self[self.table]

    @property
    def moments(self) -> Any:
        return np.diagonal(self.inertia_kg_m2)

    @property
    def orbital_rate(self) -> float:
        return orbital_rate(self.altitude_km)

    @property
    def period_s(self) -> float:
        return 2 * np.pi / self.orbital_rate

    def with_boom(self, length: Any, tip_mass: Any) -> tuple[Any, Any, Any]:
        """The moments about the common center of mass, with a thin boom along z from the body's own."""
        rod = self.chosen.boom_kg_per_m * length
        first, second = (tip_mass + rod / 2) * length, (tip_mass + rod / 3) * length**2
        added = second - first**2 / (self.chosen.body_mass_kg + tip_mass + rod)
        x, y, z = self.moments.tolist()
        return x + added, y + added, z

    def added_mass(self, length: Any, tip_mass: Any, damping: Any) -> Any:
        return tip_mass + self.chosen.boom_kg_per_m * length + self.chosen.damper_kg_per_n_m_s * damping
