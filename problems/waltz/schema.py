"""The keys of a waltz, and its answer."""

from math import isclose, tau
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt

from orbitbench.problems.schema import Instance, Keys, Ordered, Size, Solution

# Every number of turns is tried on every cell, and these keep that to seconds.
MOST_TURNS = 10_000
MOST_CELLS = 3_600
SAME_RADIUS = 1e-12  # relative; radii that differ by less are equal but for rounding

Turns = Annotated[int, Field(ge=1, le=MOST_TURNS)]


class Robot(Keys):
    """Three steered wheels on a circle of `radius_m`, rho. Their cables allow `cable_turns` windings."""

    radius_m: Size
    wheel_speed_m_s: Size
    steering_rate_rad_s: Size
    cable_turns: NonNegativeInt


class Route(Keys):
    """The distance, the range of the number of turns, and the `cells` of constant rate in each turn."""

    distance_m: Size
    turns: Annotated[tuple[Turns, Turns], Ordered]
    cells: Annotated[int, Field(ge=1, le=MOST_CELLS)] = 1


class Waltz(Instance):
    problem: Literal["waltz"] = "waltz"
    robot: Robot
    waltz: Route

    @property
    def turn_counts(self) -> range:
        """Every number of turns in the range, allowed or not."""
        least, most = self.waltz.turns
        return range(least, most + 1)

    def rolling_radius_m(self, turns: int) -> float:
        """R: the body moves as a wheel of this radius rolls."""
        return self.waltz.distance_m / (tau * turns)

    def has_cusp(self, turns: int) -> bool:
        """Whether R = rho, so that each wheel must stop and face about at once."""
        return isclose(self.rolling_radius_m(turns), self.robot.radius_m, rel_tol=SAME_RADIUS)

    def cable_windings(self, turns: int) -> int:
        """How often the cables wind about the steering axes: once a turn if R > rho."""
        return turns if self.rolling_radius_m(turns) > self.robot.radius_m else 0

    def allows(self, turns: int) -> bool:
        """Whether the robot can make this many turns at some pace."""
        return not self.has_cusp(turns) and self.cable_windings(turns) <= self.robot.cable_turns


class Pace(Solution):
    """The number of turns, and the body's rate in each cell of a turn."""

    turns: int
    rates_rad_s: list[float]

    def rows(self) -> list[dict[str, Any]]:
        """One row a cell."""
        cells = len(self.rates_rad_s)
        return [
            {"turns": self.turns, "from_deg": 360 * cell / cells, "rate_rad_s": rate}
            for cell, rate in enumerate(self.rates_rad_s)
        ]
