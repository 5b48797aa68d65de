"""The wheel torques that bring the error inside the tolerance, for good, in the least time.

Settling is not stopping: the antenna may enter the tolerance at speed, and brake inside it. So a pass has two
phases, a slew whose duration is the objective and a capture that stays inside and ends on the station.
All phases run side by side over one clock from 0 to 1.
"""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, NamedTuple

import casadi as ca
import numpy as np
from pydantic import Field

from orbitbench.formulations.antenna.flights import fly_passes
from orbitbench.formulations.antenna.guess import SlewGuess, axes_across, guess_slew
from orbitbench.formulations.wheel_torques import PLAIN_TRANSCRIPTION
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.posed import Posed
from orbitbench.problems.antenna.dynamics import ATTITUDE, MOMENTUM, RATE, seen_from_body, state_rate
from orbitbench.problems.antenna.geometry import Surroundings, angles, surroundings
from orbitbench.problems.antenna.instance import MAX_CYCLES, Antenna
from orbitbench.problems.antenna.passes import Pass, passes
from orbitbench.problems.antenna.solution import Pointing
from orbitbench.problems.antenna.tables import Gains
from orbitbench.problems.mechanics.torque_history import TorqueHistory

MARGIN = 0.005  # the share of the tolerance that is left for the mesh's error
# A wheel that filled between two nodes would drop torque, so each keeps this part of that share free.
WHEEL_MARGIN = 0.1
EFFORT = 1e-4  # Many torques capture equally well. This weight on their mean square picks one.
ROUNDING = 0.01  # of the magnets' limit, for smooth derivatives; the flight has the true corner
CHECKED_TOLERANCE = 0.01  # of a changed model's own checker: three times the mesh's default
HOLDING_CYCLES = 0.4 * MAX_CYCLES  # critical damping acts at twice the bandwidth, and must stay flyable
GENTLE = 1 / 3  # of the rate at which the wheels could stop a spin about the antenna

PARTS = {"attitude": ATTITUDE, "rate": RATE, "momentum": MOMENTUM}


class Phase(NamedTuple):
    """A phase's state, its surroundings in body axes, and the mean square of its torque over the limit."""

    state: ca.SX
    seen: Surroundings
    effort: ca.SX


def time_optimal(
    antenna: Antenna,
    *,
    transcription: Transcription | None = None,
    intervals: Annotated[int, Field(ge=2, le=2000)] | None = None,
    tolerance: Annotated[float, Field(ge=1e-8, le=0.1)] = 3e-3,
) -> Posed[Pointing]:
    """Minimize the time of the slew under (12) and (13). Several passes share nothing, so their times add.

    The guess is a smooth turn about one axis, with no torque.

    Args:
        antenna: The instance. Its own gains play no part.
        transcription: How the model becomes a program. Default: `trapezoid`, or with `refine`, `radau`.
        intervals: Fixes an even mesh.
        tolerance: The relative error to which the mesh is refined.
    """
    guesses = [guess_slew(pass_) for pass_ in passes(antenna)]
    model = OptimalControl("time-optimal", duration=1, tolerance=CHECKED_TOLERANCE)
    model.parameter("margin", MARGIN)
    model.minimize(sum(_add_pass(model, guess, pass_suffix(index)) for index, guess in enumerate(guesses)))

    capture_s = [guess.capture_s for guess in guesses]
    options = {
        "transcription": transcription or PLAIN_TRANSCRIPTION,
        "intervals": intervals,
        "tolerance": tolerance,
    }
    return Posed(model, partial(_read_slews, antenna, capture_s), {"capture_s": capture_s}, options=options)


def pass_suffix(index: int) -> str:
    """The end of the names of a pass's symbols and constraints: none for the first, then _2, _3, ..."""
    return f"_{index + 1}" if index else ""


