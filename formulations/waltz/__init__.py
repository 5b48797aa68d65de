"""The formulation and the method of `waltz`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step

FORMULATIONS = (
    Formulation(
        "enumerate",
        f"{__name__}.methods.enumeration:enumerate_turns",
        "The closed form for each number of turns",
        uses_solver=False,
    ),
    Formulation(
        "choice",
        f"{__name__}.choice:choice",
        "A binary for each number of turns, mixed-integer linear",
        steps=(Step("screen", f"{__name__}.steps:screen"), Step("repair", f"{__name__}.steps:repair")),
    ),
)
