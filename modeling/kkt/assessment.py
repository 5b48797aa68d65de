"""Assesses a point of a program: its feasibility, its optimality, and the bound that it proves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.errors import Residual
from orbitbench.modeling.kkt.duality import dual_bound, is_convex
from orbitbench.modeling.kkt.feasibility import TOLERANCE, feasibility
from orbitbench.modeling.kkt.optimality import Optimality
from orbitbench.modeling.kkt.sizes import magnitude
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector

NO_DUALS = "With no multipliers, only its feasibility is checked."


@dataclass(frozen=True)
class Assessment:
    """What was measured at a point, in the program's own terms, in which it minimizes."""

    residuals: Sequence[Residual] = ()
    objective: float | None = None
    bound: float | None = None
    note: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.residuals) and all(residual.passed for residual in self.residuals)


def assess_outcome(outcome: Outcome) -> Assessment:
    """Assess a solver's point, with its multipliers if it claims an optimum."""
    if outcome.x is None or outcome.program is None or not np.isfinite(outcome.x).all():
        return Assessment()
    with np.errstate(all="ignore"):
        return assess(outcome.program, outcome.x, *outcome.optimal_multipliers)


def rank(outcome: Outcome) -> tuple[int, float]:
    """Sorts solved before merely feasible, each by objective; then the rest, by how far they fail."""
    found = assess_outcome(outcome)
    if found.passed:
        return outcome.status != "success", found.objective or 0.0
    misses = [np.nan_to_num(each.value / (each.tolerance or 1), nan=np.inf) for each in found.residuals]
    return 2, max(misses, default=np.inf)


def assess(
    program: Program,
    x: Vector,
    multipliers: Vector | None = None,
    bound_multipliers: Vector | None = None,
    solver_bound: float | None = None,
) -> Assessment:
    """The check in the program's own terms, in which it minimizes.

    The last one is kept by all the numbers that it reads, since a step has asked about it already.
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
) -> Assessment:
    residuals, f, here = feasibility(program, x)
    objective = sum(f.tolist(), 0.0)
    if not isfinite(objective):
        return Assessment([Residual("objective", np.nan, 0), *residuals], note="the objective is not finite.")
    if here is not None and program.has_integers:
        if solver_bound is not None and is_convex(program):
            return _with_solver_bound(residuals, objective, solver_bound, here)
    elif here is not None and multipliers is not None:
        optimality = Optimality(here, multipliers, bound_multipliers)
        check = Assessment(residuals + optimality.residuals, objective)
        return _bounded(check, dual_bound(optimality), here)
    return Assessment(residuals, objective, note=NO_DUALS)


def _with_solver_bound(residuals: list[Residual], objective: float, bound: float, here: Slopes) -> Assessment:
    """A search tree leaves no proof to check, but a bound above a feasible point is false."""
    scale = max(abs(objective), float((magnitude(here.gradient) * here.sizes).max()), 1e-300)
    excess = Residual("solver's bound", max(bound - objective, 0) / scale, TOLERANCE)
    return _bounded(
        Assessment([*residuals, excess], objective, note="The bound is the solver's own."), bound, here
    )


def _bounded(check: Assessment, bound: float | None, here: Slopes) -> Assessment:
    if bound is None or check.objective is None or not check.passed:
        return check
    bound = min(bound, check.objective)  # a point may gain a little by its tolerated violation
    distance, size = check.objective - bound, max(abs(check.objective), abs(bound))
    if distance > TOLERANCE * size and size < TOLERANCE * max(abs(n.f.sum()) for n in here.neighbors):
        return replace(
            check, note=f"It is within {distance:.1e} of an optimum too near zero for a relative gap."
        )
    return replace(check, bound=bound)
