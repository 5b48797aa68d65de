"""The attitude as a quaternion, so that no attitude is singular."""

from functools import partial

import casadi as ca

from orbitbench.formulations.gyro import equations
from orbitbench.formulations.gyro.equations import Intervals, Margin
from orbitbench.formulations.gyro.guess import Start, plain_guess
from orbitbench.formulations.gyro.reading import read_turn
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.posed import Posed
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA
from orbitbench.problems.gyro.solution import Turn
from orbitbench.problems.mechanics.rigid_body import quaternion_rate, to_body


def quaternion(
    gyro: Gyro,
    *,
    transcription: Transcription | None = None,
    intervals: Intervals = None,
    margin: Margin = 0.0,
) -> Posed[Turn]:
    """Minimize the duration subject to q' = q w / 2, with the body's rate w from [1.3].

    Without gimbal limits the control is the rotor's axis e itself, as a vector.
    """
    guess = Start(gyro, plain_guess(gyro))
    model = equations.minimum_time_model("quaternion", gyro, guess)
    q = model.state("q", 4, initial=gyro.start_deg.quaternion, guess=guess["q"])
    zeta = to_body(q, ZETA)

    if gyro.full:
        gimbals = equations.declare_gimbals(model, gyro, guess, margin)
        w = gyro.satellite().body_rate(zeta, gimbals.axis, gimbals.swing)  # [1.3]
        equations.limit_torques(model, gyro, zeta, gimbals, margin)  # [1.4]
    else:
        e = model.control("e", 3, guess=guess["e"])
        w = gyro.satellite().body_rate(zeta, e)  # [1.3] without its last term
        model.subject_to(ca.sumsqr(e) <= 1, "axis")  # convex, and an equality on any shortest turn

    model.dynamics(q=ca.vertcat(*quaternion_rate(q, w)))
    equations.require_target(model, gyro, q)
    options = equations.solving_options(gyro, transcription, intervals)
    return Posed(model, partial(read_turn, gyro), options=options)
