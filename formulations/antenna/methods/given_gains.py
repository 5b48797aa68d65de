"""Fly an instance's own gains."""

from collections.abc import Sequence

from orbitbench.formulations.antenna.simulation import fly
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.passes import passes
from orbitbench.problems.antenna.solution import Pointing
from orbitbench.problems.antenna.tables import Gains
from orbitbench.problems.mechanics.torque_history import TorqueHistory


def given_gains(antenna: Antenna, solve: Solve) -> Pointing:
    if antenna.gains is None:
        raise Stopped("unsupported", "The instance has no [gains]. State them, or use gain-tuning.")
    return settled(antenna, flown(antenna, antenna.gains), "These gains never settle", "Try gain-tuning.")


def flown(antenna: Antenna, gains: Gains, slews: Sequence[TorqueHistory | None] = ()) -> Pointing:
    each = passes(antenna)
    flights = [
        fly(pass_, gains.law(), slew) for pass_, slew in zip(each, slews or [None] * len(each), strict=True)
    ]
    times = [flight.settling_time_s for flight in flights if flight.settling_time_s is not None]
    latest = max(times) if len(times) == len(flights) else None
    return Pointing(settling_time_s=latest, gains=gains, slews=tuple(slews), flights=tuple(flights))


def settled(antenna: Antenna, pointing: Pointing, fault: str, cure: str) -> Pointing:
    """The answer if it settles in time. Otherwise the run has failed, and keeps its flights for plotting."""
    for number, flight in enumerate(pointing.flights, 1):
        if flight.settling_time_s is None or flight.settling_time_s > antenna.deadline_s:
            error = flight.error_deg[flight.time_s >= antenna.deadline_s].max()
            where = f"pass {number}" if antenna.more_starts else "the pass"
            raise Stopped(
                "failed",
                f"{fault}: in the last {antenna.min_hold_s:g} s of {where} the error reaches "
                f"{error:.3g} deg, against a tolerance of {antenna.tolerance_deg:g}. {cure}",
                solution=pointing,
            )
    return pointing
