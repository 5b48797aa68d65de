"""Formulations of `refueling`. All work in the units that make the orbits' radius and speed one."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.problems.refueling.instance import Refueling

FORMULATIONS = (
    Formulation(
        "decomposition",
        f"{__name__}.decomposition:decomposition",
        "Tables of legs, then the routes, then a polish of the times; with a bound",
        uses_solver=False,
        seeded=True,
    ),
)


def preferred(instance: Refueling) -> list[str]:
    return ["decomposition"]
