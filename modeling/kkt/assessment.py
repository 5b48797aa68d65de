"""Assesses a point of a program: its feasibility, its optimality, and the bound that it proves."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import isfinite, isnan
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.errors import GLOBAL_GAP, BoundKind, Residual, relative_gap
from orbitbench.modeling.kkt import kinks
from orbitbench.modeling.kkt.expansion import TOLERANCE, admissible, finite_slopes, side_costs
from orbitbench.modeling.kkt.feasibility import feasibility
from orbitbench.modeling.kkt.optimality import Finding, measure_optimality
from orbitbench.modeling.kkt.sizes import TINY
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector

DUAL_TOLERANCE = 1e-4  # of a solver's duals, relative to the slopes that they balance
ZERO_GAP = 1e-9  # of the terms of the objective: a gap that is only their rounding, also where they cancel

NO_DERIVATIVES = "A black box has no derivatives, so only its feasibility is checked."
NO_SLOPES = "The model has a kink or no slope at the point, so only its feasibility is shown."
NO_SEARCH = "Nothing shows that other values of the integers are no better."


@dataclass(frozen=True)
class Assessment:
    """What was measured at a point, in the program's own terms, in which it minimizes.

    Attributes:
        residuals: Those of feasibility.
        objective: The value at the point.
        bound: No feasible point has a lower objective.
        bound_kind: `proven` here, or `claimed` by the solver.
        note: Says where the check is weaker than usual.
        is_stationary: Whether the first-order conditions hold. Never so with integers.
        is_improvable: Whether the objective is off by more than the tolerance, with any integers held.
        error: What a step may still gain, relative to the objective. NaN where that was not measured.
        shortfall: A sentence on why no more than feasibility is shown.
        slopes: The derivatives at the point, for `duals_hold`. None for a black box or a transcription.
    """

    residuals: Sequence[Residual] = ()
    objective: float | None = None
    bound: float | None = None
    bound_kind: BoundKind | None = None
    note: str = ""
    is_stationary: bool = False
    is_improvable: bool = False
    error: float = np.nan
    shortfall: str = ""
    slopes: Slopes | None = field(default=None, repr=False, compare=False)

    @cached_property
    def is_feasible(self) -> bool:
        return bool(self.residuals) and all(residual.passed for residual in self.residuals)

    @property
    def passed(self) -> bool:
        """Whether the point is feasible, and an optimum for all that was measured."""
        return self.is_feasible and not self.is_improvable

    @property
    def is_global(self) -> bool:
        if self.objective is None or self.bound is None or not self.is_feasible:
            return False
        return relative_gap(self.objective, self.bound) <= GLOBAL_GAP


class _Remembered(NamedTuple):
    key: tuple[bytes, bool, float | None]
    assessment: Assessment


def assess_outcome(outcome: Outcome) -> Assessment:
    """Assess a solver's point: its feasibility, and its optimality too if the solver claims an optimum."""
    program, x = outcome.program, outcome.x
    if x is None or program is None or not np.isfinite(x).all():
        return Assessment()
    if not outcome.claims_optimum:
        return assess_feasibility(program, x)
    return assess(program, x, outcome.optimal_multipliers[0], solver_bound=outcome.global_bound)


def rank(outcome: Outcome) -> tuple[int, float]:
    """Sorts solved before merely feasible, each by objective; then the rest, by how far they fail."""
    found = assess_outcome(outcome)
    if found.is_feasible:
        is_solved = outcome.status == "success" and found.passed
        return int(not is_solved), found.objective or 0.0
    misses = [np.nan_to_num(each.value / (each.tolerance or 1), nan=np.inf) for each in found.residuals]
    return 2, max(misses, default=np.inf)


def assess_feasibility(program: Program, x: Vector) -> Assessment:
    """The objective and the violations at a point, and no more."""
    with np.errstate(all="ignore"):
        return _measure_feasibility(program, x)[0]


