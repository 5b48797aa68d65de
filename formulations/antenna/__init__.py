"""Formulations of `antenna`. All minimize the time after which the error stays within the tolerance."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step
from orbitbench.problems.antenna.instance import Antenna

FORMULATIONS = (
    Formulation(
        "given-gains",
        f"{__name__}.methods.given_gains:given_gains",
        "Flies the instance's gains",
        uses_solver=False,
    ),
    Formulation(
        "gain-tuning",
        f"{__name__}.gain_tuning:gain_tuning",
        "The gains of the paper's law, as a black box",
        steps=(
            Step("informed-guess", f"{__name__}.gain_steps:start_from_critical_damping"),
            Step("shorten", f"{__name__}.gain_steps:search_opening_first"),
        ),
    ),
    Formulation(
        "time-optimal",
        f"{__name__}.time_optimal:time_optimal",
        "The wheel torques: the floor under any gains",
        steps=(
            Step("refine", "orbitbench.formulations.wheel_torques:refine_by_radau", keeps_model=True),
            Step("split", f"{__name__}.slew_steps:split_passes"),
            Step("screen", f"{__name__}.slew_steps:screen_on_target"),
            Step("starts", f"{__name__}.slew_steps:start_from_best_twist", keeps_model=True),
            Step("informed-guess", f"{__name__}.slew_steps:start_from_rough_slew", keeps_model=True),
            Step("calibrate", f"{__name__}.slew_steps:widen_margin", keeps_model=True),
        ),
        if_infeasible="it asks for a capture within a fixed time. Try gain-tuning",
    ),
)


def preferred(antenna: Antenna) -> list[str]:
    """Gains that an instance states are what it asks about."""
    formulations = ["gain-tuning", "time-optimal"]
    return formulations if antenna.gains is None else ["given-gains", *formulations]
