"""The methods of `free-gait`."""

from orbitbench.formulations.formulation import Formulation

FORMULATIONS = (
    Formulation(
        "stances",
        f"{__name__}.methods.stances:stances",
        "The shortest path over all stances; exact",
        uses_solver=False,
    ),
    Formulation(
        "lifetime",
        f"{__name__}.methods.lifetime:lifetime",
        "The paper's heuristic: always take the step after which the support lasts longest",
        uses_solver=False,
    ),
)
