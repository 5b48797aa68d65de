"""Integrate what the arcs do, and bound the cost of any other thrust."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.correction import proofs
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.excess import excess
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust
from orbitbench.problems.weak_thrust.thrust_history import ThrustHistory

BOUND_TOLERANCE = 2e-8


def check(instance: WeakThrust, solution: Arcs) -> Check:
    system, shift, limit = instance.system, instance.shift, instance.engine.max_acceleration_m_s2
    thrusting = ThrustHistory.of(system, solution)
    if thrusting is None:
        return Check([proofs.refusal("an allowed ray, or steering for each parameter, on every arc")])
    throttles, times = thrusting.throttles, np.column_stack([thrusting.starts, thrusting.ends]).ravel()
    if (np.abs(times) > 1e100).any() or (np.abs(throttles) > 1e100).any():
        return Check([proofs.refusal("arcs of a finite size")])
    cost = limit * float(np.abs(throttles) @ np.abs(thrusting.ends - thrusting.starts))
    residuals = [
        proofs.window_residual(system, times),
        Residual("overlap of the arcs", float((times[:-1] - times[1:]).max(initial=0.0)), 0, "s"),
        Residual("throttle outside 0 to 1", float(np.maximum(throttles - 1, -throttles).max(initial=0.0)), 0),
    ]
    if not all(residual.passed for residual in residuals):
        return Check(residuals, cost)
    residuals += proofs.miss_residuals(system, shift, limit * thrusting.effects())
    return proofs.bounded(system, solution, residuals, cost, lambda lam: _bound(instance, lam, cost))


def check_certificate(instance: WeakThrust, certificate: Mapping[str, Any]) -> list[Residual]:
    """A `direction` along which full thrust through the whole window falls short of the miss.

    A `least_acceleration_m_s2` beside it must be the one that this direction demands.
    """
    system, shift = instance.system, instance.shift
    direction = proofs.certified_direction(system, certificate)
    if direction is None:
        return [proofs.refusal("a direction with a number for each parameter")]
    needed, span = float(direction @ shift), system.end - system.start
    if not needed > 0:
        return [proofs.refusal("miss along the direction")]
    rough = excess(system, direction, 0.0, 1e-6, inf)
    reach = excess(system, direction, 0.0, 1e-10 * rough / (span or 1), inf)
    share = instance.engine.max_acceleration_m_s2 * (reach + system.error * span) / needed
    residuals = [Residual("reach of full thrust over the miss", share, 1 - 1e-12)]
    if (stated := certificate.get("least_acceleration_m_s2")) is not None:
        return [*residuals, Residual("stated least acceleration", abs(stated * reach / needed - 1), 1e-5)]
    return residuals if residuals[0].passed else proofs.out_of_reach(system, shift, direction)


def _bound(instance: WeakThrust, multipliers: Floats, cost: float) -> float:
    """The dual function, or the impulsive bound where that is greater."""
    system: System = instance.system
    limit, shift = instance.engine.max_acceleration_m_s2, instance.shift
    weight = float(np.abs(multipliers) @ system.scale)
    dual = 0.0
    if cost and weight < 1e12:
        stride = max(cost / limit / 16, 1e-9 * (system.end - system.start))
        tolerance = max(BOUND_TOLERANCE, 1e-12 * weight)
        dual = float(multipliers @ shift) - limit * excess(system, multipliers, 1.0, tolerance, stride)
        dual /= 1 + system.doubt(multipliers, 1.0)
    if dual >= cost * (1 - 2 * BOUND_TOLERANCE):
        return dual
    return max(dual, float(proofs.impulsive_bounds(system, shift, multipliers)[0]))
