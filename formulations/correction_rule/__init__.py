"""The formulations of `correction-rule`."""

from orbitbench.formulations.formulation import Formulation

FORMULATIONS = (
    Formulation(
        "bellman",
        f"{__name__}.methods.bellman:bellman",
        "Backward recursion on a grid of the estimated miss",
        uses_solver=False,
    ),
    Formulation(
        "thresholds",
        f"{__name__}.thresholds:thresholds",
        "The expected cost of the triggers and targets, as a black box",
        for_search=True,
    ),
)
