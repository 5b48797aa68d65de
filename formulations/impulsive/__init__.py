"""Formulations of `impulsive`. All work in the units of `correction.plant.Aim`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step
from orbitbench.problems.impulsive.schema import Impulsive

FORMULATIONS = (
    Formulation(
        "exchange",
        f"{__name__}.methods.exchange:exchange",
        "Exchange of burns in continuous time",
        uses_solver=False,
    ),
    Formulation(
        "hull",
        f"{__name__}.methods.hull:hull",
        "Platonov's convex hull of the ellipses, by Qhull",
        uses_solver=False,
    ),
    Formulation(
        "conic",
        f"{__name__}.conic:conic",
        "A cone program on a time grid",
        steps=(Step("screen", f"{__name__}.steps:screen"), Step("repair", f"{__name__}.steps:repair")),
        if_infeasible="raise the option 'points'",
    ),
    Formulation(
        "linear", f"{__name__}.linear:linear", "A linear program over sampled times and directions, in Pyomo"
    ),
    Formulation("nonlinear", f"{__name__}.nonlinear:nonlinear", "A smooth program with free burn times"),
    Formulation(
        "single",
        f"{__name__}.single:single",
        "One burn in closed form, and a global search for its time",
        for_search=True,
    ),
)


def preferred(instance: Impulsive) -> list[str]:
    return [formulation.name for formulation in FORMULATIONS]
