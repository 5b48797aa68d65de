"""Solves `euler` or `quaternion`: a rough solve from each plain guess, then a fine one from the best."""

from itertools import islice

from orbitbench.formulations.gyro.posing import Pose
from orbitbench.formulations.gyro.sampling import at_rest, sample_turn
from orbitbench.formulations.gyro.sketches import FRACTIONS, Sketch, following, plain_sketches
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.control.solving import solve_control
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.solution import Turn


def solve_directly(
    gyro: Gyro, solve: Solve, pose: Pose, transcription: Transcription, intervals: int | None, starts: int
) -> Turn:
    if gyro.already_there:
        return at_rest(gyro)
    posed = pose(gyro, rough_turns(gyro, solve, pose, transcription, starts)[0])
    best = solve_control(posed.model, solve, transcription, intervals=intervals, tolerance=1e-7)
    return sample_turn(
        gyro, best.law.points * best.duration, lambda t: (posed.attitudes(best, t), posed.axes(best, t))
    )


def rough_turns(gyro, solve, pose, transcription, starts):
    found = []
    for sketch in islice(plain_sketches(gyro), starts):
        posed = pose(gyro, sketch)
        found.append((posed, solve_control(posed.model, solve, transcription, intervals=6)))
    found.sort(key=lambda each: (each[1].outcome.status != "success", each[1].duration))
    return [following(gyro, t.duration, p.attitudes(t, FRACTIONS * t.duration)) for p, t in found]
