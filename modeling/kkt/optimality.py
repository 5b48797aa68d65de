"""How much better than a feasible point the optimum may be.

The measure is always a change of the objective, so it does not depend on the units of variables or rows.
For a convex program it is the duality gap. For any other it is what a Newton step would still gain.
A solver's multipliers are tried first, since that is fast. If they show nothing, the checker finds its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from orbitbench.modeling.expressions.triplets import LARGEST_DENSE, Triplets
from orbitbench.modeling.kkt import kinks
from orbitbench.modeling.kkt.duality import Convex, Smooth, bends_upward, dual_bound, is_off_apex
from orbitbench.modeling.kkt.expansion import (
    FLAT,
    TOLERANCE,
    Expansion,
    admissible,
    held_by_bounds,
    newton_step,
    side_costs,
)
from orbitbench.modeling.kkt.sizes import LARGE, TINY, magnitude
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.kkt.units import natural_units, small_sizes
from orbitbench.modeling.program import Program, Vector

if TYPE_CHECKING:
    from orbitbench.modeling.kkt.cones import Cones

LEAST_VARYING = 1e-3  # of the objective: the least size that is left to it when a constant is taken off
CANCELING = 1e-12  # of the objective's terms: a gain that is lost in their sum
ZERO_STEP = 1e-7  # an objective is zero if so small a relative move of any one variable would outweigh it
ZERO_BENT_STEP = 1e-6  # the same for its curvature
LEAST_MAGNITUDE = 0.01  # of a variable's size: what that move is relative to, for a variable near zero
ORDINARY_ZERO = 1e-6  # an objective so small is zero too, if each variable can move it by 1
LEAST_ALLOWED = 1e-75  # so that its fourth power is still a number
DIVERGED = 1e6  # natural units from the origin: terms that cancel so far out excuse no gain
EXCESSIVE = 1e6  # multipliers that pull so much harder than the objective could hide a slope in rounding
EVIDENT = 1e-8  # of the objective: a gain so far under the tolerance that no step would act on it
MOST_ROUNDS = 4  # of Newton's step, each without the multipliers whose sign the last one changed
VIOLATION_WEIGHT = 0.5  # what the objective owes to violations is known exactly, and needs no margin
NEARLY = 5  # tolerances: Newton's step gains half of what is left or more, so this is within a closed gap
TRUST = 1e-6  # a flat variable's curvature, as the share of the objective that it adds over its size
PROBES = 4.0 ** -np.arange(20)  # the shares of a step at which its promise is tested


@dataclass(frozen=True)
class Finding:
    """What is shown of a feasible point.

    Attributes:
        gain: How much lower the objective can be, by the bound or by a step. NaN if that is undecided.
        allowed: The gain that counts as none.
        is_zero: Whether the objective is too near zero for a relative gap.
        bound: A proven one, or -inf.
        slope: The gradient that the constraints leave at a point that is not stationary. None where the
            gain is a gap, or as good as one.
    """

    gain: float
    allowed: float
    is_zero: bool = False
    bound: float = -np.inf
    slope: Vector | None = None

    @property
    def is_stationary(self) -> bool:
        return self.gain <= self.allowed


def is_convex(program: Program) -> bool:
    """Whether the program is known to be convex, apart from its integers."""
    return program.kind in ("linear", "conic")


def measure_optimality(here: Slopes, hint: Vector | None) -> Finding:
    """Measure a feasible point of a continuous program with one objective.

    Args:
        here: The program at the point.
        hint: A solver's multipliers. They can only make the measurement faster.
    """
    program = here.program
    if hint is None or _is_excessive(here, hint):
        hint = np.zeros(here.g.size)
    hint = admissible(hint, program.constraint_lower, program.constraint_upper)
    if program.lifted is None and (evident := _evident_finding(here, hint)):
        return evident

    unknown = _tolerance(here)
    if _is_swept_quadratic(program):  # testing each row's convexity would take as long as a solve
        if not bends_upward(Expansion.of(here, hint), hint):
            return _measure_step(here, hint, unknown)
        bound = dual_bound(Smooth(here), here.x, hint, unknown.allowed, bends_upward)
        if abs(gap := float(here.f.sum()) - bound) <= unknown.allowed:
            return replace(unknown, gain=gap, bound=bound)
    measure = _measure_gap if is_convex(program) else _measure_step
    return measure(here, hint, unknown)


def _evident_finding(here: Slopes, multipliers: Vector) -> Finding | None:
    """The finding where the multipliers leave so little that no curvature could make it matter; else None.

    Each variable gets the least curvature that Newton's step would give it, and the objective the least
    tolerance that `_tolerance` could. So a point that passes here passes there, and needs no Hessian.
    """
    program, size = here.program, abs(sum(here.f.tolist()))
    pulls = here.entries * multipliers[here.rows]
    slope = here.gradient - here.by_column(pulls)
    objective_slopes = np.abs(here.gradient)
    terms = objective_slopes + here.by_column(np.abs(pulls))
    base = min(max(float(objective_slopes @ here.sizes), LEAST_VARYING * size), size)

    if_flat = (slope / np.maximum(terms, TINY)) ** 2 * (base / FLAT)
    to_bound = np.abs(side_costs(slope, here.x, program.lower, program.upper))
    to_sides = np.abs(side_costs(multipliers, here.g, program.constraint_lower, program.constraint_upper))
    gain = float(np.minimum(if_flat, to_bound).sum() + to_sides.sum())
    return Finding(gain, TOLERANCE * base) if gain <= EVIDENT * base and base > LEAST_ALLOWED else None


def _is_swept_quadratic(program: Program) -> bool:
    lifted = program.lifted
    is_quadratic = lifted is not None and not lifted.is_linear and lifted.norms.is_empty()
    return is_quadratic and program.parameters.size > 0 and program.lower.size <= LARGEST_DENSE


def _is_excessive(here: Slopes, multipliers: Vector) -> bool:
    pulls = np.abs(multipliers) * here.reach
    objective = max(abs(here.f.sum()), magnitude(here.gradient) @ here.sizes)
    return bool(pulls.max(initial=0) > EXCESSIVE * objective)


def _tolerance(here: Slopes) -> Finding:
    """An undecided finding, with the gain that is allowed at this point."""
    size, slopes = abs(float(here.f.sum())), magnitude(here.gradient)
    bends = _bends(here)
    variation = float(slopes @ here.sizes + bends @ here.sizes**2)
    allowed = TOLERANCE * min(max(variation, LEAST_VARYING * size), size)
    allowed = max(allowed, CANCELING * float(slopes @ np.abs(here.x)), LEAST_ALLOWED)

    zero = _zero_level(slopes, bends, here.x, here.sizes)
    if size <= zero and (np.abs(here.x) < here.sizes / 2).any():
        zero = _zero_level(slopes, bends, here.x, small_sizes(here.program, here.x, here.sizes))
    if (size <= zero or allowed > TOLERANCE * size) and _has_diverged(here):
        return Finding(np.nan, max(TOLERANCE * size, LEAST_ALLOWED))
    if size <= zero:
        return Finding(np.nan, max(allowed, 2 * zero), is_zero=True)
    return Finding(np.nan, allowed, is_zero=size <= allowed)


def _bends(here: Slopes) -> Vector:
    """The objective's curvature in each variable, by differences of its gradient."""
    if here.is_linear:
        return np.zeros(here.x.size)
    changes = [magnitude((near.gradient - here.gradient) / (near.x - here.x)) for near in here.neighbors]
    # The gentler side counts, since the other may lie beyond a wall. At a bound there is only one.
    gentler = np.minimum(*changes)
    return np.where(gentler > 0, gentler, np.maximum(*changes))


