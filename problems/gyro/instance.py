"""The keys of a `gyro` instance."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, ValidationInfo, field_validator

from orbitbench.problems.gyro.physics import ZETA, Satellite
from orbitbench.problems.mechanics import rigid_body as body
from orbitbench.problems.mechanics.vector_keys import Inertia
from orbitbench.problems.mechanics.vectors import Triple
from orbitbench.problems.schema import Instance, Keys

# Attitudes closer than this differ by rounding alone, as 0.1 and 360.1 degrees do.
SAME_RAD = 1e-13
POINTING_TOLERANCE_RAD = 1e-6
SAME_MOMENT = 1e-13  # relative: closer moments differ by rounding alone
SLOWEST_RAD_S, FASTEST_RAD_S = 1e-12, 1e12  # a drift outside these is a mistake of units

Degrees = Annotated[float, Field(ge=-1e9, le=1e9)]


class End(Keys):
    """Euler angles z-x-z. Without `phi` they fix only the z axis."""

    psi: Degrees
    theta: Degrees
    phi: Degrees | None = None

    @property
    def radians(self) -> tuple[float, float, float]:
        """Psi, theta and phi of the same attitude with theta in [0, pi]. A free phi is read as 0."""
        theta = math.remainder(self.theta, 360)
        flip = 180 if theta < 0 else 0
        psi, phi = (math.fmod(angle + flip, 360) for angle in (self.psi, self.phi or 0))
        return math.radians(psi), math.radians(abs(theta)), math.radians(phi)

    @property
    def quaternion(self) -> body.Quaternion:
        return body.from_euler_zxz(*self.radians)

    @property
    def axis(self) -> Triple:
        """The body's z axis, in inertial axes."""
        return body.to_inertial(self.quaternion, ZETA)

    @property
    def gimbals_at_rest(self) -> tuple[float, float]:
        """The alpha and beta that hold the body at rest in this attitude [3.1], in radians."""
        _, theta, phi = self.radians
        return phi, theta

    @property
    def at_pole(self) -> bool:
        return math.sin(self.radians[1]) < SAME_RAD

    def miss(self, attitude: Any) -> Any:
        """The angle by which a quaternion misses this."""
        if self.phi is None:
            return body.angle_between(body.to_inertial(attitude, ZETA), self.axis)
        return body.rotation_angle(body.multiply(body.conjugate(self.quaternion), attitude))


class Start(End):
    """Euler angles z-x-z of a whole attitude."""

    phi: Degrees = 0.0


class Gyro(Instance):
    """A satellite at rest, and the attitude to reach. Either limit selects the full model."""

    problem: Literal["gyro"] = "gyro"
    inertia_kg_m2: Inertia
    rotor_inertia_kg_m2: PositiveFloat
    rotor_speed_rad_s: PositiveFloat
    start_deg: Start
    end_deg: End
    max_gimbal_rate_deg_s: PositiveFloat | None = None
    max_gimbal_torque_n_m: PositiveFloat | None = None
    pointing_tolerance_rad: Annotated[float, Field(gt=0, le=1)] = POINTING_TOLERANCE_RAD

    @field_validator("rotor_speed_rad_s")
    @classmethod
    def _turns_in_a_sensible_time(cls, speed: float, info: ValidationInfo) -> float:
        if {"inertia_kg_m2", "rotor_inertia_kg_m2"} <= info.data.keys():
            drift = info.data["rotor_inertia_kg_m2"] * speed / info.data["inertia_kg_m2"][0][0]
            if not SLOWEST_RAD_S <= drift <= FASTEST_RAD_S:
                raise ValueError(f"gives L / A = {drift:.3g} rad/s, outside 1e-12 to 1e12; check the units")
        return speed

    @field_validator("max_gimbal_rate_deg_s", "max_gimbal_torque_n_m")
    @classmethod
    def _body_holds_the_rotor(cls, limit: float | None, info: ValidationInfo) -> float | None:
        if limit is not None and {"inertia_kg_m2", "rotor_inertia_kg_m2"} <= info.data.keys():
            least = np.linalg.eigvalsh(info.data["inertia_kg_m2"])[0]
            if info.data["rotor_inertia_kg_m2"] >= least:
                raise ValueError(
                    "selects the full model, where inertia_kg_m2 includes the rotor's; make "
                    f"rotor_inertia_kg_m2 less than the least principal moment, {least:.10g}"
                )
        return limit

    @property
    def full(self) -> bool:
        """Whether the gimbals are limited, which selects the full model."""
        return self.max_gimbal_rate_deg_s is not None or self.max_gimbal_torque_n_m is not None

    @property
    def simplified(self) -> "Gyro":
        """The same turn without gimbal limits."""
        return self.model_copy(update={"max_gimbal_rate_deg_s": None, "max_gimbal_torque_n_m": None})

    @property
    def momentum(self) -> float:
        """L [1.1], in N m s."""
        return self.rotor_inertia_kg_m2 * self.rotor_speed_rad_s

    @property
    def moments(self) -> list[float]:
        """The principal moments, least first."""
        return sorted(np.linalg.eigvalsh(self.inertia_kg_m2).tolist())

    @property
    def time_unit_s(self) -> float:
        """The middle principal moment over L: the unit of the paper's tau, where A = B."""
        return self.moments[1] / self.momentum

    @property
    def papers_case(self) -> bool:
        """The simplified model with A = B and a free phi."""
        a, _, c = np.diagonal(self.inertia_kg_m2)
        return not self.full and self.end_deg.phi is None and self._has_moments(a, a, c)

    @property
    def spherical(self) -> bool:
        return self._has_moments(*[self.inertia_kg_m2[0][0]] * 3)

    @property
    def starts_on_target(self) -> bool:
        return self.angle_to_target_rad < SAME_RAD

    @property
    def angle_to_target_rad(self) -> float:
        return float(self.end_deg.miss(self.start_deg.quaternion))

    @property
    def max_gimbal_rate_rad_s(self) -> float:
        """Infinite without a limit."""
        return math.radians(self.max_gimbal_rate_deg_s or math.inf)

    @property
    def integration_tolerance_rad(self) -> float:
        """The error that a numerical method aims for: well within the checker's, and never coarse."""
        return min(self.pointing_tolerance_rad, POINTING_TOLERANCE_RAD) / 5

    def satellite(self, *, scaled: bool = False) -> Satellite:
        """In SI units, or else in those that make L and `time_unit_s` one."""
        unit = self.moments[1] if scaled else 1.0
        inverse = np.linalg.inv(np.array(self.inertia_kg_m2) / unit).tolist()
        momentum = 1.0 if scaled else self.momentum
        return Satellite(inverse, momentum, self.rotor_inertia_kg_m2 / unit, self.full)

    def _has_moments(self, *moments: float) -> bool:
        return bool(np.abs(np.diag(moments) - self.inertia_kg_m2).max() <= SAME_MOMENT * moments[0])
