"""The method `multipliers`: Platonov's search for the thrust, full wherever |U| > 1, that cancels the miss.

Its multipliers maximize the concave dual, whose gradient is the miss that their thrust leaves.
"""

from collections.abc import Callable
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.correction.in_flight.relinearization import solve_by_method
from orbitbench.formulations.correction.tolerance import solve_within_tolerance
from orbitbench.formulations.weak_thrust.methods.ascent import MET, ascend_by_mixing, ascend_by_newton
from orbitbench.formulations.weak_thrust.methods.dual import (
    WeakAim,
    require_reach,
    thrust_along_primer,
    weak_aim_of,
)
from orbitbench.formulations.weak_thrust.methods.restoration import simplify
from orbitbench.formulations.weak_thrust.methods.schedule import Schedule
from orbitbench.formulations.weak_thrust.methods.shaping import merge_schedules
from orbitbench.formulations.weak_thrust.solution import adjust_arcs, no_arcs, to_solution
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust

NEARLY_MET = 10 * MET  # Newton's method may stall on rounding just short of its aim
ALLOWANCE = 1e-8  # the share of the cost that simplifying a mix of schedules may add
DUAL_MARGIN = 1e-6  # by which a dual must exceed the dearest schedule's cost, beyond any rounding

# The first guess samples |U| at so many times, and sets its threshold a little under the level it finds.
GUESS_SAMPLES = 64
GUESS_MARGIN = 1.01
LOWEST_SHARE_OF_PEAK = 0.1
LOWEST_LEVEL = 1e-3


class Optimum(NamedTuple):
    """The cheapest schedule, its multipliers, and the account of the search."""

    schedule: Schedule
    multipliers: Floats
    outcome: Outcome


def multipliers(instance: WeakThrust, solve: Solve) -> Arcs:
    """The cheapest arcs, with exact switching times."""
    outcomes = [Outcome("success")]
    solve_linear = partial(find_arcs, remaining_s=solve.remaining_s, outcomes=outcomes)
    return solve_by_method(instance, solve, solve_linear, adjust_arcs, outcomes)


def find_arcs(
    instance: WeakThrust,
    remaining_s: Callable[[], float] = lambda: inf,
    outcomes: list[Outcome] | None = None,
) -> Arcs:
    """The optimum of a linear instance. Each search adds its account to `outcomes`."""

    def solve_exactly(exact: WeakThrust) -> Arcs:
        weak = weak_aim_of(exact)
        if not weak.aim.unit_m_s:
            return no_arcs(exact)
        optimum = find_optimum(weak, remaining_s)
        if outcomes is not None:
            outcomes.append(optimum.outcome)
        return to_solution(weak.aim.plant, optimum.schedule, optimum.multipliers)

    return solve_within_tolerance(instance, solve_exactly)


def find_optimum(weak: WeakAim, remaining_s: Callable[[], float] = lambda: inf) -> Optimum:
    """Maximize the dual within the time that remains. Ends the run if no schedule meets the goal."""
    goal = weak.aim.goal
    history: list[float] = []

    def should_stop(dual: float) -> bool:
        history.append(dual * weak.aim.unit_m_s)
        # No schedule costs more than full thrust throughout, so past that dual none meets the goal.
        return dual > weak.limit * weak.span_s * (1 + DUAL_MARGIN) or remaining_s() <= 0

    oracle = partial(thrust_along_primer, weak.aim.plant, weak.limit)
    best = ascend_by_newton(oracle, goal, _first_guess(weak), should_stop)
    schedule = best.schedule
    if best.left(goal) > NEARLY_MET:
        # Out of reach, or |U| is too flat at 1 to place the switches: a singular or a very short arc.
        require_reach(weak)
        best, mix = ascend_by_mixing(oracle, goal, best, should_stop)
        if not mix and remaining_s() <= 0:
            raise Stopped("limit", "The time ran out before any thrust met the miss: allow more.")
        if not mix:
            raise Stopped("failed", "The multipliers did not converge: try 'conic', or a stronger engine.")
        schedule = simplify(weak, merge_schedules(mix), ALLOWANCE)
    is_late = best.left(goal) > NEARLY_MET and remaining_s() <= 0
    outcome = Outcome("limit" if is_late else "success", iterations=len(history), history=history)
    return Optimum(schedule, best.schedule.steering, outcome)


def _first_guess(weak: WeakAim) -> Floats:
    """The goal's own direction, scaled so that the engine runs about as long as it must."""
    plant, goal = weak.aim.plant, weak.aim.goal
    at_knots = plant.cubics.powers[:, 0]
    samples = at_knots[:: 1 + len(at_knots) // GUESS_SAMPLES]
    gains = np.sort(plant.system.gain(goal @ samples))[::-1]
    reach = gains.cumsum() * (weak.limit * weak.span_s / len(gains))
    level = gains[min(reach.searchsorted(1.0) + 1, len(gains) - 1)]
    return goal * (GUESS_MARGIN / max(level, LOWEST_SHARE_OF_PEAK * gains[0], LOWEST_LEVEL))