def _has_diverged(here: Slopes) -> bool:
    magnitudes = np.abs(here.x)
    if here.program.lifted is None or magnitudes.max() <= LARGE:
        return False
    return bool((magnitudes > DIVERGED * natural_units(here.program).x).any())


def _zero_level(slopes: Vector, bends: Vector, x: Vector, sizes: Vector) -> float:
    """The size under which an objective is zero. The weakest variable sets it, so no penalty raises it."""
    effects = slopes * sizes + bends * sizes**2
    if not effects.any():
        return 0.0
    bent_steps = ZERO_BENT_STEP * np.maximum(np.abs(x), LEAST_MAGNITUDE * sizes)
    levels = slopes * ZERO_STEP * sizes + bends * bent_steps**2
    levels = np.maximum(levels, ORDINARY_ZERO * np.minimum(1, effects))[effects > 0]
    return float(levels.min()) if levels.size else 0.0  # none where a point has diverged to infinity


def _measure_gap(here: Slopes, hint: Vector, unknown: Finding) -> Finding:
    """Bound a convex program's optimum."""
    program, f, allowed = here.program, float(here.f.sum()), unknown.allowed
    assert program.lifted is not None
    has_norms = not program.lifted.norms.is_empty()
    bound = -np.inf
    for found in _quick_bounds(here, hint, allowed, has_norms):
        bound = max(bound, found)
        if abs(f - bound) <= allowed:
            return replace(unknown, gain=f - bound, bound=bound)

    from orbitbench.modeling.kkt.multipliers import propose  # SciPy is slow to import

    gains = []
    natural = natural_units(program).x
    for sizes in (np.maximum(np.abs(here.x), natural), here.sizes, natural):
        cones = _cones(here, sizes)
        best = propose(cones.local, max(abs(f), allowed / TOLERANCE), cones)
        convex: Convex = cones if has_norms else Smooth(here)
        point, multipliers = cones.local.x + best.move, best.multipliers
        if not has_norms:  # the program itself lacks the cone form's own variables and multipliers
            point, multipliers = point[: here.x.size], multipliers[: here.g.size]
        bound = max(bound, dual_bound(convex, point, multipliers, allowed))
        # The proposal takes a violated side to be where the point is, which has its price too.
        price = np.abs(best.multipliers[: here.g.size]) @ program.violation(here.g)
        gains.append(best.gain + price)
        if f - bound <= allowed or f - bound <= 2 * best.gain < np.inf:
            return replace(unknown, gain=f - bound, bound=bound)
    # Without a proof, the cone solver's own value has to say whether the point is stationary.
    gain = float(np.fmin(np.fmax.reduce(gains), f - bound))
    return replace(unknown, gain=gain, bound=bound)


