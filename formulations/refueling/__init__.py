"""Formulations and methods of `refueling`.

The models are in the instance's units. The legs and the searches work in those that make the orbits' radius
and speed one, so that a time is an angle.
"""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step
from orbitbench.problems.refueling.instance import Refueling

SCREEN = Step("screen", f"{__name__}.screen:screen")

FORMULATIONS = (
    Formulation(
        "decomposition",
        f"{__name__}.methods.decomposition:decomposition",
        "Tables of legs, then the routes, then a polish of the times; with a bound",
        uses_solver=False,
        seeded=True,
    ),
    Formulation(
        "milp",
        f"{__name__}.milp:milp",
        "Flows of mass over tables of legs, in Pyomo; with a bound",
        steps=(
            SCREEN,
            Step("informed-guess", f"{__name__}.guess:start_from_annealed_route"),
            Step("certify", f"{__name__}.repair:state_bound"),
            Step("repair", f"{__name__}.repair:retime"),
        ),
    ),
    Formulation(
        "genetic",
        f"{__name__}.methods.genetic:genetic",
        "The paper's genetic algorithm, or its chromosome as a black box for a named solver",
        seeded=True,
        for_search=True,
    ),
    Formulation(
        "chromosome",
        f"{__name__}.chromosome:chromosome",
        "The paper's order and times as a black box, for any global solver",
        for_search=True,
        steps=(SCREEN,),
    ),
)


def preferred(instance: Refueling) -> list[str]:
    """The names to try, best first."""
    return [formulation.name for formulation in FORMULATIONS]
