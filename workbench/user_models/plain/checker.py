"""Checks an answer to a plain model against the model's own expressions."""

from dataclasses import replace
from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.kkt.duality import dual_bound, is_convex
from orbitbench.modeling.kkt.feasibility import TOLERANCE, feasibility
from orbitbench.modeling.kkt.optimality import Optimality
from orbitbench.modeling.kkt.sizes import magnitude
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.program import Program, Vector
from orbitbench.problems.check import Check, Residual
from orbitbench.user_models.plain.front import check_front
from orbitbench.user_models.plain.instance import ModelInstance
from orbitbench.user_models.plain.solution import ModelSolution, in_sense

NO_DUALS = "With no multipliers, only its feasibility is checked."


def check(instance: ModelInstance, solution: ModelSolution) -> Check:
    program = instance.program
    x, duals, bound_duals = solution.vectors(instance.layout)
    pairs = ((duals, solution.duals), (bound_duals, solution.bound_duals))
    if x is None or any(flat is None and named is not None for flat, named in pairs):
        return _misfit("The names or sizes in the solution are not those of the model.")
    with np.errstate(all="ignore"):
        if program.body.objectives > 1:
            return _check_several(instance, solution, x)
        claims = (in_sense(program, claim) for claim in (duals, bound_duals, solution.solver_bound))
        found = check_point(program, x, *claims)
    objective, bound = in_sense(program, found.objective), in_sense(program, found.bound)
    return Check(found.residuals, objective, bound, found.bound_kind, found.note)


def check_point(
    program: Program,
    x: Vector,
    multipliers: Vector | None = None,
    bound_multipliers: Vector | None = None,
    solver_bound: float | None = None,
) -> Check:
    """The check in the program's own terms, in which it minimizes.

    The last one is kept by all the numbers that it reads, since `direct` has asked about its answer already.
    """
    claims = x, multipliers, bound_multipliers
    data = (
        program.parameters,
        program.lower,
        program.upper,
        program.constraint_lower,
        program.constraint_upper,
    )
    parts: list[ArrayLike] = [*data, program.integer, *(claim for claim in claims if claim is not None)]
    numbers = np.concatenate(parts, dtype=float) + 0.0  # the sum turns -0.0 into 0.0
    key = numbers.tobytes(), multipliers is None, solver_bound
    cache = program.symbolic.cache if program.is_symbolic else {}
    last = cache.get("checked")
    if last is None or last[0] != key:
        last = cache["checked"] = key, _measure(program, *claims, solver_bound)
    return last[1]


def _measure(
    program: Program,
    x: Vector,
    multipliers: Vector | None,
    bound_multipliers: Vector | None,
    solver_bound: float | None,
) -> Check:
    residuals, f, here = feasibility(program, x)
    objective = sum(f.tolist(), 0.0)
    if not isfinite(objective):
        return Check([Residual("objective", np.nan, 0), *residuals], note="the objective is not finite.")
    if here is not None and program.has_integers:
        if solver_bound is not None and is_convex(program):
            return _with_solver_bound(residuals, objective, solver_bound, here)
    elif here is not None and multipliers is not None:
        optimality = Optimality(here, multipliers, bound_multipliers)
        check = Check(residuals + optimality.residuals, objective)
        return _bounded(check, dual_bound(optimality), here)
    return Check(residuals, objective, note=NO_DUALS)


def _with_solver_bound(residuals: list[Residual], objective: float, bound: float, here: Slopes) -> Check:
    """A search tree leaves no proof to check, but a bound above a feasible point is false."""
    scale = max(abs(objective), float((magnitude(here.gradient) * here.sizes).max()), 1e-300)
    excess = Residual("solver's bound", max(bound - objective, 0) / scale, TOLERANCE)
    return _bounded(
        Check([*residuals, excess], objective, note="The bound is the solver's own."), bound, here
    )


def _bounded(check: Check, bound: float | None, here: Slopes) -> Check:
    if bound is None or check.objective is None or not check.passed:
        return check
    bound = min(bound, check.objective)  # a point may gain a little by its tolerated violation
    distance, size = check.objective - bound, max(abs(check.objective), abs(bound))
    if distance > TOLERANCE * size and size < TOLERANCE * max(abs(n.f.sum()) for n in here.neighbors):
        return replace(
            check, note=f"It is within {distance:.1e} of an optimum too near zero for a relative gap."
        )
    return replace(check, bound=bound, bound_kind="proven")


def _check_several(instance: ModelInstance, solution: ModelSolution, x: Vector) -> Check:
    flat = [instance.layout.variables.flat(point) for point in solution.front_points or []]
    points = [point for point in flat if point is not None]
    shape = (len(flat), instance.program.body.objectives)
    if solution.front is None or solution.front.shape != shape or not points or len(points) < len(flat):
        return _misfit("The solution should hold a front, with a row of objectives for each of its points.")
    return check_front(instance.program, x, points, solution.front)


def _misfit(note: str) -> Check:
    return Check([Residual("shape", np.nan, 0)], note=note)