def _quick_bounds(here: Slopes, hint: Vector, allowed: float, has_norms: bool) -> Iterator[float]:
    """Bounds that need no cone solver, the cheapest first."""
    for estimate in _estimates(hint):
        if not has_norms or here.x.size <= LARGEST_DENSE:
            yield dual_bound(Smooth(here), here.x, estimate, allowed, is_off_apex if has_norms else None)
        if has_norms:
            cones = _cones(here, here.sizes)
            yield dual_bound(cones, cones.local.x, cones.completed(estimate, allowed), allowed)


def _estimates(hint: Vector) -> list[Vector]:
    """The hint, and then what would have been tried without it."""
    return [hint, np.zeros(hint.size)] if hint.any() else [hint]


def _cones(here: Slopes, sizes: Vector) -> Cones:
    from orbitbench.modeling.kkt.cones import Cones  # SciPy is slow to import

    return Cones(here.program, here.x, sizes)


def _measure_step(here: Slopes, hint: Vector, unknown: Finding) -> Finding:
    """Measure what a step gains in a program that need not be convex."""
    program, allowed = here.program, unknown.allowed
    has_slopes = not np.isnan(here.gradient).any()
    for multipliers in _estimates(hint):
        local = Expansion.of(here, multipliers)
        gain, _ = _newton_gain(local, multipliers, allowed)
        if has_slopes and gain <= allowed:
            return replace(unknown, gain=gain)

    from orbitbench.modeling.kkt.multipliers import propose  # SciPy is slow to import

    # The first round takes its curvature from the objective alone, so that the hint has no part in it.
    for _ in range(2 if here.g.size else 1):
        model = _convexified(local, allowed)
        cautious = propose(model, allowed / TOLERANCE)
        multipliers = admissible(cautious.multipliers, local.row_lower, local.row_upper)
        local = Expansion.of(here, multipliers)
        gain, move = _newton_gain(local, multipliers, allowed)
        if has_slopes and gain <= allowed:
            return replace(unknown, gain=gain)

    if has_slopes and gain <= NEARLY * allowed:
        return replace(unknown, gain=gain)

    # Newton's model may promise what the program does not keep, as where the curvature is singular.
    shown = max(_probe(here, local, multipliers, step) for step in (move, cautious.move))
    owed = VIOLATION_WEIGHT * _owed(local, multipliers, held_by_bounds(local, local.slope(multipliers), 0))
    modest = max(cautious.gain, shown, owed) if np.isfinite(cautious.gain) else gain
    if has_slopes and modest <= allowed:
        return replace(unknown, gain=modest)
    if kinks.has_kinks(program.symbolic):
        if here.x.size + here.g.size <= kinks.MOST_UNKNOWNS:
            if kinks.is_stationary_at_kink(here, allowed):
                return replace(unknown, gain=0.0)
        elif shown <= allowed:
            return unknown
    if not has_slopes:
        return unknown
    return replace(unknown, gain=modest, slope=-model.hessian.times(cautious.move))


