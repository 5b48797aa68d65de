"""The formulation and the methods of `deviation-spline`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step

FORMULATIONS = (
    Formulation(
        "path",
        f"{__name__}.methods.path:path",
        "Dynamic programming over all pieces; exact",
        uses_solver=False,
    ),
    Formulation(
        "flow",
        f"{__name__}.flow:flow",
        "A binary for each piece, mixed-integer linear",
        steps=(Step("presolve", f"{__name__}.flow:presolve"),),
    ),
    Formulation(
        "greedy",
        f"{__name__}.methods.greedy:greedy",
        "The paper's practice: lengthen each piece until it breaks the tolerance",
        uses_solver=False,
    ),
)
