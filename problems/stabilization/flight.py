"""Flies a plant with CVODES, an adaptive integrator."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.stabilization.plant import STATES, Plant
from orbitbench.problems.stabilization.solution import Spinner

OPTIONS = {
    "reltol": 1e-11,
    "abstol": 1e-15,
    "max_num_steps": 200_000,  # between two samples
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}
SAMPLES_A_PIECE = 4


@dataclass(frozen=True, eq=False)
class Flight:
    """A column for each time. `cost` is the regulator's, since the flight began."""

    time_s: Any
    states: Any
    torque_n_m: Any
    cost: Any
    error_deg: Any

    def then(self, later: "Flight") -> "Flight":
        joined = {
            name: np.hstack([values, vars(later)[name][..., 1:]]) for name, values in vars(self).items()
        }
        return Flight(**joined | {"cost": np.r_[self.cost, self.cost[-1] + later.cost[1:]]})


def integrate(equations: dict[str, Any], start: Any, times: Any, stiff: bool, **inputs: Any) -> Any:
    options = OPTIONS | {"linear_multistep_method": "bdf" if stiff else "adams"}
    try:
        return ca.integrator("flight", "cvodes", equations, times[0], times, options)(x0=start, **inputs)[
            "xf"
        ].full()
    except RuntimeError:
        cure = "Look for a torque, an impulse or a damping of an unlikely size."
        raise Stopped("failed", f"The flight is too violent to follow. {cure}") from None


def fly(plant: Plant, start: Any, times: Any, *, disturbed: bool = False) -> Flight:
    """The closed loop, from `times[0]`."""
    time, state = ca.SX.sym("time"), ca.SX.sym("state", STATES + 1)
    torque = plant.inner_torque(state)
    rates = plant.rates(time, state, torque, plant.disturbance(time) * disturbed)
    equations = {"t": time, "x": state, "ode": ca.vertcat(rates, plant.running_cost(state, torque))}
    states = integrate(equations, np.r_[start, 0], times, stiff=not isinstance(plant.part, Spinner))
    torques = ca.Function("torque", [state], [torque]).map(len(times))(states).full()
    return Flight(times, states[:-1], torques, states[-1], np.degrees(plant.error(states)))


def fly_torques(plant: Plant, start: Any, history: TorqueHistory) -> Flight:
    """Open loop and undisturbed. The integrator starts afresh on each piece, where the torque may jump."""
    order, pieces, _ = history.coefficients.shape
    time, state, piece = ca.SX.sym("time"), ca.SX.sym("state", STATES + 1), ca.SX.sym("piece", 1 + 3 * order)
    command = ca.SX.zeros(3)
    for coefficient in ca.vertsplit(piece[1:], 3):
        command = command * (time - piece[0]) + coefficient
    torque = plant.limited(command)
    ode = ca.vertcat(plant.rates(time, state, torque), plant.running_cost(state, torque))

    begins = history.time_s[:-1]
    times = np.r_[0, np.linspace(begins, history.time_s[1:], SAMPLES_A_PIECE + 1, axis=1)[:, 1:].ravel()]
    table = np.vstack([begins, history.coefficients.transpose(0, 2, 1).reshape(-1, pieces)])
    inputs = table[:, np.r_[0, np.repeat(np.arange(pieces), SAMPLES_A_PIECE)]]
    states = integrate(
        {"t": time, "x": state, "u": piece, "ode": ode}, np.r_[start, 0], times, False, u=inputs
    )
    torques = ca.Function("torque", [time, piece], [torque]).map(len(times))(times[None], inputs).full()
    return Flight(times, states[:-1], torques, states[-1], np.degrees(plant.error(states)))
