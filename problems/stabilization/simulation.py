"""Flies a plant with CVODES, an adaptive integrator."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.stabilization.plant import STATES, Plant
from orbitbench.problems.stabilization.solution import Spinner

CVODES_OPTIONS = {
    "reltol": 1e-11,
    "abstol": 1e-15,
    "max_num_steps": 200_000,  # between two samples
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}
SAMPLES_A_PIECE = 4


@dataclass(frozen=True, eq=False)
class AttitudeHistory:
    """A flight, with a column for each time.

    Attributes:
        time_s: The times.
        states: The plant's states.
        torque_n_m: From the wheels or the damper.
        cost: A regulator's, since the flight began.
        error_deg: The pointing error.
    """

    time_s: Floats
    states: Floats
    torque_n_m: Floats
    cost: Floats
    error_deg: Floats

    def join(self, later: "AttitudeHistory") -> "AttitudeHistory":
        """This flight, followed by one that begins where it ends."""
        return AttitudeHistory(
            time_s=np.r_[self.time_s, later.time_s[1:]],
            states=np.hstack([self.states, later.states[:, 1:]]),
            torque_n_m=np.hstack([self.torque_n_m, later.torque_n_m[:, 1:]]),
            cost=np.r_[self.cost, self.cost[-1] + later.cost[1:]],
            error_deg=np.r_[self.error_deg, later.error_deg[1:]],
        )


def integrate(equations: dict[str, Any], start: Any, times: Floats, *, stiff: bool, **inputs: Any) -> Floats:
    """Solve differential equations, and return the state at each time as a column.

    Args:
        equations: As `casadi.integrator` takes them.
        start: The state at `times[0]`.
        times: Increasing.
        stiff: Whether to use backward differences, and not Adams's method.
        inputs: Further inputs of the integrator.

    Raises:
        Stopped: If the integrator cannot follow the motion.
    """
    options = CVODES_OPTIONS | {"linear_multistep_method": "bdf" if stiff else "adams"}
    try:
        integrator = ca.integrator("flight", "cvodes", equations, times[0], times, options)
        return integrator(x0=start, **inputs)["xf"].full()
    except RuntimeError:
        cure = "Look for a torque, an impulse or a damping of an unlikely size."
        raise Stopped("failed", f"The flight is too violent to follow. {cure}") from None


def fly(plant: Plant, start: Floats, times: Floats, *, disturbed: bool = False) -> AttitudeHistory:
    """Fly the closed loop from the state `start` at `times[0]`, under the disturbance or without it."""
    time = ca.SX.sym("time")
    state = ca.SX.sym("state", STATES + 1)  # the cost comes last
    torque = plant.inner_torque(state)
    rates = plant.state_rate(time, state, torque, plant.disturbance(time) * disturbed)
    equations = {"t": time, "x": state, "ode": ca.vertcat(rates, plant.running_cost(state, torque))}

    is_stiff = not isinstance(plant.hardware, Spinner)
    states = integrate(equations, np.r_[start, 0], times, stiff=is_stiff)
    torque_of = ca.Function("torque", [state], [torque]).map(len(times))
    return _record(plant, times, states, torque_of(states).full())


def fly_torques(plant: Plant, start: Floats, torques: TorqueHistory) -> AttitudeHistory:
    """Fly open loop and undisturbed. The integrator starts afresh on each piece, as the torque may jump."""
    order, pieces, _ = torques.coefficients.shape
    time = ca.SX.sym("time")
    state = ca.SX.sym("state", STATES + 1)  # the cost comes last
    piece = ca.SX.sym("piece", 1 + 3 * order)  # when it begins, then its coefficients
    command = ca.SX.zeros(3)
    for coefficient in ca.vertsplit(piece[1:], 3):
        command = command * (time - piece[0]) + coefficient
    torque = plant.saturate(command)
    rates = ca.vertcat(plant.state_rate(time, state, torque), plant.running_cost(state, torque))
    equations = {"t": time, "x": state, "u": piece, "ode": rates}

    begins, ends = torques.time_s[:-1], torques.time_s[1:]
    samples = np.linspace(begins, ends, SAMPLES_A_PIECE + 1, axis=1)
    times = np.r_[0, samples[:, 1:].ravel()]
    piece_of_time = np.r_[0, np.repeat(np.arange(pieces), SAMPLES_A_PIECE)]
    coefficients = torques.coefficients.transpose(0, 2, 1).reshape(-1, pieces)
    inputs = np.vstack([begins, coefficients])[:, piece_of_time]

    states = integrate(equations, np.r_[start, 0], times, stiff=False, u=inputs)
    torque_of = ca.Function("torque", [time, piece], [torque]).map(len(times))
    return _record(plant, times, states, torque_of(times[None], inputs).full())


def _record(plant: Plant, times: Floats, states_and_cost: Floats, torques: Floats) -> AttitudeHistory:
    states, cost = states_and_cost[:-1], states_and_cost[-1]
    return AttitudeHistory(times, states, torques, cost, plant.error_deg(states))
