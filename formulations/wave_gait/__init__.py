"""The formulations of `wave-gait`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step

SCREEN = Step("screen", f"{__name__}.steps:screen", keeps_model=True)

FORMULATIONS = (
    Formulation(
        "orders",
        f"{__name__}.orders:orders",
        "Mixed-integer linear in the order of the landings; exact",
        steps=(
            SCREEN,
            Step("certify", f"{__name__}.steps:certify"),
            Step("repair", f"{__name__}.steps:repair"),
        ),
    ),
    Formulation(
        "wave",
        f"{__name__}.searches:wave",
        "The paper's waves: a lag along both sides and a shift between them, as a black box",
        for_search=True,
        steps=(SCREEN,),
    ),
    Formulation(
        "phases",
        f"{__name__}.searches:phases",
        "Five free phases, as a black box",
        for_search=True,
        steps=(SCREEN,),
    ),
)
