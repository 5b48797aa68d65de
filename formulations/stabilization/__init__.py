"""Formulations of `stabilization`. Each designs one technique, and is `unsupported` for the others."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.problems.stabilization.instance import Stabilization

FORMULATIONS = (
    Formulation(
        "gravity-gradient",
        f"{__name__}.gravity_gradient:gravity_gradient",
        "Boom, tip mass and damping of the least added mass",
    ),
    Formulation("spin", f"{__name__}.spin:spin", "Spin rate and nutation damper of the least momentum"),
    Formulation(
        "three-axis",
        f"{__name__}.three_axis:three_axis",
        "Wheel torques of the least quadratic cost, and a gain",
    ),
    Formulation(
        "lqr",
        f"{__name__}.methods.lqr:lqr",
        "The Riccati gain alone, cut off at the torque limit",
        uses_solver=False,
    ),
)


def preferred(instance: Stabilization) -> list[str]:
    return ["three-axis", "lqr"] if instance.technique == "three-axis" else [instance.technique]
