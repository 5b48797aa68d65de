"""Formulations of `gyro`. All work in the units that make L and the middle principal moment one."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.problems.gyro.instance import Gyro

FORMULATIONS = (
    Formulation(
        "closed-form",
        f"{__name__}.methods.closed_form:closed_form",
        "The exact optimum, for A = B with a free phi and for a sphere",
        uses_solver=False,
    ),
    Formulation(
        "indirect",
        f"{__name__}.methods.indirect:indirect",
        "The maximum principle, by shooting on the costates",
    ),
    Formulation(
        "quaternion", f"{__name__}.quaternion:quaternion", "Optimal control with no singular attitude"
    ),
    Formulation("euler", f"{__name__}.euler:euler", "Optimal control on the paper's equations"),
)


def preferred(gyro: Gyro) -> list[str]:
    return ["quaternion"] if gyro.full else ["closed-form", "indirect", "quaternion"]
