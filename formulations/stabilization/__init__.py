"""Formulations of `stabilization`. Each designs one technique, and is `unsupported` for the others."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step
from orbitbench.problems.stabilization.instance import Stabilization

PASSIVE_STEPS = (
    Step("screen", f"{__name__}.screen:screen_passive"),
    Step("calibrate", f"{__name__}.calibrate:calibrate", keeps_model=True),
)
SMALL_MOTIONS_ONLY = "it knows small motions only. Widen the ranges, or ease the need"

FORMULATIONS = (
    Formulation(
        "gravity-gradient",
        f"{__name__}.gravity_gradient:gravity_gradient",
        "Boom, tip mass and damping of the least added mass",
        steps=PASSIVE_STEPS,
        if_infeasible=SMALL_MOTIONS_ONLY,
    ),
    Formulation(
        "spin",
        f"{__name__}.spin:spin",
        "Spin rate and nutation damper of the least momentum",
        steps=PASSIVE_STEPS,
        if_infeasible=SMALL_MOTIONS_ONLY,
    ),
    Formulation(
        "three-axis",
        f"{__name__}.three_axis:three_axis",
        "Wheel torques of the least quadratic cost, and a gain",
        steps=(
            Step("screen", f"{__name__}.screen:screen_three_axis"),
            Step("refine", "orbitbench.formulations.wheel_torques:refine_by_radau", keeps_model=True),
        ),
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
