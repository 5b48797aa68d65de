"""Formulations of `antenna`. All minimize the time after which the error stays within the tolerance."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.problems.antenna.instance import Antenna

FORMULATIONS = (
    Formulation(
        "given-gains",
        f"{__name__}.methods.given_gains:given_gains",
        "Flies the instance's gains",
        uses_solver=False,
    ),
    Formulation(
        "gain-tuning", f"{__name__}.gain_tuning:gain_tuning", "The gains of the paper's law, as a black box"
    ),
    Formulation(
        "time-optimal",
        f"{__name__}.time_optimal:time_optimal",
        "The wheel torques: the floor under any gains",
    ),
)


def preferred(antenna: Antenna) -> list[str]:
    """Gains that an instance states are what it asks about."""
    return ["given-gains"] * (antenna.gains is not None) + ["gain-tuning", "time-optimal"]
