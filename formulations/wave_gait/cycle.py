"""What the formulations share: times in a cycle, and the place of the center of mass between the sides."""

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.problems.wave_gait.schema import Phases, Robot

# The paper's gallop: both sides alike, with their landings evenly spread. Each side always has a foot down.
GALLOP = np.array([0, 1, 2, 0, 1, 2]) / 3
SIMULTANEOUS = 1e-12  # of a cycle; times that differ by less are equal but for rounding


def side_weights(robot: Robot) -> tuple[float, float]:
    """An edge from a left foot to a right one passes the center of mass at this mean of their x."""
    left = (1 + robot.center_m[1] / robot.half_width_m) / 2
    return left, 1 - left


def read_phases(landings: ArrayLike) -> Phases:
    """The solution with these times of landing, counted from the first leg's."""
    times = np.ravel(landings)
    phases = (times - times[0]) % 1
    return Phases(phases=np.where(phases < 1, phases, 0).tolist())  # a tiny negative time wraps to 1
