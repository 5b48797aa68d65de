"""The wheel torques of the least quadratic cost within their limit, on the nonlinear body."""

from functools import partial
from typing import Annotated, Any

import casadi as ca
import numpy as np
from pydantic import Field, PositiveFloat

from orbitbench.formulations.stabilization.designs import require_technique
from orbitbench.formulations.stabilization.regulator import design_feedback
from orbitbench.formulations.wheel_torques import PLAIN_TRANSCRIPTION
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.posed import Posed
from orbitbench.problems.mechanics.rigid_body import quaternion_rate, to_body
from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import ATTITUDE, RATE, Plant, Y, Z
from orbitbench.problems.stabilization.solution import Design

TURNING_RESERVE = 1.5  # the cheapest turn is slower than the quickest one
FADING_DECAY_TIMES = 3  # leave 5% of a motion, for which the gain needs little torque
ROUNDING = 1e-14  # in radians and rad/s; a smaller deviation is none
CHECKED_TOLERANCE = 1e-3  # of a changed model's own checker: ten times the mesh's default


def three_axis(
    instance: Stabilization,
    *,
    transcription: Transcription | None = None,
    intervals: Annotated[int, Field(ge=2, le=5000)] | None = None,
    tolerance: Annotated[float, Field(ge=1e-9, le=0.1)] = 1e-4,
    horizon_s: PositiveFloat | None = None,
) -> Posed[Design]:
    """Minimize the quadratic cost of (4.1) and (4.2) up to a horizon, plus the gain's x' P x from there.

    The guess is a straight line from the start to rest, with no torque.

    Args:
        instance: With the technique `three-axis`.
        transcription: How the model becomes a program. Default: `trapezoid`, or with `refine`, `radau`.
        intervals: Fixes an even mesh.
        tolerance: The relative error to which the mesh is refined.
        horizon_s: When the gain takes over. Default: once the limit should have ceased to bind.
    """
    require_technique(instance, "three-axis")
    gain_alone, cost_to_go = design_feedback(instance)
    plant = Plant(instance, gain_alone["three_axis"])
    start, rest = plant.stated_start(), plant.initial_state()
    rest[ATTITUDE] *= np.copysign(1, start[0])  # the shorter way round
    deviation = plant.deviation(start).full().ravel()
    keys = instance.chosen
    limit = keys.max_torque_n_m
    horizon_s = horizon_s or _estimate_horizon_s(plant, deviation)

    model = OptimalControl("three-axis", duration=horizon_s, tolerance=CHECKED_TOLERANCE)
    line = start + model.time / horizon_s * (rest - start)
    attitude = model.state("attitude", 4, initial=start[ATTITUDE], guess=line[ATTITUDE])
    rate = model.state("rate", 3, initial=start[RATE], guess=line[RATE])
    torque = model.control("torque", 3, bounds=(-limit, limit), guess=0)

    n, inertia = instance.orbital_rate, ca.DM(instance.moments)
    nadir = ca.vertcat(*to_body(attitude, Z))
    relative_rate = rate + n * ca.vertcat(*to_body(attitude, Y))  # against the orbital frame
    gravity = 3 * n**2 * ca.cross(nadir, inertia * nadir) * instance.disturbance.gravity_gradient  # (2.2)
    model.dynamics(
        attitude=ca.vertcat(*quaternion_rate(attitude, relative_rate)),  # (4.1)
        rate=(torque + gravity - ca.cross(rate, inertia * rate)) / inertia,  # (4.2)
    )

    angles = 2 * attitude[1:]
    weights = ca.DM([*keys.angle_weight, *keys.rate_weight, *keys.torque_weight])
    spent = model.integral(ca.dot(weights, ca.vertcat(angles, relative_rate, torque) ** 2))
    # At rest the quaternion's scalar is 1 or -1. As a factor it gives both the same cost.
    to_come = ca.bilin(cost_to_go, ca.vertcat(angles, attitude[0] * relative_rate))
    model.minimize(spent + model.at_end(to_come))

    data = {
        "horizon_s": horizon_s,
        "gain_alone": gain_alone,
        "starts_at_rest": np.abs(deviation).max() < ROUNDING,
    }
    options = {
        "transcription": transcription or PLAIN_TRANSCRIPTION,
        "intervals": intervals,
        "tolerance": tolerance,
    }
    return Posed(model, partial(_read_torques, gain_alone), data, options=options)


def _read_torques(gain_alone: Design, values: Any) -> Design:
    planned = values.polynomial("torque")
    torques = TorqueHistory(time_s=planned.x, coefficients=planned.c)
    regulator = gain_alone["three_axis"].model_copy(update={"torques": torques})
    return gain_alone.model_copy(update={"three_axis": regulator})


def _estimate_horizon_s(plant: Plant, deviation: Floats) -> float:
    """Long enough to stop and turn back at full torque, and for the gain's own motion to fade."""
    acceleration = plant.instance.chosen.max_torque_n_m / plant.moments.max()
    angle, rate = np.linalg.norm(deviation.reshape(2, 3), axis=1)
    stopping_s = rate / acceleration
    returning_s = 2 * np.sqrt(angle / acceleration + stopping_s**2 / 2)
    return float(TURNING_RESERVE * (stopping_s + returning_s) + FADING_DECAY_TIMES * plant.decay_time_s())
