"""The formulations of `impulsive`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.problems.impulsive.schema import Impulsive


def _row(name: str, summary: str, **traits: bool) -> Formulation:
    return Formulation(name, f"{__name__}.{name}:{name}", summary, **traits)


FORMULATIONS = {
    row.name: row
    for row in (
        _row("exchange", "Exchange of burns in continuous time", uses_solver=False),
        _row("hull", "Platonov's convex hull of the ellipses, by Qhull", uses_solver=False),
        _row("conic", "A cone program on a time grid"),
        _row("linear", "A linear program over sampled times and directions, in Pyomo"),
        _row("nonlinear", "A smooth program with free burn times"),
        _row("single", "One burn in closed form, and a global search for its time", for_search=True),
    )
}


def preferred(instance: Impulsive) -> list[str]:
    return list(FORMULATIONS)
