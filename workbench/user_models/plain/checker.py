"""Checks an answer to a plain model against the model's own expressions."""

import numpy as np

from orbitbench.modeling.kkt.assessment import assess, duals_hold
from orbitbench.modeling.kkt.optimality import is_convex
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.program import Program, Vector
from orbitbench.problems.check import Check, Residual
from orbitbench.user_models.plain.front import check_front
from orbitbench.user_models.plain.instance import ModelInstance
from orbitbench.user_models.plain.solution import ModelSolution

WRONG_DUALS = "The solver's duals do not meet the conditions of optimality."


def check(instance: ModelInstance, solution: ModelSolution) -> Check:
    """Measure a solution's feasibility and optimality. Its duals are tested too, but decide nothing."""
    program = instance.program
    x, duals, bound_duals = solution.vectors(instance.layout)
    pairs = ((duals, solution.duals), (bound_duals, solution.bound_duals))
    if x is None or any(flat is None and named is not None for flat, named in pairs):
        return _misfit("The names or sizes in the solution are not those of the model.")
    with np.errstate(all="ignore"):
        if program.body.objectives > 1:
            return _check_several(instance, solution, x)
        multipliers, bound_multipliers = program.in_sense(duals), program.in_sense(bound_duals)
        found = assess(program, x, multipliers, solver_bound=_claimed_bound(program, solution))
        is_optimum = program.is_symbolic and (found.is_stationary or found.is_global)
        refutes_duals = (
            is_optimum
            and multipliers is not None
            and not duals_hold(found.slopes or Slopes(program, x), multipliers, bound_multipliers)
        )
    objective, residuals = program.in_sense(found.objective), list(found.residuals)
    if instance.named.restate and found.is_feasible:
        objective, own_residuals = instance.named.restate(x)
        residuals += own_residuals
    return Check(
        residuals,
        objective=objective,
        bound=program.in_sense(found.bound),
        bound_kind=found.bound_kind,
        note=f"{found.note} {WRONG_DUALS}".strip() if refutes_duals else found.note,
        is_stationary=found.is_stationary,
        shortfall=found.shortfall,
        refutes_duals=refutes_duals,
    )


def _claimed_bound(program: Program, solution: ModelSolution) -> float | None:
    """The solver's bound on the minimized objective; None if it has none that counts."""
    if solution.solver_bound is None:
        return None
    # A local solver's tree bounds only a convex model. Without integers, the checker bounds that itself.
    counts = program.has_integers if is_convex(program) else solution.solver_is_global
    return program.in_sense(solution.solver_bound) if counts else None


def _check_several(instance: ModelInstance, solution: ModelSolution, x: Vector) -> Check:
    flat = [instance.layout.variables.flat(point) for point in solution.front_points or []]
    points = [point for point in flat if point is not None]
    shape = (len(flat), instance.program.body.objectives)
    if solution.front is None or solution.front.shape != shape or not points or len(points) < len(flat):
        return _misfit("The solution should hold a front, with a row of objectives for each of its points.")
    return check_front(instance.program, x, points, solution.front)


def _misfit(note: str) -> Check:
    return Check([Residual("shape", np.nan, 0)], note=note)
