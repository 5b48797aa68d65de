"""The gimbals of the full model [1.3]: from rest to rest, within their limits."""

from typing import Any

import casadi as ca
import numpy as np

from orbitbench.formulations.gyro.sketches import Sketch
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import rotor_axis, swing
from orbitbench.problems.mechanics.rigid_body import Triple


def limits(gyro: Gyro) -> tuple[float, float]:
    """The greatest rate and torque, in scaled units."""
    rate, torque = gyro.max_gimbal_rate_deg_s or np.inf, gyro.max_gimbal_torque_n_m or np.inf
    return float(np.radians(rate)) * gyro.time_unit_s, torque * gyro.time_unit_s / gyro.momentum


def driven_rate(model: OptimalControl, gyro: Gyro, zeta: Any, sketch: Sketch) -> Triple:
    """Add the gimbals to the model, and return the body's angular velocity.

    They end at the rest that the sketch ends at, of those that lie whole turns apart.
    """
    satellite, (fastest, strongest) = gyro.satellite(scaled=True), limits(gyro)
    first, (alpha, beta) = sketch.gimbals[:, 0], sketch.gimbals[:, -1]
    free = gyro.end_deg.phi is None or gyro.end_deg.at_pole
    final = [None if free else alpha, beta]
    angles = model.state("gimbals", 2, initial=first, final=final, guess=sketch.guess(sketch.gimbals))
    if free and not gyro.end_deg.at_pole:
        sine, cosine = ca.sin(angles[0]), ca.cos(angles[0])
        model.subject_to(
            model.at_end(ca.atan2(zeta[0] * cosine - zeta[1] * sine, zeta[0] * sine + zeta[1] * cosine)) == 0,
            "rest",
        )

    guess = sketch.guess(sketch.slope(sketch.gimbals))
    if gyro.max_gimbal_torque_n_m is None:
        rates = model.control("rates", 2, bounds=(-fastest, fastest), guess=guess)
    else:
        room = model.parameter("room", 1.0, size=2)
        rates = model.state(
            "rates", 2, bounds=(-fastest * room[0], fastest * room[0]), initial=0, final=0, guess=guess
        )
        accelerations = model.control("accelerations", 2, guess=0)
        model.dynamics(rates=accelerations)
        torques = ca.vertcat(*satellite.torques(zeta, angles, rates, accelerations, ca))
        model.subject_to(torques / (strongest * room[1]), "torques", bounds=(-1, 1))
    model.dynamics(gimbals=rates)
    return satellite.body_rate(zeta, rotor_axis(angles[0], angles[1], ca), swing(angles[0], rates, ca))
