"""Checks an answer to a plain model against the model's own expressions."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.program import Program, Vector
from orbitbench.problems.check import Check, Residual
from orbitbench.user_models.plain.instance import ModelInstance
from orbitbench.user_models.plain.optimality import Optimality
from orbitbench.user_models.plain.slopes import Slopes, magnitude
from orbitbench.user_models.plain.solution import ModelSolution

TOLERANCE = 1e-6
NO_DUALS = "With no multipliers, only its feasibility is checked."


def check(instance: ModelInstance, solution: ModelSolution) -> Check:
    program = instance.program
    sign = -1.0 if program.maximize else 1.0
    x, duals, bound_duals = solution.vectors(instance.layout)
    given = (solution.variables, solution.duals, solution.bound_duals)
    if any(flat is None and named is not None for flat, named in zip((x, duals, bound_duals), given, strict=True)):
        return _misfit("The names or sizes in the solution are not those of the model.")
    assert x is not None
    with np.errstate(all="ignore"):
        if program.body.objectives > 1:
            return _check_front(instance, solution, x)
        multipliers = (None if values is None else sign * values for values in (duals, bound_duals))
        claimed = None if solution.solver_bound is None else sign * solution.solver_bound
        found = check_point(program, x, *multipliers, claimed)
    objective, bound = (None if value is None else sign * value + 0.0 for value in (found.objective, found.bound))
    return Check(found.residuals, objective, bound, None if bound is None else "proven", found.note)


def check_point(
    program: Program,
    x: Vector,
    multipliers: Vector | None = None,
    bound_multipliers: Vector | None = None,
    solver_bound: float | None = None,
) -> Check:
    """The check in the program's own terms, in which it minimizes."""
    residuals, f, slopes = _feasibility(program, x)
    objective = float(f.sum()) if np.isfinite(f).all() else None
    if objective is None:
        return Check([Residual("objective", np.nan, 0), *residuals], note="The objective is not finite there.")
    if slopes is None:
        return Check(residuals, objective, note=NO_DUALS)
    bound, note = None, NO_DUALS
    if multipliers is not None and not program.has_integers:
        optimality = Optimality(slopes, multipliers, bound_multipliers)
        residuals += optimality.residuals
        note = ""
        if _is_convex(program, worth_asking=solver_bound is not None):
            bound = optimality.bound()
    scale = max(abs(objective), float((magnitude(slopes.gradient) * slopes.sizes).max()))
    if solver_bound is not None and bound is None and _is_convex(program, worth_asking=True):
        residuals.append(Residual("solver's bound", _relative(max(solver_bound - objective, 0), max(scale, 1)), TOLERANCE))
        bound, note = solver_bound, "The bound is the solver's own."
    if bound is not None and (bound > objective or max(abs(objective), abs(bound)) < 1e-9 * max(scale, 1e-30)):
        bound = objective  # they differ by rounding, which at zero would read as a gap of 100%
    return Check(residuals, objective, bound, note=note)


def _is_convex(program: Program, *, worth_asking: bool) -> bool:
    """A quadratic with parameters must be tested anew at each value, which would cost a sweep too much."""
    lifted = program.lifted
    if lifted is None:
        return False
    if lifted.is_linear:
        return True
    return (worth_asking or not program.parameters.size or not lifted.norms.is_empty()) and program.kind == "conic"


def _feasibility(program: Program, x: Vector) -> tuple[list[Residual], Vector, Slopes | None]:
    """Constraints are evaluated with the integers rounded, so that a large coefficient hides nothing."""
    residuals = []
    if program.has_integers:
        rounded = np.where(program.integer, x.round(), x)
        residuals.append(Residual("integrality", float(np.abs(x - rounded).max()), TOLERANCE))
        x = rounded
    slopes = Slopes(program, x) if program.is_symbolic else None
    f, g = (slopes.f, slopes.g) if slopes else program.evaluate(x.copy())
    sizes = slopes.sizes if slopes else np.maximum(np.abs(x), np.minimum(1, program.upper - program.lower))
    outside = np.maximum(np.maximum(program.lower - x, x - program.upper), 0)
    residuals.append(Residual("bounds", _relative(outside, np.where(program.integer, 1, sizes)), TOLERANCE))
    if g.size:
        violation = program.violation(g)
        worst = _relative(violation, _row_scales(slopes) if slopes else np.maximum(1, np.abs(g) - violation))
        if slopes and worst > TOLERANCE:
            worst = _relative(violation, _row_scales(slopes, *slopes.neighbors))
        residuals.append(Residual("constraints", worst, TOLERANCE))
    return residuals, f, slopes


def _row_scales(here: Slopes, *neighbors: Slopes) -> Vector:
    """The largest of a row's right-hand side, 1% of its terms, and what its variables can move it, up to 1.

    The neighbors give a scale to terms that vanish at the point. Only slopes that hold there too count, as
    a root's is huge near zero.
    """
    columns, x = here.columns, np.abs(here.x)
    terms, reach = here.steepness * x[columns], here.steepness
    if neighbors:
        slopes = [here.steepness, *(neighbor.steepness for neighbor in neighbors)]
        continuous = np.where(here.program.integer, x, here.sizes)
        terms, reach = np.maximum(terms, np.min(slopes, axis=0) * continuous[columns]), np.max(slopes, axis=0)
    moved = np.minimum(1, here.by_row(reach * here.sizes[columns]))
    return np.maximum(np.maximum(here.limits, 0.01 * here.by_row(terms)), moved)


def _relative(errors: Vector | float, scales: Vector | float) -> float:
    """The worst ratio. It is NaN if an error is."""
    return float(np.max(errors / np.maximum(scales, 1e-300)))


def _check_front(instance: ModelInstance, solution: ModelSolution, x: Vector) -> Check:
    program = instance.program
    flat = [instance.layout.variables.flat(point) for point in solution.front_points or []]
    points = [point for point in flat if point is not None]
    if not points or len(points) < len(flat) or np.shape(solution.front) != (len(flat), program.body.objectives):
        return _misfit("The solution should hold a front, with a row of objectives for each of its points.")
    found = [_feasibility(program, point)[:2] for point in [x, *points]]
    by_kind = zip(*(residuals for residuals, _ in found), strict=True)
    worst = [replace(kind[0], value=float(np.max([residual.value for residual in kind]))) for kind in by_kind]
    values = np.array([f for _, f in found[1:]])
    scales = np.abs(values).max(axis=0)
    misstated = _relative(np.abs((-values if program.maximize else values) - solution.front), scales)
    dominated = sum(((values <= row).all(1) & (values < row - TOLERANCE * scales).any(1)).any() for row in values)
    return Check(
        [*worst, Residual("stated front", misstated, TOLERANCE), Residual("dominated points", float(dominated), 0)],
        note=f"The {len(points)} points of the front are checked for feasibility and against each other.",
    )


def _misfit(note: str) -> Check:
    return Check([Residual("shape", np.nan, 0)], note=note)
