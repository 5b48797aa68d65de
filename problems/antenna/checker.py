"""Flies an answer with SciPy's integrators, and finds its settling time between their steps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.passes import from_orbital_frame, passes
from orbitbench.problems.antenna.solution import Pointing, PointingHistory
from orbitbench.problems.check import Check, Residual
from orbitbench.problems.mechanics.rigid_body import conjugate, multiply, rotation_angle

if TYPE_CHECKING:
    from orbitbench.problems.antenna.replay import Replay

TIME_TOLERANCE_S = 1e-3
LIMIT_TOLERANCE = 1e-6
RECORD_TOLERANCE = 1e-3


def check(instance: Antenna, solution: Pointing) -> Check:
    from orbitbench.problems.antenna.replay import Replay

    count, wheels = len(instance.starts), instance.wheels
    miscounted = sum(len(entries) not in (0, count) for entries in (solution.slews, solution.flights))
    if miscounted:
        return Check([Residual("lists without one entry a pass", miscounted, 0)])
    if fault := instance.too_stiff(solution.gains):
        return Check([Residual("gains too stiff to fly", 1, 0)], note=fault)

    slews, law = solution.slews or (None,) * count, solution.gains.law()
    replays = [Replay(pass_, law, slew) for pass_, slew in zip(passes(instance), slews, strict=True)]
    times = [replay.last_off_target_s() for replay in replays]
    held = max(replay.largest_error(instance.deadline_s) for replay in replays)
    torque = max((slew.peak_n_m() for slew in slews if slew), default=0.0)
    momentum = max(replay.peak_momentum() for replay in replays)

    claims = [(solution.settling_time_s, max(times))]
    claims += [(flight.settling_time_s, time) for flight, time in zip(solution.flights, times, strict=False)]
    misclaimed = max(abs((instance.duration_s if claim is None else claim) - time) for claim, time in claims)
    misrecorded = [
        gap for pair in zip(solution.flights, replays, strict=False) for gap in _record_gaps(*pair)
    ]
    residuals = [
        Residual("error in the final hold", float(np.degrees(held)), instance.tolerance_deg, "deg"),
        Residual("claimed settling time", misclaimed, TIME_TOLERANCE_S, "s"),
        Residual("torque over its limit", max(0.0, torque / wheels.max_torque_n_m - 1), LIMIT_TOLERANCE),
        Residual(
            "momentum over its limit", max(0.0, momentum / wheels.max_momentum_n_m_s - 1), LIMIT_TOLERANCE
        ),
        Residual("recorded flight", float(np.max(misrecorded, initial=0)), RECORD_TOLERANCE),
    ]
    return Check(residuals, objective=max(times) if residuals[0].passed else None)


def _record_gaps(flight: PointingHistory, replay: Replay) -> Iterator[float]:
    """How far each stored history is from the flown one: angles by the tolerance, the rest by their peak."""
    pass_ = replay.pass_
    yield float(np.abs(flight.time_s[[0, -1]] - [0, pass_.duration_s]).max())
    flown = replay.record(flight.time_s.clip(0, pass_.duration_s))
    tolerance_deg = np.degrees(pass_.tolerance)
    yield np.abs(flight.error_deg - flown.error_deg).max() / max(tolerance_deg, 1)
    yield np.abs(flight.elevation_deg - flown.elevation_deg).max()
    stored, true = (from_orbital_frame(*np.radians(each.attitude_deg.T)) for each in (flight, flown))
    yield np.degrees(rotation_angle(multiply(conjugate(stored), true))).max()
    yield np.abs(flight.rate_deg_s - flown.rate_deg_s).max()
    yield np.abs(flight.wheel_momentum_n_m_s - flown.wheel_momentum_n_m_s).max() / pass_.craft.max_momentum
    # A wheel at the very edge of full may give its command or nothing.
    has_room = np.abs(flown.wheel_momentum_n_m_s) < (1 - LIMIT_TOLERANCE) * pass_.craft.max_momentum
    yield (np.abs(flight.wheel_torque_n_m - flown.wheel_torque_n_m) * has_room).max() / pass_.craft.max_torque
