"""The attitude as a quaternion and the rotor's axis as a vector, so that no place is singular."""

import casadi as ca
import numpy as np

from orbitbench.formulations.gyro.equations import Intervals, Posed, Starts, left_to_turn, shortest_turn
from orbitbench.formulations.gyro.guess import Sketch
from orbitbench.formulations.gyro.steps.starts import solve_directly
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA, rotor_axis
from orbitbench.problems.gyro.solution import Turn
from orbitbench.problems.mechanics.rigid_body import quaternion_rate, to_body


def quaternion(
    gyro: Gyro,
    solve: Solve,
    *,
    transcription: Transcription = "radau",
    intervals: Intervals = None,
    starts: Starts = 8,
) -> Turn:
    return solve_directly(gyro, solve, pose, transcription, intervals, starts)


def pose(gyro: Gyro, sketch: Sketch) -> Posed:
    model = shortest_turn("quaternion", sketch)
    q = model.state("q", 4, initial=gyro.start_deg.quaternion, guess=sketch.guess(sketch.attitudes))
    zeta = to_body(q, ZETA)
    e = model.control("e", 3, guess=sketch.guess(np.array(rotor_axis(*sketch.gimbals))))
    model.subject_to(ca.sumsqr(e) <= 1, "axis")  # convex, and an equality on any shortest turn
    w = gyro.satellite(scaled=True).body_rate(zeta, e)
    model.dynamics(q=ca.vertcat(*quaternion_rate(q, w)))
    model.subject_to(model.at_end(left_to_turn(gyro, q)) == 0, "target")
    return Posed(
        model, attitudes=lambda found, t: found.at("q", t).T, axes=lambda found, t: found.at("e", t).T
    )
