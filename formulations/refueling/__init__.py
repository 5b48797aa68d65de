"""Formulations of `refueling`. All work in the units that make the orbits' radius and speed one."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.problems.refueling.instance import Refueling

FORMULATIONS = (
    Formulation(
        "decomposition",
        f"{__name__}.methods.decomposition:decomposition",
        "Tables of legs, then the routes, then a polish of the times; with a bound",
        uses_solver=False,
        seeded=True,
    ),
    Formulation("milp", f"{__name__}.milp:milp", "Flows of mass over tables of legs, in Pyomo; with a bound"),
    Formulation(
        "genetic",
        f"{__name__}.methods.genetic:genetic",
        "The paper's genetic algorithm, or its chromosome as a black box for a named solver",
        seeded=True,
        for_search=True,
    ),
)


def preferred(instance: Refueling) -> list[str]:
    return ["decomposition", "milp", "genetic"]
