"""A plain model, a `Program` or a Pyomo model as the problem `model`."""

from typing import Annotated

from pydantic import Field

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.posed import Posed
from orbitbench.problems.problem import Problem
from orbitbench.problems.schema import Instance
from orbitbench.user_models.plain.checker import check
from orbitbench.user_models.plain.instance import ModelInstance, adapt
from orbitbench.user_models.plain.solution import ModelSolution

__all__ = ["FORMULATIONS", "PROBLEM", "adapt", "preferred"]

PROBLEM = Problem(
    name="model",
    summary="A user's own algebraic model",
    unit="",
    instance=ModelInstance,
    solution=ModelSolution,
    check=check,
    figures={"solution": "orbitbench.user_models.plain.figures:solution_figure"},
)


def direct(
    instance: ModelInstance, *, starts: Annotated[int, Field(ge=1, le=100_000)] = 1, scaling: bool = True
) -> Posed[ModelSolution]:
    """The model as it stands.

    Args:
        instance: The user's model.
        starts: The first is the guess, and the others are drawn from the seed. The best answer is kept.
        scaling: False switches the step `scale` off.
    """
    options = {"starts": starts, "scaling": scaling, "usual_guess": instance.program.guess}
    return Posed(instance.started, read=instance.solution_of, options=options)


FORMULATIONS = (Formulation("direct", direct, "The model as it stands"),)


def preferred(instance: Instance) -> list[str]:
    return ["direct"]
