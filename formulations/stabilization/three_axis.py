"""The wheel torques of the least quadratic cost within their limit, on the nonlinear body."""

from typing import Annotated, Any

import casadi as ca
import numpy as np
from pydantic import Field, PositiveFloat

from orbitbench.formulations.stabilization.methods.lqr import regulated
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.control.solving import solve_control
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Design


def three_axis(
    instance: Stabilization,
    solve: Solve,
    *,
    transcription: Transcription = "radau",
    intervals: Annotated[int, Field(ge=2, le=5000)] | None = None,
    tolerance: Annotated[float, Field(ge=1e-9, le=0.1)] = 1e-4,
    horizon_s: PositiveFloat | None = None,
) -> Design:
    """After the horizon the gain takes over, at the cost x' P x."""
    design, cost_to_go = regulated(instance)
    regulator, limit = design["three_axis"], instance.chosen.max_torque_n_m
    plant = Plant(instance, regulator)
    start = plant.initial_state(instance.offset_deg, instance.impulse_n_m_s)[:7]
    if not plant.deviation(start).full().round(14).any():
        return design
    horizon_s = horizon_s or _horizon_s(plant, start)

    model = OptimalControl("three-axis", duration=1)
    rest = plant.initial_state()[:7] * np.r_[np.copysign(1, start[0]), np.ones(6)]
    state = model.state("state", size=7, initial=start, guess=lambda t: start + t * (rest - start))
    torque = model.control("torque", size=3, bounds=(-limit, limit), guess=0)
    model.dynamics(
        state=horizon_s * ca.vertcat(plant.attitude_rate(state), plant.angular_acceleration(0, state, torque))
    )
    spent = horizon_s * model.integral(plant.running_cost(state, torque))
    to_come = model.at_end(ca.bilin(cost_to_go, plant.deviation(state)))
    model.minimize((spent + to_come) / regulator.linear_cost)

    found = solve_control(model, solve, transcription, intervals=intervals, tolerance=tolerance)
    torques = TorqueHistory.of_phases((found.polynomial("torque"), horizon_s))
    return design.model_copy(update={"three_axis": regulator.model_copy(update={"torques": torques})})


def _horizon_s(plant: Plant, start: Any) -> float:
    """Long enough to stop and turn back at full torque, and for the gain's own motion to fade."""
    acceleration = plant.instance.chosen.max_torque_n_m / plant.moments.max()
    angle, rate = np.linalg.norm(plant.deviation(start).full().reshape(2, 3), axis=1)
    turning_s = rate / acceleration + 2 * np.sqrt(angle / acceleration + (rate / acceleration) ** 2 / 2)
    return float(1.5 * turning_s + 3 * plant.decay_time_s())
