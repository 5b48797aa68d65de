"""The wheel torques that bring the error inside the tolerance, for good, in the least time.

Settling is not stopping: the antenna may enter the tolerance at speed, and brake inside it. So there are two
phases, a slew whose duration is the objective and a capture that stays inside and ends on the station. Both run
over one clock from 0 to 1. Law (11) with stiff gains then holds the station.
"""

from typing import Any

import casadi as ca
import numpy as np
from pydantic import PositiveFloat, PositiveInt

from orbitbench.formulations.antenna.given_gains import flown, settled
from orbitbench.formulations.antenna.slew_guess import SlewGuess
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.control.solving import solve_control
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.antenna.dynamics import seen_from_body, state_rate
from orbitbench.problems.antenna.geometry import Surroundings, angles, surroundings
from orbitbench.problems.antenna.instance import MAX_CYCLES, Antenna, Gains
from orbitbench.problems.antenna.kernel import fly
from orbitbench.problems.antenna.passes import Pass, passes
from orbitbench.problems.antenna.solution import Pointing
from orbitbench.problems.mechanics.rigid_body import dot
from orbitbench.problems.mechanics.torque_history import TorqueHistory

# Shares of the tolerance left for the mesh's error; the first with which the flight stays inside is kept.
MARGINS = (0.005, 0.02, 0.08, 0.3)
# Many torques capture equally well. This weight on their mean square picks one.
EFFORT = 1e-4
ROUNDING = 0.1


def time_optimal(
    antenna: Antenna,
    solve: Solve,
    *,
    transcription: Transcription = "radau",
    intervals: PositiveInt | None = None,
    tolerance: PositiveFloat = 1e-4,
) -> Pointing:
    each = passes(antenna)
    gains, slews, outcomes = _holding_gains(each[0]), [], []
    for one in each:
        slew = trajectory = None
        settling_s, promised_s = fly(one, gains.law()).settling_time_s, 0.0
        for margin in MARGINS:
            if settling_s is not None and settling_s <= promised_s:
                break
            guess = SlewGuess(one)
            trajectory = solve_control(
                slew_model(one, guess, margin),
                solve,
                transcription,
                intervals=intervals,
                tolerance=tolerance,
                warm_start=trajectory,
            )
            slew_s = float(np.squeeze(trajectory["slew_time"]))
            slew = TorqueHistory.of_phases(
                (trajectory.polynomial("slew_torque"), slew_s),
                (trajectory.polynomial("capture_torque"), guess.capture_s),
            )
            settling_s, promised_s = fly(one, gains.law(), slew).settling_time_s, slew_s + guess.capture_s / 20
            print(margin, slew_s, settling_s, trajectory.outcome.status, len(trajectory.mesh))
            if trajectory.outcome.status != "success":
                break
        slews.append(slew)
    return flown(antenna, gains, slews)


def slew_model(one: Pass, guess: SlewGuess, margin: float) -> OptimalControl:
    craft = one.craft._replace(rounding=ROUNDING)
    model = OptimalControl("slew", duration=1)
    slew_time = model.variable("slew_time", bounds=(0, one.duration_s), guess=guess.slew_s)
    room = np.r_[np.full(7, np.inf), np.full(3, craft.max_momentum)]
    limits = (-craft.max_torque, craft.max_torque)

    def phase(name: str, begins: Any, lasts: Any, **known: Any) -> tuple[Any, Surroundings]:
        state = model.state(name, size=10, bounds=(-room, room), **known)
        torque = model.control(f"{name}_torque", size=3, bounds=limits, guess=0)
        turns = ca.vertcat(*angles(one.sky, begins + lasts * model.time))
        seen = seen_from_body(state, surroundings(one.sky, ca.cos(turns), ca.sin(turns)))
        model.dynamics(**{name: lasts * ca.vertcat(*state_rate(craft, state, torque, seen))})
        efforts.append(model.integral(ca.sumsqr(torque / craft.max_torque)))
        return state, seen

    efforts: list[Any] = []
    slew, _ = phase("slew", 0, slew_time, initial=one.start, guess=guess.slew)
    capture, seen = phase("capture", slew_time, guess.capture_s, guess=guess.capture)
    chord = 2 * np.sin((1 - margin) * one.tolerance / 2)
    error = (ca.vertcat(*seen.sight) - craft.antenna) / chord
    drift = ca.vertcat(*seen.sight_rate) * guess.capture_s / chord
    across = np.linalg.svd([craft.antenna])[2][1:]

    model.subject_to(model.at_start(capture) == model.at_end(slew), name="no jump")
    model.subject_to(ca.sumsqr(error) <= 1, name="inside the tolerance")
    model.subject_to(model.at_end(ca.vertcat(across @ error, across @ drift)) == 0, name="on the station")
    model.minimize(slew_time / guess.slew_s + EFFORT * sum(efforts))
    return model


def _holding_gains(one: Pass) -> Gains:
    """Full torque at half the tolerance, critical damping, and a gentle stop of any spin about the antenna."""
    least, _, greatest = np.linalg.eigvalsh(one.craft.inertia)
    fastest = 0.4 * MAX_CYCLES / one.duration_s * least / greatest
    bandwidth = min(np.sqrt(2 * one.craft.max_torque / one.tolerance / greatest), fastest)
    spin_down = min(np.sqrt(one.craft.max_torque / greatest) / 10, bandwidth)
    return Gains(mu=greatest * bandwidth**2, chi=2 * greatest * bandwidth, eta=least * spin_down)
