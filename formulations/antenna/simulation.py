"""The compiled simulation that formulations fly: Dormand and Prince's pair, with its own step control."""

from typing import Any

import numpy as np
from scipy.integrate import RK45

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.antenna import dynamics, geometry
from orbitbench.problems.antenna.dynamics import (
    Craft,
    Law,
    control_law,
    seen_from_body,
    state_rate,
    wheel_torque,
)
from orbitbench.problems.antenna.geometry import Sky, surroundings_at
from orbitbench.problems.antenna.passes import Pass
from orbitbench.problems.antenna.solution import PointingHistory
from orbitbench.problems.mechanics import rigid_body
from orbitbench.problems.mechanics.kernels import inlined, kernel, part
from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.mechanics.vectors import Floats

# Inlined, the physics runs twice as fast as through calls that copy its constants.
for function in (*rigid_body.KERNELS, *geometry.KERNELS, *dynamics.KERNELS):
    inlined(function)

# The seventh stage is the step's end, and the first stage of the next.
NODES = np.append(RK45.C, 1.0)
WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
ERROR_WEIGHTS = np.array(RK45.E)

# A stage's row holds the state's rate, then e and its rate.
STATES, SIGHT, SIGHT_RATE, COLUMNS = 10, 10, 13, 16
MAX_STEPS = 2_000_000
MAX_ROWS = 500
NO_SLEW = (np.zeros(1), np.zeros((1, 0, 3)))


def miss(pass_: Pass, law: Law, tolerance: float) -> tuple[float, float]:
    """A quick flight for tuning: when the error last exceeds the tolerance, and its mean square chord."""
    accuracy = min(1e-7, 1e-4 * tolerance)
    return _run(pass_, law, NO_SLEW, tolerance, accuracy, np.empty((0, 0)))[:2]


def fly(pass_: Pass, law: Law, slew: TorqueHistory | None = None) -> PointingHistory:
    """An accurate flight, recorded at up to `MAX_ROWS` of its steps."""
    torques = (np.array(slew.time_s), np.array(slew.coefficients, order="C")) if slew else NO_SLEW
    steps = _run(pass_, law, torques, pass_.tolerance, 1e-12, np.empty((0, 0)))[2]
    log = np.empty((steps + 1, 1 + STATES + 3))
    last_off, _, _ = _run(pass_, law, torques, pass_.tolerance, 1e-12, log)
    # The rows are spread by the clock, and by how much the rate and the torque change.
    changes = [np.abs(np.diff(log[:, at], axis=0)).sum(1) for at in ([0], [5, 6, 7], [11, 12, 13])]
    progress = np.r_[0, np.cumsum(sum(change / (change.sum() or 1) for change in changes))]
    rows = log[np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], MAX_ROWS)))].T
    return pass_.record(rows[0], rows[1:-3], rows[-3:], last_off if last_off < pass_.duration_s else None)


def _run(
    pass_: Pass, law: Law, torques: tuple[Floats, Floats], tolerance: float, accuracy: float, log: Floats
) -> tuple[float, float, int]:
    chord = 2 * np.sin(tolerance / 2)
    flown = _integrate(
        pass_.craft, pass_.sky, law, *torques, pass_.start, pass_.duration_s, chord, accuracy, log
    )
    if flown[2] < 0:
        cure = "Look for a key of an unlikely size, or shorten duration_s."
        raise Stopped("failed", f"The flight is too violent to follow in {MAX_STEPS} steps. {cure}")
    return flown


@part
def _stage(
    craft: Craft, sky: Sky, law: Law, breaks: Floats, slew: Floats, piece: int, time: float, state: Floats
) -> Any:
    seen = seen_from_body(state, surroundings_at(sky, time))
    if piece < slew.shape[1]:
        x = y = z = 0.0
        for k in range(slew.shape[0]):
            x = x * (time - breaks[piece]) + slew[k, piece, 0]
            y = y * (time - breaks[piece]) + slew[k, piece, 1]
            z = z * (time - breaks[piece]) + slew[k, piece, 2]
        command = (x, y, z)
    else:
        command = control_law(craft, law, state, seen)
    return state_rate(craft, state, wheel_torque(craft, command, state), seen) + seen.sight + seen.sight_rate


