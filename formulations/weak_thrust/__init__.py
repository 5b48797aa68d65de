"""The formulations of `weak-thrust`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.problems.weak_thrust.schema import WeakThrust

FORMULATIONS = {
    name: Formulation(name, f"{__name__}.{name}:{name}", summary, uses_solver)
    for name, summary, uses_solver in (
        ("multipliers", "Platonov's Lagrange multipliers, with exact switching times", False),
        ("conic", "A cone program with constant thrust in each cell of a time grid", True),
        ("direct", "An optimal control problem, for any transcription", True),
    )
}


def preferred(instance: WeakThrust) -> list[str]:
    return list(FORMULATIONS)
