"""The paper's wheel kinematics: what one cell of a turn asks of the drives."""

from math import floor, pi, tau

import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.waltz.schema import Pace, Waltz


def drive_demands(instance: Waltz, turns: int) -> tuple[Floats, Floats]:
    """For each cell, the greatest travel q in m and steering |g| of any wheel, per radian of body turn."""
    rho, radius = instance.robot.radius_m, instance.rolling_radius_m(turns)
    half_cell = pi / instance.waltz.cells
    middles = half_cell * np.arange(1, 2 * instance.waltz.cells, 2)

    # The wheels are a third of a turn apart. This is how near any comes to a = peak, within each cell.
    def nearest(peak: float) -> Floats:
        from_middle = np.abs((middles - peak + tau / 6) % (tau / 3) - tau / 6)
        return np.maximum(from_middle - half_cell, 0)

    # q and g are monotone in sin a. In 1 + sin a, they keep their digits where R is near rho.
    one_plus_sine = np.array([1 + np.cos(nearest(pi / 2)), 2 * np.sin(nearest(-pi / 2) / 2) ** 2])
    q_squared = (radius - rho) ** 2 + 2 * radius * rho * one_plus_sine
    g = radius * (radius - rho + rho * one_plus_sine) / q_squared
    return np.sqrt(q_squared).max(axis=0), np.abs(g).max(axis=0)


def fastest_pace(instance: Waltz, turns: int) -> Pace:
    """This many turns, with one drive at its limit in each cell."""
    q, g = drive_demands(instance, turns)
    rates = np.minimum(instance.robot.wheel_speed_m_s / q, instance.robot.steering_rate_rad_s / g)
    return Pace(turns=turns, rates_rad_s=rates.tolist())


def require_allowed_turns(instance: Waltz) -> None:
    """End the run as `infeasible` if no number of turns in the range is allowed."""
    if any(map(instance.allows, instance.turn_counts)):
        return
    unwound = floor(instance.waltz.distance_m / (tau * instance.robot.radius_m)) + 1
    if instance.has_cusp(unwound):
        unwound += 1
    least, most = instance.waltz.turns
    raise Stopped(
        "infeasible",
        f"Every number of turns from {least} to {most} winds the cables too far, or has R = rho. "
        f"The least with R < rho, which does not wind them, is {unwound}.",
        certificate={"least_unwound_turns": unwound},
    )