def assess(
    program: Program, x: Vector, multipliers: Vector | None = None, *, solver_bound: float | None = None
) -> Assessment:
    """Assess a point of a program with one objective or none.

    Args:
        program: As the solver got it, or as the user stated it.
        x: The point.
        multipliers: A solver's, for the rows. They save time, and do not change the verdict.
        solver_bound: A bound that a solver claims for the whole program.
    """
    # The last assessment is kept by all the numbers that it reads, since a step has asked for it already.
    sides = program.lower, program.upper, program.constraint_lower, program.constraint_upper
    parts: list[ArrayLike] = [*sides, program.parameters, program.integer, x]
    if multipliers is not None:
        parts.append(multipliers)
    numbers = np.concatenate(parts, dtype=float) + 0.0  # the sum turns -0.0 into 0.0
    key = numbers.tobytes(), program.maximize, solver_bound
    cache = program.symbolic.cache if program.is_symbolic else {}
    last = cache.get(_Remembered)
    if last is None or last.key != key:
        with np.errstate(all="ignore"):
            last = cache[_Remembered] = _Remembered(key, _measure(program, x, multipliers, solver_bound))
    return last.assessment


def duals_hold(here: Slopes, multipliers: Vector, bound_multipliers: Vector | None) -> bool:
    """Whether a solver's multipliers have the right signs, lie on active limits and balance the gradient."""
    program = here.program
    kept = admissible(multipliers, program.constraint_lower, program.constraint_upper)
    gradient, pulls = finite_slopes(here.gradient), finite_slopes(here.entries) * kept[here.rows]
    slope = gradient - here.by_column(pulls)
    held = admissible(slope if bound_multipliers is None else bound_multipliers, program.lower, program.upper)

    row_costs = side_costs(kept, here.g, program.constraint_lower, program.constraint_upper)
    bound_costs = side_costs(held, here.x, program.lower, program.upper)
    costs = row_costs.sum() + np.minimum(bound_costs, np.abs(held) * here.sizes).sum()
    unbalanced = np.abs(slope - held) @ here.sizes + np.abs(multipliers - kept) @ here.reach
    size = abs(sum(here.f.tolist()))
    if costs <= DUAL_TOLERANCE * size and unbalanced <= DUAL_TOLERANCE * size:
        return True  # the variation below is no smaller

    terms = np.abs(gradient) + here.by_column(np.abs(pulls)) + here.hessian(kept).absolute().times(here.sizes)
    variation = max(float(terms @ here.sizes), size)
    if not gradient.any():  # with no objective to measure them by, small multipliers are zeros
        variation = max(variation, 1.0)
    if not costs <= DUAL_TOLERANCE * variation or not np.isfinite(unbalanced):
        return False
    return bool(unbalanced <= DUAL_TOLERANCE * variation) or kinks.has_kinks(program.symbolic)


def _measure_feasibility(program: Program, x: Vector) -> tuple[Assessment, Slopes | None]:
    residuals, f, here = feasibility(program, x)
    objective = sum(f.tolist(), 0.0)
    if not isfinite(objective):
        residuals.insert(0, Residual("objective", np.nan, 0))
        return Assessment(residuals, note="the objective is not finite."), None
    is_kept = here is not None and not program.symbolic.is_transcription  # whose derivatives are large
    return Assessment(residuals, objective, slopes=here if is_kept else None), here


def _measure(program: Program, x: Vector, hint: Vector | None, solver_bound: float | None) -> Assessment:
    found, here = _measure_feasibility(program, x)
    if not found.is_feasible or program.body.objectives > 1:
        return found
    if _has_constant_objective(program, here):
        return replace(found, bound=found.objective, bound_kind="proven", is_stationary=True, error=0.0)
    if here is None:
        return replace(found, shortfall=NO_DERIVATIVES)
    if not program.has_integers:
        found = _with_finding(found, measure_optimality(here, hint), program)
    elif not program.integer.all():
        held = Slopes(program.with_integers_held(here.x), here.x, here.sizes)
        found = _with_finding(found, measure_optimality(held, hint), program)
    if program.has_integers:
        found = replace(found, is_improvable=found.error > GLOBAL_GAP)
        shortfall = f"With the integers held: {found.shortfall}" if found.is_improvable else NO_SEARCH
        found = replace(found, bound=None, bound_kind=None, note="", is_stationary=False, shortfall=shortfall)
    if solver_bound is not None and found.bound is None and found.is_feasible:
        found = _with_claimed_bound(found, solver_bound, here)
    return replace(found, shortfall="") if found.shortfall and found.is_global else found


