"""The formulations of `departure`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step

STARTS = Step("starts", f"{__name__}.starts:start_every_half_day", keeps_model=True)

FORMULATIONS = (
    Formulation(
        "daily",
        f"{__name__}.daily:daily",
        "The burn in closed form from the excess velocity, for a local solver from every half day",
        steps=(STARTS,),
    ),
    Formulation(
        "search",
        f"{__name__}.search:search",
        "Launch moment, flight time and coast, as a black box over Lambert's arcs",
        for_search=True,
    ),
    Formulation(
        "shooting",
        f"{__name__}.shooting:shooting",
        "The burn vector free, and the arrival as equations",
        steps=(STARTS,),
    ),
)
