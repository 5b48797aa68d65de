"""The keys of a walk over given footholds, and its events."""

from typing import Any, Literal

import numpy as np
from pydantic import ValidationInfo, field_validator

from orbitbench.problems.mechanics.hexapod import Hexapod, least_spacing_m
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.schema import Coordinate, Instance, Keys, Size, Solution

UP = -1  # the foothold of a leg that is lifted


class Robot(Hexapod):
    """A foot can stand within `reach_m` of its neutral place."""

    reach_m: Size

    @field_validator("reach_m")
    @classmethod
    def _require_separate_ranges(cls, reach: float, info: ValidationInfo) -> float:
        if "half_width_m" in info.data and reach >= info.data["half_width_m"]:
            raise ValueError("should be under half_width_m, so that each foot keeps to its side")
        if "hips_m" in info.data and reach >= (room := least_spacing_m(info.data["hips_m"]) / 2):
            raise ValueError(
                f"should be under half the least spacing of the hips, {room:g}, or feet could meet"
            )
        return reach


class Walk(Keys):
    """How far the body must go, the least stability margin, and the points (x, y) that can bear a foot."""

    distance_m: Size
    margin_m: Size
    footholds_m: list[tuple[Coordinate, Coordinate]]


class FreeGait(Instance):
    problem: Literal["free-gait"] = "free-gait"
    robot: Robot
    walk: Walk

    @property
    def footholds_m(self) -> Floats:
        """All footholds as rows (x, y): the six on which the legs start, then the listed ones."""
        return np.array([*self.robot.neutral_feet_m, *self.walk.footholds_m])


class Event(Keys):
    """With the center of mass at `body_m`, a leg lands on a foothold, or with -1 lifts."""

    body_m: float
    leg: int
    foothold: int


class Steps(Solution):
    """The lifts and landings, in order."""

    events: list[Event]

    def rows(self) -> list[dict[str, Any]]:
        """One row an event."""
        return [event.to_data() for event in self.events]
