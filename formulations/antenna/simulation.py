"""The compiled simulation that formulations fly: Dormand and Prince's pair, with its own step control.

A search flies thousands of passes with saturating wheels and stiff gains, which no fixed step suits.
"""

from typing import Any, NamedTuple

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
FIRST_WHEEL = 7
STAGES = 7
LAST = STAGES - 1

# A row of the log holds the time, the state and the wheels' torque.
LOG_TIME, LOG_STATE, LOG_RATE, LOG_TORQUE = slice(0, 1), slice(1, 11), slice(5, 8), slice(11, 14)
NO_LOG = np.empty((0, 0))
NO_SLEW = (np.zeros(1), np.zeros((1, 0, 3)))
MAX_ROWS = 500  # of a record: enough for a figure

# The error that one step may make
RECORD_ACCURACY = 1e-12  # the checker wants the settling time to a millisecond
TUNING_ACCURACY = 1e-7
TUNING_SHARE = 1e-4  # of the tolerance, where that is less

MAX_STEPS = 2_000_000  # a few seconds' work
FIRST_STEP_S = 0.01
SAFETY, LEAST_GROWTH, MOST_GROWTH = 0.9, 0.2, 5.0  # the usual factors from one step's length to the next
NO_ERROR = 1e-30  # keeps that factor finite
PROBES = 8  # of the error within a step, so that a brief overshoot is seen
CROSSING = 1e-9  # of a step: how closely the last crossing of the tolerance is found


class Summary(NamedTuple):
    """Of a flight: when the error last exceeds the tolerance, the mean of |e - xi|^2, and the steps taken."""

    last_off_target_s: float
    mean_square_chord: float
    steps: int


def fly_quickly(pass_: Pass, law: Law, tolerance: float) -> Summary:
    """Fly a pass under a law, just well enough for tuning. The tolerance is in radians."""
    accuracy = min(TUNING_ACCURACY, TUNING_SHARE * tolerance)
    return _run(pass_, law, NO_SLEW, tolerance, accuracy, NO_LOG)


def fly(pass_: Pass, law: Law, slew: TorqueHistory | None = None) -> PointingHistory:
    """Fly any slew and then the law, accurately, and record up to `MAX_ROWS` of the steps."""
    torques = (np.array(slew.time_s), np.array(slew.coefficients, order="C")) if slew else NO_SLEW
    # The first flight counts the rows that the second one fills.
    summary = _run(pass_, law, torques, pass_.tolerance, RECORD_ACCURACY, NO_LOG)
    log = np.empty((summary.steps + 1, LOG_TORQUE.stop))
    _run(pass_, law, torques, pass_.tolerance, RECORD_ACCURACY, log)

    rows = _thin_out(log).T
    settling_s = summary.last_off_target_s if summary.last_off_target_s < pass_.duration_s else None
    return pass_.record(rows[0], rows[LOG_STATE], rows[LOG_TORQUE], settling_s)


def _thin_out(log: Floats) -> Floats:
    """Rows that are spread by the clock, and by how much the rate and the torque change."""
    changes = [np.abs(np.diff(log[:, part], axis=0)).sum(1) for part in (LOG_TIME, LOG_RATE, LOG_TORQUE)]
    shares = sum(change / (change.sum() or 1) for change in changes)
    progress = np.r_[0, np.cumsum(shares)]
    kept = np.searchsorted(progress, np.linspace(0, progress[-1], MAX_ROWS))
    return log[np.unique(kept)]


def _run(
    pass_: Pass, law: Law, torques: tuple[Floats, Floats], tolerance: float, accuracy: float, log: Floats
) -> Summary:
    chord = 2 * np.sin(tolerance / 2)
    flight = pass_.craft, pass_.sky, law, *torques, pass_.start, pass_.duration_s
    summary = Summary(*_integrate(*flight, chord, accuracy, log))
    if summary.steps < 0:
        cure = "Look for a key of an unlikely size, or shorten duration_s."
        raise Stopped("failed", f"The flight is too violent to follow in {MAX_STEPS} steps. {cure}")
    return summary