def holding_gains(antenna: Antenna) -> Gains:
    """Full torque at half the tolerance, critical damping, and a gentle stop of spin about the antenna."""
    least, _, greatest = np.linalg.eigvalsh(antenna.inertia_kg_m2)
    acceleration = antenna.wheels.max_torque_n_m / greatest
    fastest = HOLDING_CYCLES / antenna.duration_s * least / greatest
    bandwidth = min(np.sqrt(2 * acceleration / np.radians(antenna.tolerance_deg)), fastest)
    spin_down = min(GENTLE * np.sqrt(acceleration), bandwidth)
    return Gains(mu=greatest * bandwidth**2, chi=2 * greatest * bandwidth, eta=least * spin_down)


def _add_pass(model: OptimalControl, guess: SlewGuess, suffix: str) -> ca.SX:
    """Declare the slew and the capture of one pass, and return its part of the objective in seconds."""
    pass_ = guess.pass_
    slew_time = model.variable(f"slew_time{suffix}", bounds=(0, pass_.duration_s), guess=guess.slew_s)
    add_phase = partial(_add_phase, model, pass_, suffix)
    slew = add_phase("slew", 0, slew_time, guess.states(model.time), start=pass_.start)
    capture = add_phase("capture", slew_time, guess.capture_s, guess.states(1.0))

    # The error e - xi, and how far it drifts in the time of a capture, in chords of the tolerance
    chord = 2 * ca.sin((1 - model["margin"]) * pass_.tolerance / 2)
    error = (ca.vertcat(*capture.seen.sight) - pass_.craft.antenna) / chord
    drift = ca.vertcat(*capture.seen.sight_rate) * guess.capture_s / chord
    across = axes_across(pass_.craft.antenna)
    miss = ca.vertcat(across @ error, across @ drift)

    model.subject_to(model.at_start(capture.state) == model.at_end(slew.state), name=f"no jump{suffix}")
    model.subject_to(ca.sumsqr(error) <= 1, name=f"inside the tolerance{suffix}")
    model.subject_to(model.at_end(miss) == 0, name=f"on the station{suffix}")
    return slew_time + EFFORT * guess.slew_s * (slew.effort + capture.effort)


def _add_phase(
    model: OptimalControl,
    pass_: Pass,
    suffix: str,
    phase: str,
    begins_s: Any,
    lasts_s: Any,
    guess: dict[str, Any],
    start: Any = None,
) -> Phase:
    """Declare a phase's states and torque, with the motion (12) and (13) on the model's clock."""
    craft = pass_.craft._replace(rounding=ROUNDING)
    capacity = (1 - WHEEL_MARGIN * model["margin"]) * craft.max_momentum
    room = ca.fmax(capacity, np.abs(pass_.start[MOMENTUM]))
    names = {part: f"{phase}_{part}{suffix}" for part in PARTS}
    for part, place in PARTS.items():
        model.state(
            names[part],
            size=guess[part].numel(),
            bounds=(-room, room) if part == "momentum" else None,
            initial=None if start is None else start[place],
            guess=guess[part],
        )
    state = ca.vertcat(*(model[name] for name in names.values()))
    limit = craft.max_torque
    torque = model.control(f"{phase}_torque{suffix}", size=3, bounds=(-limit, limit), guess=0)

    turns = ca.vertcat(*angles(pass_.sky, begins_s + lasts_s * model.time))
    seen = seen_from_body(state, surroundings(pass_.sky, ca.cos(turns), ca.sin(turns)))  # (2) to (10)
    rates = lasts_s * ca.vertcat(*state_rate(craft, state, torque, seen))
    model.dynamics({names[part]: rates[place] for part, place in PARTS.items()})
    return Phase(state, seen, effort=model.integral(ca.sumsqr(torque / limit)))


def _read_slews(antenna: Antenna, capture_s: Sequence[float], values: Any) -> Pointing:
    slews = []
    for index, lasts_s in enumerate(capture_s):
        suffix = pass_suffix(index)
        slew = values.polynomial(f"slew_torque{suffix}"), float(values[f"slew_time{suffix}"])
        capture = values.polynomial(f"capture_torque{suffix}"), lasts_s
        slews.append(TorqueHistory.of_phases(slew, capture))
    return fly_passes(antenna, holding_gains(antenna), slews)