def _has_constant_objective(program: Program, here: Slopes | None) -> bool:
    if here is None or not program.body.objectives:
        return not program.body.objectives
    body = program.symbolic
    return not here.gradient.any() and not ca.depends_on(type(body.x)(body.f), body.x)


def _with_finding(found: Assessment, finding: Finding, program: Program) -> Assessment:
    """The assessment of a feasible point, with what was measured of its optimality."""
    assert found.objective is not None
    objective, bound = found.objective, finding.bound
    if isnan(finding.gain):
        return replace(found, shortfall=NO_SLOPES)
    if bound - objective > finding.allowed:
        # A violation within its tolerance may still be worth much, as under a large penalty.
        owed = Residual("gain from violations", relative_gap(objective, bound), GLOBAL_GAP)
        found = replace(found, residuals=[*found.residuals, owed])
        if not owed.passed:
            return found

    error = TOLERANCE * abs(finding.gain) / finding.allowed
    # Steps work on down to the tolerance, but a verdict accepts what would close a gap.
    is_stationary = finding.is_stationary or (finding.slope is None and error <= GLOBAL_GAP)
    found = replace(
        found,
        error=error,
        is_stationary=is_stationary,
        is_improvable=error > TOLERANCE,
        shortfall="" if is_stationary else _describe(finding, objective, program),
    )
    if not isfinite(bound):
        return found
    bounded = replace(found, bound=min(bound, objective), bound_kind="proven")
    if is_stationary and finding.is_zero and not bounded.is_global:
        note = f"It is within {abs(objective - bound):.1e} of an optimum too near zero for a relative gap."
        return replace(found, note=note)
    return bounded


def _describe(finding: Finding, objective: float, program: Program) -> str:
    """Why a point is no optimum, and by how much."""
    if not isfinite(finding.gain):
        return "It is not stationary: no multipliers balance the gradient, and no bound limits the gain."
    amount = f"{finding.gain:.3g}"
    if objective:
        amount += f" ({100 * finding.gain / abs(objective):.2g}% of it)"
    if finding.slope is None:
        return f"It is not optimal: the duality gap leaves the objective room to improve by {amount}."
    steepest = int(np.abs(finding.slope).argmax())
    return (
        f"It is not stationary: a gradient of {program.in_sense(finding.slope[steepest]):.3g} is left in "
        f"{_variable_name(program, steepest)}, along which a step promises to gain {amount}."
    )


def _variable_name(program: Program, index: int) -> str:
    for name, part in program.variables.items():
        places = range(program.lower.size)[part]
        if index in places:
            return name if len(places) == 1 else f"{name}[{places.index(index)}]"
    return f"variable {index}"


def _with_claimed_bound(found: Assessment, bound: float, here: Slopes) -> Assessment:
    """A search tree leaves no proof to check, but a bound above a feasible point is false."""
    assert found.objective is not None
    objective = found.objective
    if found.is_improvable:
        return found
    rounding = max(ZERO_GAP * float(np.abs(here.gradient) @ np.abs(here.x)), TINY)
    if abs(objective - bound) <= rounding:
        bound = objective
    if bound > objective and relative_gap(objective, bound) > GLOBAL_GAP and objective:
        stated = here.program.in_sense(bound)
        return replace(found, note=f"The solver's bound of {stated:.10g} is false: this point is better.")
    bounded = replace(found, bound=min(bound, objective), bound_kind="claimed")
    shortfall = f"The solver's own bound leaves a gap of {relative_gap(objective, bound):.2g}."
    return replace(bounded, note="The bound is the solver's own.", shortfall=shortfall)
