"""Fly a plan in the nonlinear dynamics, and test Lawden's conditions on the primer along that flight."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linprog

from orbitbench.modeling.errors import GLOBAL_GAP
from orbitbench.problems.check import Check, Residual
from orbitbench.problems.correction.in_flight.flying import Flight, fly
from orbitbench.problems.correction.in_flight.linearization import resample
from orbitbench.problems.correction.in_flight.plan import Plan
from orbitbench.problems.correction.instance import Correction, Proof
from orbitbench.problems.correction.proofs import LARGEST, unit_of
from orbitbench.problems.mechanics.dynamics.tracks import Breakdown
from orbitbench.problems.mechanics.vectors import Floats

GROUPS = {"km": "position", "m/s": "velocity"}
INSIDE = 0.999  # a parameter that misses by less than this share of its tolerance has no multiplier
SINGULAR = 1e-6  # the conditions leave a combination of multipliers open if they are this weak in it
PIECES_OF_A_PEAK = 30  # about so many pieces of the spline make the time in which the primer changes
MOST_CUTTING_ROUNDS = 100  # six parameters take a few dozen
CUT_MARGIN = GLOBAL_GAP / 10  # a peak of |U| this little over 1 costs the bound too little to cut
LARGEST_MULTIPLIER = 1e6  # per m/s of a parameter's reach; it only bounds the first rounds

Bound = Callable[[Any, Floats], float]


def check_in_flight(
    instance: Correction, proof: Proof, plan: Plan, residuals: list[Residual], bound_of: Bound
) -> Check:
    """The check of a plan for an instance with a state error. It has no bound.

    Args:
        instance: The correction.
        proof: The answer, whose multipliers are a hint.
        plan: Its table.
        residuals: What has been measured of it so far.
        bound_of: The problem's lower bound, for a linear instance and multipliers.
    """
    assert instance.state_error is not None
    course, cost = instance.course, float(plan.sizes_m_s.sum())
    if not all(residual.passed for residual in residuals):
        return Check(residuals, cost)
    inside = Plan(plan.starts_s.clip(0, course.end_s), plan.ends_s.clip(0, course.end_s), plan.dv_m_s)
    try:
        flight = fly(course, instance.state_error.deviation, inside)
    except Breakdown as breakdown:
        note = f"the flight cannot be integrated past {breakdown.time_s:.6g} s, as at a body's center"
        return Check([*residuals, Residual("flight", np.nan, 0)], cost, note=note)
    if impact := flight.impact:
        return Check([*residuals, Residual("clearance", np.nan, 0)], cost, note=f"the flight {impact}")
    residuals = [*residuals, *_miss_residuals(instance, flight.miss)]
    note = f"It was flown in the nonlinear dynamics. {course.note}".strip()
    if not all(residual.passed for residual in residuals):
        return Check(residuals, cost, note=note)

    gap = _first_order_gap(instance, flight, inside, proof, bound_of) if cost else 0.0
    if gap <= GLOBAL_GAP:
        return Check(residuals, cost, note=note, is_stationary=True)
    shortfall = (
        f"The primer along the flight leaves room for a plan that is up to {gap:.2g} of the cost cheaper."
    )
    return Check(residuals, cost, note=note, shortfall=shortfall)


def linearize_about(instance: Correction, flight: Flight, plan: Plan) -> Any:
    """The linear instance about a plan's flight, in which that plan leaves the miss that it truly does."""
    assert instance.linear.influence is not None
    table = resample(instance.linear.influence, flight.influence)
    influence = instance.linearized(table, flight.miss).system.influence
    return instance.linearized(table, flight.miss - plan.shift_by(influence))


def _miss_residuals(instance: Correction, miss: Floats) -> list[Residual]:
    """One for each parameter with a wider tolerance, and for the others the length of each kind's miss."""
    residuals, groups = [], dict[tuple[str, float], list[float]]()
    misses = zip(instance.names, miss.tolist(), instance.course.allowed.tolist(), strict=True)
    for name, left, allowed in misses:
        unit, tolerance = unit_of(name), max(instance.tolerance.get(name, 0.0), allowed)
        if tolerance > allowed or unit not in GROUPS:
            residuals.append(Residual(f"miss {name}", abs(left), tolerance, unit))
        else:
            groups.setdefault((unit, allowed), []).append(left)
    for (unit, allowed), parts in groups.items():
        residuals.append(Residual(f"miss in {GROUPS[unit]}", float(np.linalg.norm(parts)), allowed, unit))
    return residuals


