"""Measures each wheel's speed and steering from its velocity, where they are greatest in each cell."""

from collections.abc import Mapping
from math import pi, tau
from typing import Any

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.waltz.schema import Pace, Waltz

LIMIT_SHARE = 1e-9  # by which a drive's limit may be exceeded
WHEEL_ANGLES = tau / 3 * np.arange(3)


def check(instance: Waltz, pace: Pace) -> Check:
    """The rules and both drives' limits, with the least time of any allowed number of turns as the bound."""
    rates = np.array(pace.rates_rad_s)
    least, most = instance.waltz.turns
    residuals = [
        Residual("turns out of range", max(least - pace.turns, pace.turns - most, 0), 0),
        Residual("missing or spare rates", abs(rates.size - instance.waltz.cells), 0),
        Residual("rates that are not positive", int((rates <= 0).sum()), 0),
    ]
    if not Check(residuals).passed:
        return Check(residuals)
    excess_windings = max(instance.cable_windings(pace.turns) - instance.robot.cable_turns, 0)
    residuals += [
        Residual("cusp at R = rho", int(instance.has_cusp(pace.turns)), 0),
        Residual("windings beyond the cables", excess_windings, 0),
    ]
    if not Check(residuals).passed:
        return Check(residuals)

    by_wheels, by_steering = rate_limits(instance, pace.turns)
    residuals += [
        Residual("excess wheel speed", max(float((rates / by_wheels).max()) - 1, 0), LIMIT_SHARE),
        Residual("excess steering rate", max(float((rates / by_steering).max()) - 1, 0), LIMIT_SHARE),
    ]
    bound = min(least_time_s(instance, turns) for turns in filter(instance.allows, instance.turn_counts))
    return Check(residuals, _duration_s(pace.turns, rates), bound, "proven")


def check_certificate(instance: Waltz, certificate: Mapping[str, Any]) -> list[Residual]:
    """No number of turns in the range is allowed. The instance alone shows that."""
    return [Residual("allowed numbers of turns", sum(map(instance.allows, instance.turn_counts)), 0)]


def least_time_s(instance: Waltz, turns: int) -> float:
    """The time of this many turns with a drive at its limit in every cell."""
    return _duration_s(turns, np.minimum(*rate_limits(instance, turns)))


def rate_limits(instance: Waltz, turns: int) -> tuple[Floats, Floats]:
    """The body's highest rate in each cell under the wheels' speed limit, and under the steering's."""
    robot, cells = instance.robot, instance.waltz.cells
    starts = tau / cells * np.arange(cells) + WHEEL_ANGLES[:, None]
    # Both are monotone in sin a, so they peak at a cell's ends, or where a wheel is at the top or the bottom.
    to_peaks = [np.minimum((peak - starts) % tau, tau / cells) for peak in (pi / 2, -pi / 2)]
    angles = np.concatenate([starts, starts + tau / cells, starts + to_peaks[0], starts + to_peaks[1]])

    # A wheel's place on the body, and its velocity and acceleration per radian of a clockwise turn.
    place = robot.radius_m * np.exp(1j * angles)
    velocity = instance.rolling_radius_m(turns) - 1j * place
    acceleration = -place
    steering = 1 + (acceleration / velocity).imag  # the velocity's turning, less the body's
    return (
        robot.wheel_speed_m_s / np.abs(velocity).max(axis=0),
        robot.steering_rate_rad_s / np.abs(steering).max(axis=0),
    )


def _duration_s(turns: int, rates: Floats) -> float:
    return turns * tau * float(np.mean(1 / rates))