def _newton_gain(local: Expansion, multipliers: Vector, allowed: float) -> tuple[float, Vector]:
    """What a Newton step on the active set would gain, and that step."""
    slope = local.slope(multipliers)
    steepest_bends = _row_sums(local)
    least, move = np.inf, np.zeros(slope.size)
    for _ in range(MOST_ROUNDS):
        step = newton_step(local, multipliers, held_by_bounds(local, slope, allowed / 2), allowed)
        if not np.isfinite(step.move).all():
            break
        multipliers, move = step.multipliers, step.move
        bent = local.hessian.times(move)
        slope = local.slope(multipliers) + bent
        left = np.where(local.lower == local.upper, 0.0, slope - bent - step.bound_multipliers)
        mismatch = np.where(local.lower == local.upper, 0.0, left + bent + step.damping * move)

        # Along a saddle the gains and losses of Newton's step cancel, but not those of a cautious one.
        descent = max(abs(left @ move), left @ (left / (steepest_bends + step.damping))) / 2
        unsolved = mismatch @ (mismatch / step.damping) / 2
        costs = np.concatenate([local.row_costs(multipliers), local.bound_costs(step.bound_multipliers)])
        owed = VIOLATION_WEIGHT * _owed(local, multipliers, step.bound_multipliers)
        least = min(least, float(np.maximum(costs, 0).sum() + descent + unsolved + owed))
        if least <= allowed or unsolved <= allowed / 2:
            break
    return least, move


def _owed(local: Expansion, multipliers: Vector, bound_multipliers: Vector) -> float:
    """How much of the objective's value is owed to violations."""
    costs = np.concatenate([local.row_costs(multipliers), local.bound_costs(bound_multipliers)])
    return float(-np.minimum(costs, 0).sum())


def _row_sums(local: Expansion) -> Vector:
    """A diagonal that bends at least as much as the Hessian in every direction (Gershgorin)."""
    return local.hessian.absolute().times(local.sizes) / local.sizes


def _convexified(local: Expansion, allowed: float) -> Expansion:
    """The expansion with a positive diagonal for its Hessian, so that its best step is a cautious one."""
    every = np.arange(local.x.size)
    diagonal = _row_sums(local) + TRUST * allowed / TOLERANCE / local.sizes**2
    return replace(local, hessian=Triplets(every, every, diagonal, local.hessian.shape))


def _probe(here: Slopes, local: Expansion, multipliers: Vector, step: Vector) -> float:
    """The most that the program itself gains along a step, with what that does to the rows charged for."""
    program, best = here.program, 0.0
    violation = program.violation(here.g)
    for share in PROBES:
        f, g = program.evaluate((here.x + share * step).clip(program.lower, program.upper))
        worsening = np.maximum(program.violation(g) - violation, 0)
        if (worsening <= TOLERANCE * here.reach).all():
            best = max(best, local.f - float(f.sum() + 2 * np.abs(multipliers) @ worsening))
    return best