def _first_order_gap(
    instance: Correction, flight: Flight, plan: Plan, proof: Proof, bound_of: Bound
) -> float:
    """The share of the cost that the linear problem about the flight may save, by the best multipliers seen.

    It is zero just where the first-order conditions hold.
    """
    linear = linearize_about(instance, flight, plan)
    margins, cost = linear.margins, float(plan.sizes_m_s.sum())
    # The plan answers for the miss that it leaves, where that is a little beyond the margins.
    beyond = flight.miss - flight.miss.clip(-margins, margins)
    linear = instance.linearized(linear.influence, -linear.shift - beyond)
    is_binding = np.abs(flight.miss) >= INSIDE * margins

    hint = proof.in_order_of(linear.names, proof.multipliers)
    guesses = [np.zeros(len(margins))]
    if hint is not None and np.abs(hint).max() < LARGEST**0.5:
        if (gap := 1 - bound_of(linear, hint) / cost) <= GLOBAL_GAP:
            return gap
        guesses.append(hint)
    fitted = [_fit_multipliers(linear, plan.without_faint(), guess, is_binding) for guess in guesses]
    bound = max(bound_of(linear, multipliers) for multipliers in [*guesses, *fitted])
    if 1 - bound / cost > GLOBAL_GAP:
        bound = max(bound, bound_of(linear, _maximize_impulsive_bound(linear)))
    return 1 - bound / cost


def _maximize_impulsive_bound(linear: Correction) -> Floats:
    """Kelley's cutting planes: each round forbids the peaks of |U| above 1 that the last multipliers have."""
    system, count = linear.system, len(linear.names)
    response = system.response(system.knots) / system.scale[:, None]
    size = system.size(linear.shift) or 1
    shift, margins = linear.shift / system.scale / size, linear.margins / system.scale / size
    cuts, multipliers = np.empty((0, count)), np.zeros(count)
    for _ in range(MOST_CUTTING_ROUNDS):
        # The unknowns are the positive and the negative parts of the multipliers.
        costs, rows = np.concatenate([margins - shift, margins + shift]), np.hstack([cuts, -cuts])
        found = linprog(costs, rows, np.ones(len(cuts)), bounds=(0, LARGEST_MULTIPLIER))
        if not found.success:
            break
        multipliers = found.x[:count] - found.x[count:]
        primer = multipliers @ response
        gains = np.pad(system.gain(primer), 1)
        is_peak = (gains[1:-1] >= np.maximum(gains[:-2], gains[2:])) | np.isin(system.knots, system.open_s)
        is_cut = is_peak & (gains[1:-1] > 1 + CUT_MARGIN)
        if not is_cut.any():
            break
        cuts = np.vstack([cuts, np.einsum("tpk,tk->tp", response[is_cut], system.heading(primer[is_cut]))])
    return multipliers / system.scale


def _fit_multipliers(linear: Correction, plan: Plan, guess: Floats, is_binding: Any) -> Floats:
    """The nearest to the guess for which U lies along all thrust, is 1 at each switch, and peaks at burns."""
    system = linear.system
    starts, ends, middles, is_impulse = plan.starts_s, plan.ends_s, plan.middles_s, plan.is_impulse
    headings = system.heading(np.einsum("bij,bi->bj", system.axes(middles), plan.dv_m_s))
    low, high = system.span_around(middles)

    def gains(times: Floats, derivative: int = 0) -> Floats:
        return np.einsum("bpk,bk->bp", system.response(times, derivative), headings)

    begins = is_impulse | ((starts > low) & ~np.isin(starts, ends))
    stops = ~is_impulse & (ends < high) & ~np.isin(ends, starts)
    at_threshold = np.vstack([gains(starts)[begins], gains(ends)[stops]])
    slopes = gains(middles, 1)[is_impulse & (low < middles) & (middles < high)]
    vanishing = [slopes * PIECES_OF_A_PEAK * np.median(np.diff(system.knots))]
    if not system.rays:
        across = system.response(middles) - gains(middles)[..., None] * headings[:, None]
        vanishing.append(across.swapaxes(1, 2).reshape(-1, len(guess)))
    conditions = np.vstack([at_threshold, *vanishing]) * is_binding
    wanted = np.arange(len(conditions)) < len(at_threshold)
    change = np.linalg.lstsq(conditions / system.scale, wanted - conditions @ guess, rcond=SINGULAR)[0]
    return (guess + change / system.scale) * is_binding
