"""Flies an answer with SciPy's integrators, and finds its settling time between their steps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.passes import from_orbital_frame
from orbitbench.problems.antenna.solution import Pointing, PointingHistory
from orbitbench.problems.check import Check, Residual
from orbitbench.problems.mechanics.rigid_body import conjugate, multiply, rotation_angle

if TYPE_CHECKING:
    from orbitbench.problems.antenna.replay import Replay

TIME_TOLERANCE_S = 1e-3  # well over the error of a flight, also where the tolerance is crossed slowly
LIMIT_TOLERANCE = 1e-6  # relative; solvers relax their bounds by less
RECORD_TOLERANCE = 1e-3  # in degrees, deg/s and shares of the wheels' limits: too little to see in a figure


def check(instance: Antenna, solution: Pointing) -> Check:
    """Fly each pass, and test the final hold, the wheels' limits and whatever the solution claims."""
    from orbitbench.problems.antenna.replay import replay_passes  # SciPy is slow to import

    counts = len(solution.slews), len(solution.flights)
    if miscounted := sum(count not in (0, len(instance.starts)) for count in counts):
        return Check([Residual("lists without one entry a pass", miscounted, 0)])
    if fault := instance.explain_too_stiff(solution.gains):
        return Check([Residual("gains too stiff to fly", 1, 0)], note=fault)

    replays = replay_passes(instance, solution)
    times = [replay.last_off_target_s() for replay in replays]
    held_deg = float(np.degrees(max(replay.largest_error(instance.deadline_s) for replay in replays)))
    hold = Residual("error in the final hold", held_deg, instance.tolerance_deg, "deg")
    torque = max((slew.peak_n_m() for slew in solution.slews if slew), default=0.0)
    momentum = max(replay.peak_momentum() for replay in replays)
    gaps = [0.0]
    for flight, replay in zip(solution.flights, replays, strict=False):
        gaps += _record_gaps(flight, replay)
    residuals = [
        hold,
        _check_claimed_times(instance, solution, times),
        _check_limit("torque", torque, instance.wheels.max_torque_n_m),
        _check_limit("momentum", momentum, instance.wheels.max_momentum_n_m_s),
        Residual("recorded flight", float(np.max(gaps)), RECORD_TOLERANCE),
    ]
    return Check(residuals, objective=max(times) if hold.passed else None)


def _check_limit(name: str, peak: float, limit: float) -> Residual:
    return Residual(f"{name} over its limit", max(0.0, peak / limit - 1), LIMIT_TOLERANCE)


def _check_claimed_times(instance: Antenna, solution: Pointing, flown_s: list[float]) -> Residual:
    """Those of the whole and of each recorded flight. A claim of None says that the pass ends off target."""
    claims = [solution.settling_time_s, *(flight.settling_time_s for flight in solution.flights)]
    claimed_s = [instance.duration_s if claim is None else claim for claim in claims]
    errors = [abs(claim - true) for claim, true in zip(claimed_s, [max(flown_s), *flown_s], strict=False)]
    return Residual("claimed settling time", max(errors), TIME_TOLERANCE_S, "s")


def _record_gaps(stored: PointingHistory, replay: Replay) -> Iterator[float]:
    """How far each stored history is from the flown one, in the units of `RECORD_TOLERANCE`."""
    pass_, craft = replay.pass_, replay.pass_.craft
    flown = replay.record(stored.time_s.clip(0, pass_.duration_s))

    def gap(name: str) -> Any:
        return np.abs(stored[name] - flown[name])

    yield float(np.abs(stored.time_s[[0, -1]] - [0, pass_.duration_s]).max())
    yield gap("error_deg").max() / max(np.degrees(pass_.tolerance), 1)
    yield gap("elevation_deg").max()
    claimed, true = (from_orbital_frame(*np.radians(each.attitude_deg.T)) for each in (stored, flown))
    yield np.degrees(rotation_angle(multiply(conjugate(claimed), true))).max()
    yield gap("rate_deg_s").max()
    yield gap("wheel_momentum_n_m_s").max() / craft.max_momentum
    # A wheel at the very edge of full may give its command or nothing.
    has_room = np.abs(flown.wheel_momentum_n_m_s) < (1 - LIMIT_TOLERANCE) * craft.max_momentum
    yield (gap("wheel_torque_n_m") * has_room).max() / craft.max_torque
