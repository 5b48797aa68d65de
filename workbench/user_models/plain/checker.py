"""Checks an answer to a plain model against the model's own expressions."""

import numpy as np

from orbitbench.modeling.kkt.assessment import assess
from orbitbench.modeling.program import Vector
from orbitbench.problems.check import Check, Residual
from orbitbench.user_models.plain.front import check_front
from orbitbench.user_models.plain.instance import ModelInstance
from orbitbench.user_models.plain.solution import ModelSolution


def check(instance: ModelInstance, solution: ModelSolution) -> Check:
    """Measure a solution's feasibility, and its optimality as far as its duals allow."""
    program = instance.program
    x, duals, bound_duals = solution.vectors(instance.layout)
    pairs = ((duals, solution.duals), (bound_duals, solution.bound_duals))
    if x is None or any(flat is None and named is not None for flat, named in pairs):
        return _misfit("The names or sizes in the solution are not those of the model.")
    with np.errstate(all="ignore"):
        if program.body.objectives > 1:
            return _check_several(instance, solution, x)
        found = assess(program, x, *map(program.in_sense, (duals, bound_duals, solution.solver_bound)))
    return Check(
        found.residuals,
        objective=program.in_sense(found.objective),
        bound=program.in_sense(found.bound),
        bound_kind=None if found.bound is None else "proven",
        note=found.note,
    )


def _check_several(instance: ModelInstance, solution: ModelSolution, x: Vector) -> Check:
    flat = [instance.layout.variables.flat(point) for point in solution.front_points or []]
    points = [point for point in flat if point is not None]
    shape = (len(flat), instance.program.body.objectives)
    if solution.front is None or solution.front.shape != shape or not points or len(points) < len(flat):
        return _misfit("The solution should hold a front, with a row of objectives for each of its points.")
    return check_front(instance.program, x, points, solution.front)


def _misfit(note: str) -> Check:
    return Check([Residual("shape", np.nan, 0)], note=note)