@part
def _stage(
    craft: Craft, sky: Sky, law: Law, breaks: Floats, slew: Floats, piece: int, time: float, state: Floats
) -> Any:
    """A stage's row: under this piece of the slew, or under the law once the pieces are used up."""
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
    torque = wheel_torque(craft, command, state)
    return state_rate(craft, state, torque, seen) + seen.sight + seen.sight_rate


@part
def _squared_chord(stages: Floats, antenna: Any, step: float, s: float) -> float:
    """|e - xi|^2 at the fraction s of a step, by the cubic through e and its rate at both ends."""
    total = 0.0
    for i in range(3):
        start = stages[0, SIGHT + i]
        change = stages[LAST, SIGHT + i] - start
        first = step * stages[0, SIGHT_RATE + i] - change
        last = step * stages[LAST, SIGHT_RATE + i] - change
        sight = start + s * change + s * (1 - s) * ((1 - s) * first - s * last)
        total += (sight - antenna[i]) ** 2
    return total


@part
def _last_outside(stages: Floats, antenna: Any, step: float, chord: float) -> float:
    """The last fraction of a step at which the error exceeds the tolerance, or -1."""
    for probe in range(PROBES, -1, -1):
        low, width = probe / PROBES, 1 / PROBES
        if _squared_chord(stages, antenna, step, low) > chord**2:
            while probe < PROBES and width > CROSSING:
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
    """The fields of a `Summary`, with -1 steps for too many. The steps fill `log`, unless it is empty."""
    state, trial = start.copy(), start.copy()
    stages = np.zeros((STAGES, COLUMNS))
    step = FIRST_STEP_S
    time = last_off = squares = 0.0
    piece = steps = first_stage = 0
    for _ in range(MAX_STEPS):
        end = min(breaks[piece + 1], duration) if piece < slew.shape[1] else duration
        arrives = step >= end - time
        h = end - time if arrives else step
        for stage in range(first_stage, STAGES):
            for i in range(STATES):
                slope = 0.0
                for earlier in range(stage):
                    slope += WEIGHTS[stage, earlier] * stages[earlier, i]
                trial[i] = state[i] + h * slope
            row = _stage(craft, sky, law, breaks, slew, piece, time + h * NODES[stage], trial)
            for i in range(COLUMNS):
                stages[stage, i] = row[i]
        first_stage = 1

        error = NO_ERROR  # squared, in units of the accuracy
        for i in range(STATES):
            slope = 0.0
            for stage in range(STAGES):
                slope += ERROR_WEIGHTS[stage] * stages[stage, i]
            # A wheel's momentum counts as the rate that it would give the body.
            wheel = i - FIRST_WHEEL
            weight = craft.inverse[wheel][wheel] if wheel >= 0 else 1.0
            error += (h * slope / accuracy * weight) ** 2
        step = h * min(MOST_GROWTH, max(LEAST_GROWTH, SAFETY * error ** (-1 / 10)))
        if not error <= 1:
            continue

        fraction = _last_outside(stages, craft.antenna, h, chord)
        if fraction >= 0:
            last_off = end if arrives and fraction == 1 else time + fraction * h
        squares += h * _squared_chord(stages, craft.antenna, h, 0.5)
        if len(log):
            _write(log, steps, time, state, stages, 0)
        time = end if arrives else time + h
        steps += 1
        state, trial = trial, state
        if time >= duration:
            if len(log):
                _write(log, steps, time, state, stages, LAST)
            return last_off, squares / duration, steps
        for i in range(COLUMNS):
            stages[0, i] = stages[LAST, i]
        if arrives:
            piece, first_stage = piece + 1, 0  # The torque may jump here.
    return duration, np.inf, -1


@part
def _write(log: Floats, row: int, time: float, state: Floats, stages: Floats, stage: int) -> None:
    log[row, 0] = time
    for i in range(STATES):
        log[row, 1 + i] = state[i]
    for i in range(3):
        log[row, 1 + STATES + i] = -stages[stage, FIRST_WHEEL + i]
