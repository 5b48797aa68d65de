"""The least settling time that any wheel torques give: a slew, a capture, and stiff gains to hold on."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from orbitbench.formulations.antenna.methods.given_gains import flown, settled
from orbitbench.formulations.antenna.simulation import fly
from orbitbench.formulations.antenna.slew_guess import SlewGuess
from orbitbench.formulations.antenna.slew_model import slew_model
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.control.solving import solve_control
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.antenna.instance import MAX_CYCLES, Antenna
from orbitbench.problems.antenna.passes import Pass, passes
from orbitbench.problems.antenna.solution import Pointing
from orbitbench.problems.antenna.tables import Gains
from orbitbench.problems.mechanics.torque_history import TorqueHistory

# Shares of the tolerance left for the mesh's error; the first with which the flight stays inside is kept.
MARGINS = (0.005, 0.02, 0.08, 0.3)
TWISTS = (0, 1, -1, 2, -2, 0.5, -0.5)
ROUGH_INTERVALS = 8


class Attempt(NamedTuple):
    """A slew, and when its flight settles. It is `late` if the model promised sooner."""

    late: bool
    settling_s: float
    slew: TorqueHistory | None = None
    outcome: Outcome = Outcome("success")


def time_optimal(
    antenna: Antenna,
    solve: Solve,
    *,
    transcription: Transcription = "radau",
    intervals: Annotated[int, Field(ge=2, le=2000)] | None = None,
    tolerance: Annotated[float, Field(ge=1e-8, le=0.1)] = 3e-3,
    starts: Annotated[int, Field(ge=1, le=len(TWISTS))] = 3,
) -> Pointing:
    optimize = partial(solve_control, solve=solve, transcription=transcription, intervals=intervals)

    def quickest(pass_: Pass) -> Attempt:
        unaided = Attempt(False, _settling_s(pass_, None))
        if unaided.settling_s == 0:
            return unaided
        if solve.remaining_s() <= 0:
            return unaided._replace(outcome=Outcome("limit"))
        return min(_attempts(pass_, optimize, tolerance, starts), key=lambda attempt: attempt[:2])

    each = passes(antenna)
    best = [quickest(pass_) for pass_ in each]
    pointing = flown(antenna, _holding_gains(each[0]), [attempt.slew for attempt in best])
    last = max(best, key=lambda attempt: (attempt.outcome.status != "success", attempt.settling_s))
    solve.rest_on(last.outcome)
    if last.outcome.status == "limit":
        return pointing
    cure = "The wheels may be too weak or too small: see the figures torques and momenta."
    if last.outcome.status != "success":
        word = last.outcome.solver_status
        raise Stopped("failed", f"No slew to the station was found ({word}). {cure}", solution=pointing)
    if last.late:
        raise Stopped(
            "failed", f"The slew reaches the station, but loses it again. {cure}", solution=pointing
        )
    return settled(antenna, pointing, "The quickest slew ends too late", "Lengthen duration_s.")


def _attempts(
    pass_: Pass, optimize: Callable[..., Trajectory], tolerance: float, starts: int
) -> Iterator[Attempt]:
    """From the best rough slew, ever finer and safer ones, until the flight keeps the model's promise."""
    # Turning about the antenna on the way, to either side, can lead to different local optima.
    guesses = [SlewGuess(pass_, twist) for twist in TWISTS[:starts]]
    rough = [optimize(slew_model(pass_, guess, MARGINS[0]), intervals=ROUGH_INTERVALS) for guess in guesses]
    found = min(rough, key=lambda trajectory: (not trajectory.succeeded, trajectory.cost))
    if not found.succeeded:
        yield Attempt(True, pass_.duration_s, outcome=found.outcome)
        return
    capture_s = guesses[0].capture_s
    for retry, margin in enumerate(MARGINS):
        found = optimize(
            slew_model(pass_, guesses[0], margin), tolerance=tolerance / 3**retry, warm_start=found
        )
        slew_s = float(found["slew_time"])
        slew = TorqueHistory.of_phases(
            (found.polynomial("slew_torque"), slew_s), (found.polynomial("capture_torque"), capture_s)
        )
        flown_s = _settling_s(pass_, slew)
        late = flown_s > slew_s + capture_s / 200
        yield Attempt(late, flown_s, slew, found.outcome)
        # No mesh helps where the station is lost long after its capture.
        if not (found.succeeded and late) or flown_s > slew_s + 5 * capture_s:
            return


def _settling_s(pass_: Pass, slew: TorqueHistory | None) -> float:
    time = fly(pass_, _holding_gains(pass_).law(), slew).settling_time_s
    return pass_.duration_s if time is None else time


def _holding_gains(pass_: Pass) -> Gains:
    """Full torque at half the tolerance, critical damping, and a gentle stop of spin about the antenna."""
    least, _, greatest = np.linalg.eigvalsh(pass_.craft.inertia)
    fastest = 0.4 * MAX_CYCLES / pass_.duration_s * least / greatest
    bandwidth = min(np.sqrt(2 * pass_.craft.max_torque / pass_.tolerance / greatest), fastest)
    spin_down = min(np.sqrt(pass_.craft.max_torque / greatest) / 3, bandwidth)
    return Gains(mu=greatest * bandwidth**2, chi=2 * greatest * bandwidth, eta=least * spin_down)
