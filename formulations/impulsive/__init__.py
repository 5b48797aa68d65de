"""The formulations and methods of `impulsive`."""

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.strategies.loop import Step

RELINEARIZE = Step("relinearize", f"{__name__}.steps:relinearize")
SCREEN = Step("screen", f"{__name__}.steps:screen")
CERTIFY = Step("certify", f"{__name__}.steps:certify", keeps_model=True)
REPAIR = Step("repair", f"{__name__}.steps:repair")
SCALE = Step("scale", "orbitbench.formulations.correction.scaling:scale")

FORMULATIONS = (
    Formulation(
        "exchange",
        f"{__name__}.methods.exchange:exchange",
        "Exchange of burns in continuous time",
        uses_solver=False,
    ),
    Formulation(
        "hull",
        f"{__name__}.methods.hull:hull",
        "Platonov's convex hull of the ellipses, by Qhull",
        uses_solver=False,
    ),
    Formulation(
        "conic",
        f"{__name__}.conic:conic",
        "A cone program on a time grid",
        steps=(
            RELINEARIZE,
            SCREEN,
            CERTIFY,
            REPAIR,
            Step("presolve", f"{__name__}.presolve:drop_defined_variables"),
            SCALE,
        ),
        if_infeasible="raise the option 'points'",
    ),
    Formulation(
        "linear",
        f"{__name__}.linear:linear",
        "A linear program over sampled times and directions, in Pyomo",
        steps=(RELINEARIZE, SCREEN, CERTIFY, REPAIR, Step("refine", f"{__name__}.refine:refine"), SCALE),
        if_infeasible="raise the options 'points' and 'directions'",
    ),
    Formulation(
        "nonlinear",
        f"{__name__}.nonlinear:nonlinear",
        "A smooth program with free burn times",
        steps=(
            RELINEARIZE,
            SCREEN,
            CERTIFY,
            REPAIR,
            Step("informed-guess", f"{__name__}.guess:start_from_exchange"),
            SCALE,
        ),
        if_infeasible="use 'exchange'",
    ),
    Formulation(
        "single",
        f"{__name__}.single:single",
        "One burn in closed form, and a global search for its time",
        for_search=True,
        steps=(
            RELINEARIZE,
            Step("screen", f"{__name__}.steps:screen_one_burn"),
            CERTIFY,
            Step("repair", f"{__name__}.steps:repair_one_burn"),
            Step("informed-guess", f"{__name__}.steps:start_midway"),
            SCALE,
        ),
    ),
    Formulation(
        "shooting",
        f"{__name__}.in_flight.shooting:shooting",
        "The whole nonlinear problem of a state error: coasts joined by burns",
        steps=(
            Step("repair", f"{__name__}.in_flight.steps:repair"),
            Step("informed-guess", f"{__name__}.in_flight.steps:start_from_exchange"),
        ),
        if_infeasible="use 'exchange'",
    ),
)
