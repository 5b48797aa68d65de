"""The formulations of `lunar-flyby`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step

SCREEN = Step("screen", f"{__name__}.steps:screen", keeps_model=True)

FORMULATIONS = (
    Formulation(
        "exchange",
        f"{__name__}.exchange:exchange",
        "The limits at points of the ellipse, to which its worst ones are added; smooth",
        steps=(
            SCREEN,
            Step("starts", f"{__name__}.steps:start_in_each_region", keeps_model=True),
            Step("refine", f"{__name__}.steps:add_worst_points"),
        ),
    ),
    Formulation(
        "search",
        f"{__name__}.search:search",
        "The distance from the aim to the nearest limit, as a black box",
        for_search=True,
        steps=(SCREEN,),
    ),
    Formulation(
        "map",
        f"{__name__}.methods.raster:raster",
        "The distance transform of a raster of the aiming plane",
        uses_solver=False,
    ),
)
