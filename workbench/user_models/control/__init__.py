"""A user's `OptimalControl` or `Multiphase` as a problem. Its formulations are the transcriptions."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.problems.problem import Problem
from orbitbench.user_models.control.checker import check
from orbitbench.user_models.control.instance import ControlInstance, adapt
from orbitbench.user_models.control.solution import ControlAnswer

__all__ = ["FORMULATIONS", "PROBLEM", "adapt", "preferred"]

PROBLEM = Problem(
    name="optimal-control",
    summary="A user's own optimal control problem",
    unit="",
    instance=ControlInstance,
    solution=ControlAnswer,
    check=check,
    figures={name: f"{__name__}.figures:{name}" for name in ("trajectory", "costates", "mesh")},
)

FORMULATIONS = tuple(
    Formulation(
        name,
        f"{__name__}.formulations:{name.replace('-', '_')}",
        summary,
        for_search=name == "single-shooting",
    )
    for name, summary in {
        "radau": "Radau collocation, with a mesh that adapts its intervals and their degrees",
        "hermite-simpson": "Collocation of order 4, with quadratic controls",
        "trapezoid": "Collocation of order 2, with linear controls",
        "multiple-shooting": "Runge-Kutta steps between states that are unknowns",
        "single-shooting": "Runge-Kutta steps from the start: few unknowns, for global solvers",
    }.items()
)


def preferred(instance: ControlInstance) -> list[str]:
    """Single shooting is for the solvers that cannot take a collocation, which has unbounded unknowns."""
    return ["radau", "single-shooting"]
