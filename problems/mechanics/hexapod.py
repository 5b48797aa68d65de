"""A walking machine with three legs a side, and its static stability."""

from itertools import pairwise, product
from math import nan

import numpy as np
from pydantic import field_validator

from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.schema import Coordinate, Keys, Size

LEGS = 6
LEFT, RIGHT = slice(0, 3), slice(3, 6)
LEG_NAMES = ("left front", "left middle", "left rear", "right front", "right middle", "right rear")


class Hexapod(Keys):
    """x points forward and y to the left. Legs 0 to 2 are the left ones, from front to rear."""

    hips_m: tuple[Coordinate, Coordinate, Coordinate]
    half_width_m: Size

    @field_validator("hips_m")
    @classmethod
    def _require_decreasing(cls, hips: tuple[float, ...]) -> tuple[float, ...]:
        if least_spacing_m(hips) <= 0:
            raise ValueError("should be decreasing. List the hips from front to rear")
        return hips

    @property
    def neutral_feet_m(self) -> Floats:
        """The middle of each foot's range on the body, as rows (x, y)."""
        return np.array([(hip, side * self.half_width_m) for side in (1, -1) for hip in self.hips_m])


def least_spacing_m(hips_m: tuple[float, ...]) -> float:
    """The least distance from a hip back to the next."""
    return min(front - rear for front, rear in pairwise(hips_m))


def support_margins(feet: Floats) -> tuple[float, float]:
    """How far the support polygon reaches ahead of the center of mass, and behind it, along x.

    Args:
        feet: Those that stand, as rows (x, y) from the center of mass.

    Returns:
        The two distances. The lesser is McGhee's longitudinal margin, which is negative outside the polygon.
        Both are NaN if all feet are on one side.
    """
    left, right = feet[feet[:, 1] > 0].tolist(), feet[feet[:, 1] <= 0].tolist()
    crossings = [x + (other_x - x) * y / (y - other_y) for (x, y), (other_x, other_y) in product(left, right)]
    return max(crossings, default=nan), -min(crossings, default=nan)
