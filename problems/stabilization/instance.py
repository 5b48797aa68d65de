"""The keys of a stabilization instance. Axes are roll x (forward), pitch y and yaw z (to the nadir)."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PlainValidator,
    PositiveFloat,
    field_validator,
    model_validator,
)

from orbitbench.problems.mechanics.near_earth import Altitude, orbital_rate
from orbitbench.problems.mechanics.rigid_body import Rows
from orbitbench.problems.mechanics.vector_keys import AsLists, Inertia, PerAxis, Vector, read_array
from orbitbench.problems.schema import Instance, Keys

Technique = Literal["gravity-gradient", "spin", "three-axis"]

MAX_KICK_DEG_S = 60  # a faster tumble would take too long to fly


def _read_range(value: Any) -> tuple[float, float]:
    given = read_array(value, [(), (2,)], "a number, or [least, greatest]")
    low, high = np.broadcast_to(given, 2).tolist()
    if not 0 <= low <= high:
        raise ValueError("should not be negative, and should give the least value first")
    return low, high


def _require_positive(values: Any) -> Any:
    if min(values) <= 0:
        raise ValueError("should be greater than 0")
    return values


def _read_gain(value: Any) -> Any:
    rows = read_array(value, [(3, 6)], "three rows of six numbers").tolist()
    return tuple(tuple(row) for row in rows)


Range = Annotated[tuple[float, float], PlainValidator(_read_range), AsLists]
PositiveRange = Annotated[Range, AfterValidator(_require_positive)]
Weights = Annotated[PerAxis, AfterValidator(_require_positive)]
Gain = Annotated[tuple[tuple[float, ...], ...], PlainValidator(_read_gain), AsLists]
Need = Annotated[float, Field(ge=1e-6, le=45)]


class Disturbance(Keys):
    """The torque steady + cyclic sin(n t), along the axes of the frame that the technique holds."""

    steady_n_m: Vector = (0, 0, 0)
    cyclic_n_m: Vector = (0, 0, 0)
    gravity_gradient: bool = True


class GravityGradient(Keys):
    """A boom's need, which holds from `settle_orbits` on, the ranges of its design, and what it weighs."""

    pointing_deg: Need
    settle_orbits: Annotated[float, Field(ge=0, le=200)] = 10
    body_mass_kg: PositiveFloat
    boom_length_m: Range
    tip_mass_kg: Range
    damping_n_m_s: Range
    boom_kg_per_m: Annotated[float, Field(ge=0, le=1000)] = 0.1
    damper_kg_per_n_m_s: NonNegativeFloat = 100

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and greatest of each value that a design decides."""
        return {name: self[name] for name in ("boom_length_m", "tip_mass_kg", "damping_n_m_s")}

    def needs(self) -> dict[str, float]:
        """The most that a flight may show of each measure."""
        return {"pointing_deg": self.pointing_deg}


class Spin(Keys):
    """A spinner's needs from one correction to the next, and the ranges of its design."""

    pointing_deg: Need
    correction_interval_s: Annotated[float, Field(gt=0, le=1e7)]
    nutation_time_s: PositiveFloat
    spin_rate_rpm: PositiveRange
    damper_inertia_kg_m2: PositiveRange
    damping_n_m_s: PositiveRange

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and greatest of each value that a design decides."""
        return {name: self[name] for name in ("spin_rate_rpm", "damper_inertia_kg_m2", "damping_n_m_s")}

    def needs(self) -> dict[str, float]:
        """The most that a flight may show of each measure."""
        return {"pointing_deg": self.pointing_deg, "nutation_time_s": self.nutation_time_s}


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
    def _require_principal_axes(cls, inertia: Rows) -> Rows:
        if np.count_nonzero(inertia) > 3:
            moments = ", ".join(f"{moment:.6g}" for moment in np.linalg.eigvalsh(inertia))
            raise ValueError(
                "has products of inertia, but the body axes must be principal; "
                f"give the moments {moments} in the order of the axes nearest to them"
            )
        return inertia

    @model_validator(mode="after")
    def _require_flyable(self) -> Self:
        if self[self.table] is None:
            raise ValueError(f"the technique '{self.technique}' needs the table [{self.table}]; add it")
        kick = np.degrees(np.abs(self.impulse_n_m_s) / self.moments).max()
        if kick > MAX_KICK_DEG_S:
            raise ValueError(
                f"impulse_n_m_s turns the body at {kick:.3g} deg/s, "
                f"over the limit of {MAX_KICK_DEG_S}; lower it"
            )
        return self

    @property
    def table(self) -> str:
        """The key under which the technique's own values stand, here and in a design."""
        return self.technique.replace("-", "_")

    @property
    def chosen(self) -> Any:
        """The table of the chosen technique: a `GravityGradient`, a `Spin` or a `ThreeAxis`."""
        return self[self.table]

    @property
    def moments(self) -> Any:
        """Ix, Iy and Iz, without boom or damper."""
        return np.diagonal(self.inertia_kg_m2)

    @property
    def orbital_rate(self) -> float:
        return orbital_rate(self.altitude_km)

    @property
    def period_s(self) -> float:
        return 2 * np.pi / self.orbital_rate

    def moments_with_boom(self, length: Any, tip_mass: Any) -> tuple[Any, Any, Any]:
        """The moments about the common center of mass, with a thin boom along z from the body's own."""
        rod_mass = self.chosen.boom_kg_per_m * length
        total_mass = self.chosen.body_mass_kg + tip_mass + rod_mass
        first_moment = (tip_mass + rod_mass / 2) * length
        second_moment = (tip_mass + rod_mass / 3) * length**2
        added = second_moment - first_moment**2 / total_mass
        x, y, z = self.moments.tolist()
        return x + added, y + added, z

    def added_mass(self, length: Any, tip_mass: Any, damping: Any) -> Any:
        """That of the tip, the boom and the damper, in kg."""
        keys = self.chosen
        return tip_mass + keys.boom_kg_per_m * length + keys.damper_kg_per_n_m_s * damping
