"""Turns gains and slews into a solution, by flying them."""

from collections.abc import Sequence

from orbitbench.formulations.antenna.simulation import fly
from orbitbench.modeling.errors import Stopped
from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.passes import passes
from orbitbench.problems.antenna.solution import Pointing, PointingHistory
from orbitbench.problems.antenna.tables import Gains
from orbitbench.problems.mechanics.torque_history import TorqueHistory

Slews = Sequence[TorqueHistory | None]


def fly_passes(antenna: Antenna, gains: Gains, slews: Slews = ()) -> Pointing:
    """Fly each pass: its slew, if there is one, and then these gains."""
    slew_of_pass = slews or [None] * len(antenna.starts)
    flights = [
        fly(pass_, gains.law(), slew) for pass_, slew in zip(passes(antenna), slew_of_pass, strict=True)
    ]
    return gather_flights(gains, slews, flights)


def gather_flights(gains: Gains, slews: Slews, flights: Sequence[PointingHistory]) -> Pointing:
    """The solution with these flights. It settles when the last of them does."""
    times = [flight.settling_time_s for flight in flights if flight.settling_time_s is not None]
    latest = max(times) if len(times) == len(flights) else None
    return Pointing(settling_time_s=latest, gains=gains, slews=tuple(slews), flights=tuple(flights))


def require_settled(antenna: Antenna, pointing: Pointing, fault: str, cure: str) -> None:
    """End the run as `failed` if a pass settles too late. Its flights are kept for plotting.

    Args:
        antenna: The instance.
        pointing: With its flights.
        fault: What went wrong, to begin the message.
        cure: A sentence to end it.
    """
    for number, flight in enumerate(pointing.flights, 1):
        if flight.settling_time_s is None or flight.settling_time_s > antenna.deadline_s:
            error_deg = flight.error_deg[flight.time_s >= antenna.deadline_s].max()
            where = f"pass {number}" if antenna.more_starts else "the pass"
            raise Stopped(
                "failed",
                f"{fault}: in the last {antenna.min_hold_s:g} s of {where} the error reaches "
                f"{error_deg:.3g} deg, against a tolerance of {antenna.tolerance_deg:g}. {cure}",
                solution=pointing,
            )
