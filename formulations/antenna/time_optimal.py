"""The least settling time that any wheel torques give: a slew, a capture, and stiff gains to hold on."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from orbitbench.formulations.antenna.given_gains import flown, settled
from orbitbench.formulations.antenna.slew_guess import SlewGuess
from orbitbench.formulations.antenna.slew_model import slew_model
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.control.solving import solve_control
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.antenna.instance import MAX_CYCLES, Antenna
from orbitbench.problems.antenna.kernel import fly
from orbitbench.problems.antenna.passes import Pass, passes
from orbitbench.problems.antenna.solution import Pointing
from orbitbench.problems.antenna.tables import Gains
from orbitbench.problems.mechanics.torque_history import TorqueHistory

# Shares of the tolerance left for the mesh's error; the first with which the flight stays inside is kept.
MARGINS = (0.005, 0.02, 0.08, 0.3)
TWISTS = (0, 1, -1, 2, -2, 0.5, -0.5)
ROUGH_INTERVALS = 8


class Attempt(NamedTuple):
    """A slew, when its flight settles, and whether the station is lost again after its capture."""

    settling_s: float
    slew: TorqueHistory | None = None
    outcome: Outcome = Outcome("success")
    lost: bool = False


def time_optimal(
    antenna: Antenna,
    solve: Solve,
    *,
    transcription: Transcription = "radau",
    intervals: Annotated[int, Field(ge=2, le=2000)] | None = None,
    tolerance: Annotated[float, Field(ge=1e-8, le=0.1)] = 1e-3,
    starts: Annotated[int, Field(ge=1, le=len(TWISTS))] = 3,
) -> Pointing:
    each = passes(antenna)
    gains = _holding_gains(each[0])

    def settling_s(one: Pass, slew: TorqueHistory | None) -> float:
        time = fly(one, gains.law(), slew).settling_time_s
        return one.duration_s if time is None else time

    def quickest(one: Pass) -> Attempt:
        unaided = Attempt(settling_s(one, None))
        if unaided.settling_s == 0:
            return unaided
        if solve.remaining_s() <= 0:
            return unaided._replace(outcome=Outcome("limit"))
        # Turning about the antenna on the way, to either side, can lead to different local optima.
        guesses = [SlewGuess(one, twist) for twist in TWISTS[:starts]]
        models = [slew_model(one, guess, MARGINS[0]) for guess in guesses]
        rough = [solve_control(model, solve, transcription, intervals=ROUGH_INTERVALS) for model in models]
        found = min(rough, key=lambda trajectory: (trajectory.outcome.status != "success", trajectory.cost))
        attempts, capture_s = [], guesses[0].capture_s
        for retry, margin in enumerate(MARGINS):
            model, finer = slew_model(one, guesses[0], margin), tolerance / 3**retry
            found = solve_control(
                model, solve, transcription, intervals=intervals, tolerance=finer, warm_start=found
            )
            slew_s = float(found["slew_time"])
            slew = TorqueHistory.of_phases(
                (found.polynomial("slew_torque"), slew_s), (found.polynomial("capture_torque"), capture_s)
            )
            flown_s = settling_s(one, slew)
            attempts.append(Attempt(flown_s, slew, found.outcome, flown_s > slew_s + 2 * capture_s))
            if found.outcome.status != "success" or flown_s <= slew_s + capture_s / 200:
                break
        return min(attempts, key=lambda attempt: attempt.settling_s)

    best = [quickest(one) for one in each]
    pointing = flown(antenna, gains, [attempt.slew for attempt in best])
    last = max(best, key=lambda attempt: (attempt.outcome.status != "success", attempt.settling_s))
    solve.rest_on(last.outcome)
    if last.outcome.status != "success":
        return pointing
    cure = (
        "The wheels may be too weak or too small to follow the station: see the figures torques and momenta."
    )
    if last.lost:
        raise Stopped(
            "failed", f"The slew reaches the station, but loses it later. {cure}", solution=pointing
        )
    return settled(antenna, pointing, "The quickest slew ends too late", "Lengthen duration_s.")


def _holding_gains(one: Pass) -> Gains:
    """Full torque at half the tolerance, critical damping, and a gentle stop of spin about the antenna."""
    least, _, greatest = np.linalg.eigvalsh(one.craft.inertia)
    fastest = 0.4 * MAX_CYCLES / one.duration_s * least / greatest
    bandwidth = min(np.sqrt(2 * one.craft.max_torque / one.tolerance / greatest), fastest)
    spin_down = min(np.sqrt(one.craft.max_torque / greatest) / 3, bandwidth)
    return Gains(mu=greatest * bandwidth**2, chi=2 * greatest * bandwidth, eta=least * spin_down)
