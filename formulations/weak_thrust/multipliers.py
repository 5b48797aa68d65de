"""Platonov's method: find the multipliers whose thrust, full wherever |U| > 1, cancels the miss.

They maximize the concave dual, whose gradient is the miss that their thrust leaves.
"""

from functools import partial

import numpy as np

from orbitbench.formulations.weak_thrust.answer import answer, no_arcs
from orbitbench.formulations.weak_thrust.ascent import MET, Trial, mixture, newton
from orbitbench.formulations.weak_thrust.dual import WeakTask, pose_weak, require_reach, respond
from orbitbench.formulations.weak_thrust.law import Law
from orbitbench.formulations.weak_thrust.repair import tidy
from orbitbench.formulations.weak_thrust.shaping import blend
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust

GAP = 1e-10


def multipliers(instance: WeakThrust, solve: Solve) -> Arcs:
    weak = pose_weak(instance)
    if not weak.task.unit_m_s:
        return no_arcs(instance)
    return answer(weak, *optimum(weak, solve))


def optimum(weak: WeakTask, solve: Solve | None = None) -> tuple[Law, Floats]:
    """The cheapest law and its multipliers. Ends the run if there is none."""
    plant, goal, _ = weak.task
    history: list[float] = []

    def enough(dual: float) -> bool:
        """No law costs more than full thrust throughout, so a greater dual means that none meets the goal."""
        history.append(dual * weak.task.unit_m_s)
        return dual > weak.limit * weak.span_s * (1 + 1e-6) or bool(solve and solve.remaining_s() <= 0)

    oracle = partial(respond, plant, weak.limit)
    best: Trial = newton(oracle, goal, _first_guess(weak), enough)
    law = best.law
    if best.left(goal) > 10 * MET:
        # Out of reach, or |U| is too flat at 1 to place the switches: a singular or a very short arc.
        require_reach(weak)
        best, laws = mixture(oracle, goal, best, GAP, enough)
        if not laws:
            if solve and solve.remaining_s() <= 0:
                raise Stopped("limit", "The time ran out before any thrust met the miss: allow more.")
            raise Stopped("failed", "The multipliers did not converge: try 'conic', or a stronger engine.")
        law = tidy(weak, blend(laws), allowance=1e-8)
    if solve:
        late = best.left(goal) > 10 * MET and solve.remaining_s() <= 0
        solve.rest_on(Outcome("limit" if late else "success", iterations=len(history), history=history))
    return law, best.law.steering


def _first_guess(weak: WeakTask) -> Floats:
    """The goal's own direction, scaled so that the engine runs about as long as it must."""
    plant, goal, _ = weak.task
    powers = plant.cubics.powers
    gains = np.sort(plant.system.gain(goal @ powers[:: 1 + len(powers) // 64, 0]))[::-1]
    reach = gains.cumsum() * (weak.limit * weak.span_s / len(gains))
    level = gains[min(reach.searchsorted(1.0) + 1, len(gains) - 1)]
    return goal * (1.01 / max(level, 0.1 * gains[0], 1e-3))
