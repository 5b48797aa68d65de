"""The keys of a periodic gait, and its phases."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from orbitbench.problems.mechanics.hexapod import LEG_NAMES, Hexapod, least_spacing_m
from orbitbench.problems.schema import Coordinate, Instance, Keys, Size, Solution

LEAST_DUTY_FACTOR = 0.5  # under which fewer than three feet stand on average
ROUNDING = 1e-12  # relative; a stroke may equal a spacing that subtraction has rounded down


class Robot(Hexapod):
    """A standing foot moves back by `stroke_m` against the body, whose center of mass is at `center_m`."""

    stroke_m: Size
    center_m: tuple[Coordinate, Coordinate] = (0, 0)

    @field_validator("stroke_m")
    @classmethod
    def _require_room(cls, stroke: float, info: ValidationInfo) -> float:
        if "hips_m" in info.data and stroke > (1 + ROUNDING) * (room := least_spacing_m(info.data["hips_m"])):
            raise ValueError(
                f"should be at most the least spacing of the hips, {room:g}, or feet would cross"
            )
        return stroke

    @field_validator("center_m")
    @classmethod
    def _require_between_sides(cls, center: tuple[float, float], info: ValidationInfo) -> tuple[float, float]:
        if "half_width_m" in info.data and abs(center[1]) >= info.data["half_width_m"]:
            raise ValueError("should lie between the two sides. Keep its y within half_width_m")
        return center


class Gait(Keys):
    """`duty_factor` is the share of the cycle for which each foot stands."""

    duty_factor: Annotated[float, Field(gt=0, lt=1)]


class WaveGait(Instance):
    problem: Literal["wave-gait"] = "wave-gait"
    robot: Robot
    gait: Gait

    @property
    def maximizes(self) -> bool:
        return True


class Phases(Solution):
    """When each leg lands, in cycles. `claimed_bound_m` is a solver's bound on the margin of any gait."""

    phases: list[float]
    claimed_bound_m: float | None = None

    def rows(self) -> list[dict[str, Any]]:
        """One row a leg."""
        return [{"leg": name, "phase": phase} for name, phase in zip(LEG_NAMES, self.phases, strict=False)]
