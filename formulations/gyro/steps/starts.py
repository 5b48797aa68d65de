"""Solves `euler` or `quaternion`: roughly from each plain guess, then finely from the best."""

from dataclasses import replace
from itertools import islice

import numpy as np

from orbitbench.formulations.gyro.equations import Pose, Posed
from orbitbench.formulations.gyro.guess import FRACTIONS, Sketch, following, plain_sketches
from orbitbench.formulations.gyro.reading import at_rest, sample_turn
from orbitbench.formulations.gyro.steps.free_knots import rest_to_rest
from orbitbench.formulations.gyro.steps.routes import ramped
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.control.solving import solve_control
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.solution import Turn

ROUGH_INTERVALS = {
    "radau": 4,
    "hermite-simpson": 10,
    "trapezoid": 24,
    "multiple-shooting": 10,
    "single-shooting": 10,
}
RIVAL = 1.01  # how much longer than the best a rough turn may be, and still turn out shorter


def solve_directly(
    gyro: Gyro, solve: Solve, pose: Pose, transcription: Transcription, intervals: int | None, starts: int
) -> Turn:
    if gyro.already_there:
        return at_rest(gyro)
    plain = list(islice(plain_sketches(gyro), starts))
    rough = _rough_turns(gyro.simplified, solve, pose, transcription, plain)
    if gyro.full:
        # Slow gimbals may prefer a route that is no simplified optimum, but it will hardly be quicker.
        others = [replace(sketch, duration=max(sketch.duration, rough[0].duration)) for sketch in plain]
        return rest_to_rest(
            gyro, solve, ramped(gyro, rough, starts) + ramped(gyro, others, starts), intervals
        )

    rivals = [sketch for sketch in rough[:3] if sketch.duration <= RIVAL * rough[0].duration]
    finished = [_settled(gyro, solve, pose, transcription, intervals, sketch) for sketch in rivals]
    posed, best = min(finished, key=lambda each: (not each[1].succeeded, each[1].duration))
    solve.rest_on(best.outcome if solve.remaining_s() > 0 else replace(best.outcome, status="limit"))
    return sample_turn(
        gyro, best.law.points * best.duration, lambda t: (posed.attitudes(best, t), posed.axes(best, t))
    )


def _settled(
    gyro: Gyro, solve: Solve, pose: Pose, transcription: Transcription, intervals: int | None, sketch: Sketch
) -> tuple[Posed, Trajectory]:
    """A model suits the turns near its sketch, so one that ends far from there is posed anew."""
    tolerance = min(gyro.pointing_tolerance_rad, 1e-6) / 5
    for _ in range(4):
        posed = pose(gyro, sketch)
        found = solve_control(posed.model, solve, transcription, intervals=intervals, tolerance=tolerance)
        if not found.succeeded or abs(found.duration / sketch.duration - 1) < 1e-3:
            break
        sketch = _sketch_of(gyro, posed, found)
    return posed, found


def _sketch_of(gyro: Gyro, posed: Posed, found: Trajectory) -> Sketch:
    return following(gyro, found.duration, posed.attitudes(found, FRACTIONS * found.duration))


def _rough_turns(
    gyro: Gyro, solve: Solve, pose: Pose, transcription: Transcription, plain: list[Sketch]
) -> list[Sketch]:
    """The distinct local optima, shortest first. If none is found, the first guess."""
    turns: list[Sketch] = []
    for sketch in plain:
        if solve.remaining_s() <= 0:
            break
        posed = pose(gyro, sketch)
        found = solve_control(posed.model, solve, transcription, intervals=ROUGH_INTERVALS[transcription])
        if found.succeeded:
            turn = _sketch_of(gyro, posed, found)
            if all(np.abs(turn.attitudes - other.attitudes).max() > 0.02 for other in turns):
                turns.append(turn)
    return sorted(turns, key=lambda turn: turn.duration) or plain[:1]