@part
def _squared_chord(stages: Floats, antenna: Any, step: float, s: float) -> float:
    """|e - xi|^2 at the fraction s of a step, by the cubic through e and its rate at both ends."""
    total = 0.0
    for i in range(3):
        start, change = stages[0, SIGHT + i], stages[6, SIGHT + i] - stages[0, SIGHT + i]
        first, last = step * stages[0, SIGHT_RATE + i] - change, step * stages[6, SIGHT_RATE + i] - change
        total += (start + s * change + s * (1 - s) * ((1 - s) * first - s * last) - antenna[i]) ** 2
    return total


@part
def _last_outside(stages: Floats, antenna: Any, step: float, chord: float) -> float:
    """The last fraction of a step at which the error exceeds the tolerance, or -1."""
    for eighth in range(8, -1, -1):
        low, width = eighth / 8, 1 / 8
        if _squared_chord(stages, antenna, step, low) > chord**2:
            while eighth < 8 and width > 1e-9:
                width /= 2
                if _squared_chord(stages, antenna, step, low + width) > chord**2:
                    low += width
            return low
    return -1.0


@kernel
def _integrate(
    craft: Craft,
    sky: Sky,
    law: Law,
    breaks: Floats,
    slew: Floats,
    start: Floats,
    duration: float,
    chord: float,
    accuracy: float,
    log: Floats,
) -> tuple[float, float, int]:
    """The last time off target, the mean square chord and the count of steps, which fill any `log`."""
    state, trial, stages = start.copy(), start.copy(), np.zeros((7, COLUMNS))
    time, step, last_off, squares = 0.0, 0.01, 0.0, 0.0
    piece = steps = first_stage = 0
    for _ in range(MAX_STEPS):
        end = min(breaks[piece + 1], duration) if piece < slew.shape[1] else duration
        arrives = step >= end - time
        h = end - time if arrives else step
        for stage in range(first_stage, 7):
            for i in range(STATES):
                slope = 0.0
                for earlier in range(stage):
                    slope += WEIGHTS[stage, earlier] * stages[earlier, i]
                trial[i] = state[i] + h * slope
            row = _stage(craft, sky, law, breaks, slew, piece, time + h * NODES[stage], trial)
            for i in range(COLUMNS):
                stages[stage, i] = row[i]
        first_stage, error = 1, 1e-30
        for i in range(STATES):
            slope = 0.0
            for stage in range(7):
                slope += ERROR_WEIGHTS[stage] * stages[stage, i]
            error += (h * slope / accuracy * (craft.inverse[i - 7][i - 7] if i >= 7 else 1.0)) ** 2
        step = h * min(5.0, max(0.2, 0.9 * error**-0.1))
        if not error <= 1:
            continue

        fraction = _last_outside(stages, craft.antenna, h, chord)
        if fraction >= 0:
            last_off = end if arrives and fraction == 1 else time + fraction * h
        squares += h * _squared_chord(stages, craft.antenna, h, 0.5)
        if len(log):
            _write(log, steps, time, state, stages, 0)
        time, steps = end if arrives else time + h, steps + 1
        state, trial = trial, state
        if time >= duration:
            if len(log):
                _write(log, steps, time, state, stages, 6)
            return last_off, squares / duration, steps
        for i in range(COLUMNS):
            stages[0, i] = stages[6, i]
        if arrives:
            piece, first_stage = piece + 1, 0  # The torque may jump here.
    return duration, np.inf, -1


@part
def _write(log: Floats, row: int, time: float, state: Floats, stages: Floats, stage: int) -> None:
    log[row, 0] = time
    for i in range(STATES):
        log[row, 1 + i] = state[i]
    for i in range(3):
        log[row, 1 + STATES + i] = -stages[stage, 7 + i]
