"""The formulations and methods of `weak-thrust`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step

RELINEARIZE = Step("relinearize", f"{__name__}.steps:relinearize")
SCREEN = Step("screen", f"{__name__}.steps:screen")
CERTIFY = Step("certify", f"{__name__}.steps:certify", keeps_model=True)
SCALE = Step("scale", "orbitbench.formulations.correction.scaling:scale")

FORMULATIONS = (
    Formulation(
        "multipliers",
        f"{__name__}.methods.multipliers:multipliers",
        "Platonov's Lagrange multipliers, with exact switching times",
        uses_solver=False,
    ),
    Formulation(
        "conic",
        f"{__name__}.conic:conic",
        "A cone program with constant thrust in each cell of a time grid",
        steps=(RELINEARIZE, SCREEN, Step("repair", f"{__name__}.steps:repair_grid"), CERTIFY, SCALE),
        if_infeasible="raise the option 'cells'",
    ),
    Formulation(
        "direct",
        f"{__name__}.direct:direct",
        "An optimal control problem, for any transcription",
        steps=(
            RELINEARIZE,
            SCREEN,
            Step("repair", f"{__name__}.steps:repair_trajectory"),
            CERTIFY,
            Step("refine", f"{__name__}.steps:refine"),
        ),
        if_infeasible="raise the option 'intervals'",
    ),
)
