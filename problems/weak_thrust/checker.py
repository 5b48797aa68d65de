"""Integrate what the arcs do, and bound the cost of any other thrust."""

from collections.abc import Mapping
from functools import partial
from math import inf
from typing import Any

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.correction import proofs
from orbitbench.problems.correction.coarseness import describe_coarseness
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.excess import integrate_excess
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust
from orbitbench.problems.weak_thrust.thrust_history import ThrustHistory

UNIT_TOLERANCE = 1e-12  # of a direction's length: any more would be thrust that the cost does not count
POINTING_TOLERANCE = 1e-6  # rad, of a table from the steering law that it restates
LARGEST = 1e100  # so that a product of a time, a throttle and a response is finite
ROUNDING = 1e-12  # of a sum over all pieces

BOUND_TOLERANCE = 2e-8  # of the dual function, a fifth of the gap that the default method promises
HEAVIEST_MULTIPLIERS = 1e12  # beyond this, |U| - 1 is all rounding
STRIDES_PER_BURN = 16  # the integral's tolerance is spent on stretches of this share of the time of thrust
SHORTEST_STRIDE = 1e-9  # of the window

# A certificate's integral is taken roughly for its size, and then to a share of that.
ROUGH_TOLERANCE = 1e-6
REACH_TOLERANCE = 1e-10
STATED_TOLERANCE = 1e-5  # of a least acceleration, which is rounded up in its seventh digit


def check(instance: WeakThrust, solution: Arcs) -> Check:
    """Fly the arcs. The objective is their cost in m/s, and the bound comes from the multipliers."""
    system, limit = instance.system, instance.engine.max_acceleration_m_s2
    history = ThrustHistory.of(system, solution)
    if history is None:
        wanted = "an allowed ray or direction, or steering for each parameter, on every arc"
        return Check([proofs.malformed(wanted)])
    throttles = history.throttles
    times = np.column_stack([history.starts, history.ends]).ravel()
    if (np.abs(times) > LARGEST).any() or (np.abs(throttles) > LARGEST).any():
        return Check([proofs.malformed("arcs of a finite size")])

    cost = limit * float(np.abs(throttles) @ np.abs(history.ends - history.starts))
    overlap_s = float((times[:-1] - times[1:]).max(initial=0.0))
    overdrive = float(np.maximum(throttles - 1, -throttles).max(initial=0.0))
    residuals = [
        proofs.window_residual(system, times),
        *proofs.closed_residuals(system, history.starts[throttles > 0], history.ends[throttles > 0]),
        Residual("overlap of the arcs", overlap_s, 0, "s"),
        Residual("throttle outside 0 to 1", overdrive, 0),
    ]
    if any(arc.direction for arc in solution.arcs):
        residuals.append(
            Residual("direction off the allowed unit vectors", history.direction_error(), UNIT_TOLERANCE)
        )
    if not all(residual.passed for residual in residuals):
        return Check(residuals, cost)
    if instance.state_error:
        return _check_table_in_flight(instance, solution, history, residuals, cost)
    residuals += proofs.miss_residuals(instance, limit * history.effects())
    if any(arc.pointing for arc in solution.arcs):
        stretches, stated = history.table(solution)
        straying = float(np.abs(stated - history.directions_at(stretches.arcs, stretches.middles)).max())
        residuals.append(Residual("pointing off the steering law", straying, POINTING_TOLERANCE, "rad"))
    note = describe_coarseness(instance, solution)
    return proofs.check_with_bound(system, solution, residuals, cost, partial(_bound, instance, cost), note)


def _check_table_in_flight(
    instance: WeakThrust, solution: Arcs, history: ThrustHistory, residuals: list[Residual], cost: float
) -> Check:
    """In flight the table is the plan: a steering law would depend on whose linearization it follows."""
    from orbitbench.problems.correction.in_flight.checker import check_in_flight  # loads CasADi

    system = instance.system
    is_fixed = (arc.pointing or (system.is_inertial and (arc.ray or arc.direction)) for arc in solution.arcs)
    if not all(is_fixed):
        return Check([proofs.malformed("pointing on every arc whose direction turns")], cost)
    stretches, directions = history.table(solution)
    directions, middles = directions.clip(-2, 2), stretches.middles  # no square may overflow
    length_error = float(np.abs(np.linalg.norm(directions, axis=1) - 1).max(initial=0.0))
    if system.rays:
        straying = np.linalg.norm(directions - history.directions_at(stretches.arcs, middles), axis=1)
    else:
        straying = proofs.direction_errors(system, middles, directions)
    residuals += [
        Residual("pointing off a unit vector", length_error, UNIT_TOLERANCE),
        Residual("direction", float(straying.max(initial=0.0)), proofs.DIRECTION_TOLERANCE, "rad"),
    ]
    if not all(residual.passed for residual in residuals):
        return Check(residuals, cost)
    plan = instance.plan_of(solution)
    return check_in_flight(instance, solution, plan, residuals, lambda linear, lam: _bound(linear, cost, lam))


def check_certificate(instance: WeakThrust, certificate: Mapping[str, Any]) -> list[Residual]:
    """Test a `direction` along which full thrust through the whole window falls short of the miss.

    A `least_acceleration_m_s2` beside it must be the one that this direction demands.
    """
    if instance.state_error:
        return [proofs.malformed("a linear instance")]
    system = instance.system
    direction = proofs.certified_direction(system, certificate)
    if direction is None:
        return [proofs.malformed("a direction with a number for each parameter")]
    needed = proofs.needed_along(instance, direction)
    if not needed > 0:
        return [proofs.malformed("miss along the direction")]
    rough = integrate_excess(system, direction, 0.0, ROUGH_TOLERANCE, inf)
    reach = integrate_excess(system, direction, 0.0, REACH_TOLERANCE * rough / (system.span_s or 1), inf)
    share = instance.engine.max_acceleration_m_s2 * (reach + system.error * system.span_s) / needed
    shortfall = Residual("reach of full thrust over the miss", share, 1 - ROUNDING)
    if (stated := certificate.get("least_acceleration_m_s2")) is not None:
        return [
            shortfall,
            Residual("stated least acceleration", abs(stated * reach / needed - 1), STATED_TOLERANCE),
        ]
    return [shortfall] if shortfall.passed else proofs.out_of_reach_residuals(instance, direction)


def _bound(instance: WeakThrust, cost: float, multipliers: Floats) -> float:
    """The dual function, or the impulsive bound where that is greater."""
    system, shift, limit = instance.system, instance.shift, instance.engine.max_acceleration_m_s2
    weight = float(np.abs(multipliers) @ system.scale)
    dual = 0.0
    if cost and weight < HEAVIEST_MULTIPLIERS:
        stride_s = max(cost / limit / STRIDES_PER_BURN, SHORTEST_STRIDE * system.span_s)
        tolerance = max(BOUND_TOLERANCE, ROUNDING * weight)
        dual = proofs.needed_along(instance, multipliers)
        dual -= limit * integrate_excess(system, multipliers, 1.0, tolerance, stride_s)
        dual /= 1 + system.doubt(multipliers, 1.0)
    if dual >= cost * (1 - 2 * BOUND_TOLERANCE):
        return dual
    return max(dual, float(proofs.impulsive_bounds(system, shift, multipliers, instance.margins)[0]))
