"""Formulations of `weak-thrust`. All work in the units of `correction.plant.Aim`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.problems.weak_thrust.schema import WeakThrust

FORMULATIONS = (
    Formulation(
        "multipliers",
        f"{__name__}.methods.multipliers:multipliers",
        "Platonov's Lagrange multipliers, with exact switching times",
        uses_solver=False,
    ),
    Formulation(
        "conic", f"{__name__}.conic:conic", "A cone program with constant thrust in each cell of a time grid"
    ),
    Formulation("direct", f"{__name__}.direct:direct", "An optimal control problem, for any transcription"),
)


def preferred(instance: WeakThrust) -> list[str]:
    return [formulation.name for formulation in FORMULATIONS]
