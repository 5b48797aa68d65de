"""Platonov's method: find the multipliers whose thrust, full wherever |U| > 1, cancels the miss.

They maximize the concave dual, whose gradient is the miss that their thrust leaves.
"""

from functools import partial

import numpy as np

from orbitbench.formulations.weak_thrust.answer import answer, no_arcs
from orbitbench.formulations.weak_thrust.methods.ascent import MET, Trial, mixture, newton
from orbitbench.formulations.weak_thrust.methods.dual import WeakAim, require_reach, respond, weak_aim_of
from orbitbench.formulations.weak_thrust.methods.schedule import Schedule
from orbitbench.formulations.weak_thrust.methods.settling import simplify
from orbitbench.formulations.weak_thrust.methods.shaping import blend
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust

GAP = 1e-10


def multipliers(instance: WeakThrust, solve: Solve) -> Arcs:
    weak = weak_aim_of(instance)
    if not weak.aim.unit_m_s:
        return no_arcs(instance)
    return answer(weak, *optimum(weak, solve))


def optimum(weak: WeakAim, solve: Solve | None = None) -> tuple[Schedule, Floats]:
    """The cheapest schedule and its multipliers. Ends the run if there is none."""
    plant, goal, _ = weak.aim
    history: list[float] = []

    def enough(dual: float) -> bool:
        """No schedule costs more than full thrust throughout, so a greater dual means that none meets the goal."""
        history.append(dual * weak.aim.unit_m_s)
        return dual > weak.limit * weak.span_s * (1 + 1e-6) or bool(solve and solve.remaining_s() <= 0)

    oracle = partial(respond, plant, weak.limit)
    best: Trial = newton(oracle, goal, _first_guess(weak), enough)
    schedule = best.schedule
    if best.left(goal) > 10 * MET:
        # Out of reach, or |U| is too flat at 1 to place the switches: a singular or a very short arc.
        require_reach(weak)
        best, schedules = mixture(oracle, goal, best, GAP, enough)
        if not schedules:
            if solve and solve.remaining_s() <= 0:
                raise Stopped("limit", "The time ran out before any thrust met the miss: allow more.")
            raise Stopped("failed", "The multipliers did not converge: try 'conic', or a stronger engine.")
        schedule = simplify(weak, blend(schedules), allowance=1e-8)
    if solve:
        late = best.left(goal) > 10 * MET and solve.remaining_s() <= 0
        solve.rest_on(Outcome("limit" if late else "success", iterations=len(history), history=history))
    return schedule, best.schedule.steering


def _first_guess(weak: WeakAim) -> Floats:
    """The goal's own direction, scaled so that the engine runs about as long as it must."""
    plant, goal, _ = weak.aim
    powers = plant.cubics.powers
    gains = np.sort(plant.system.gain(goal @ powers[:: 1 + len(powers) // 64, 0]))[::-1]
    reach = gains.cumsum() * (weak.limit * weak.span_s / len(gains))
    level = gains[min(reach.searchsorted(1.0) + 1, len(gains) - 1)]
    return goal * (1.01 / max(level, 0.1 * gains[0], 1e-3))
