"""The wheel torques that bring the error inside the tolerance, for good, in the least time.

Settling is not stopping: the antenna may enter the tolerance at speed, and brake inside it. So there are two
phases, a slew whose duration is the objective and a capture that stays inside and ends on the station.
Both run over one clock from 0 to 1.
"""

from typing import Any

import casadi as ca
import numpy as np

from orbitbench.formulations.antenna.slew_guess import SlewGuess
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.problems.antenna.dynamics import seen_from_body, state_rate
from orbitbench.problems.antenna.geometry import Surroundings, angles, surroundings
from orbitbench.problems.antenna.passes import Pass

# Many torques capture equally well. This weight on their mean square picks one.
EFFORT = 1e-4
ROUNDING = 0.01  # of the magnets' limit, for smooth derivatives; the flight has the true corner


def slew_model(pass_: Pass, guess: SlewGuess, margin: float) -> OptimalControl:
    craft = pass_.craft._replace(rounding=ROUNDING)
    model = OptimalControl("slew", duration=1)
    slew_time = model.variable("slew_time", bounds=(0, pass_.duration_s), guess=guess.slew_s)
    # A wheel that grazed its limit between two nodes would drop some of the planned torque.
    room = np.r_[
        np.full(7, np.inf), np.maximum((1 - margin / 10) * craft.max_momentum, np.abs(pass_.start[7:]))
    ]
    limits = (-craft.max_torque, craft.max_torque)

    def phase(name: str, begins: Any, lasts: Any, **known: Any) -> tuple[Any, Surroundings]:
        state = model.state(name, size=10, bounds=(-room, room), **known)
        torque = model.control(f"{name}_torque", size=3, bounds=limits, guess=0)
        turns = ca.vertcat(*angles(pass_.sky, begins + lasts * model.time))
        seen = seen_from_body(state, surroundings(pass_.sky, ca.cos(turns), ca.sin(turns)))
        model.dynamics(**{name: lasts * ca.vertcat(*state_rate(craft, state, torque, seen))})
        efforts.append(model.integral(ca.sumsqr(torque / craft.max_torque)))
        return state, seen

    efforts: list[Any] = []
    slew, _ = phase("slew", 0, slew_time, initial=pass_.start, guess=guess.slew)
    capture, seen = phase("capture", slew_time, guess.capture_s, guess=guess.capture)
    chord = 2 * np.sin((1 - margin) * pass_.tolerance / 2)
    error = (ca.vertcat(*seen.sight) - craft.antenna) / chord
    drift = ca.vertcat(*seen.sight_rate) * guess.capture_s / chord
    across = np.linalg.svd([craft.antenna])[2][1:]

    model.subject_to(model.at_start(capture) == model.at_end(slew), name="no jump")
    model.subject_to(ca.sumsqr(error) <= 1, name="inside the tolerance")
    model.subject_to(model.at_end(ca.vertcat(across @ error, across @ drift)) == 0, name="on the station")
    model.minimize(slew_time / guess.slew_s + EFFORT * sum(efforts))
    return model
