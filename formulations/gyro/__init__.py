"""Formulations and methods of `gyro`. Brackets cite the equations of Mileva (1969)."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step
from orbitbench.problems.gyro.instance import Gyro

SCREEN = Step("screen", f"{__name__}.steps.starts:stay_if_on_target")
STARTS = Step("starts", f"{__name__}.steps.starts:solve_from_several_sketches", keeps_model=True)
ROUTE = Step("informed-guess", f"{__name__}.steps.routes:start_from_best_route", keeps_model=True)
RESTATE = Step("presolve", f"{__name__}.euler:restate_near_start")
FREE_KNOTS = Step("locate-switches", f"{__name__}.steps.free_knots:solve_with_free_knots", keeps_model=True)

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
        "quaternion",
        f"{__name__}.quaternion:quaternion",
        "Optimal control with no singular attitude",
        steps=(SCREEN, STARTS, ROUTE, FREE_KNOTS),
    ),
    Formulation(
        "euler",
        f"{__name__}.euler:euler",
        "Optimal control on the paper's equations",
        steps=(SCREEN, STARTS, ROUTE, RESTATE, FREE_KNOTS),
    ),
)


def preferred(gyro: Gyro) -> list[str]:
    """The names to try when the user gives none, best first."""
    return ["quaternion"] if gyro.full else ["closed-form", "indirect", "quaternion"]
