"""Add up what the burns do, and bound the cost of any others."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.correction import proofs
from orbitbench.problems.correction.coarseness import describe_coarseness
from orbitbench.problems.correction.system import System
from orbitbench.problems.impulsive.one_burn import undecided_share
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

GEOMETRY_TOLERANCE = 1e-7  # of unit vectors and relative changes: ten times that of the miss


def check(instance: Impulsive, solution: Burns) -> Check:
    """Add up the burns' effects, or fly them. The objective is their cost in m/s."""
    system, plan = instance.system, instance.plan_of(solution)
    times, burns = plan.starts_s, plan.dv_m_s
    if (np.abs(burns) > proofs.LARGEST).any():
        return Check([proofs.malformed("burns of a finite size")])
    sizes = plan.sizes_m_s
    flown = times.clip(system.start, system.end)

    residuals = [
        proofs.window_residual(system, times),
        *proofs.closed_residuals(system, times[sizes > 0], times[sizes > 0]),
    ]
    if instance.engine.direction != "any":
        straying = float(proofs.direction_errors(system, flown, burns).max(initial=0.0))
        residuals.append(Residual("direction", straying, proofs.DIRECTION_TOLERANCE, "rad"))
    if instance.engine.max_burns:
        residuals.append(Residual("burns", float(np.count_nonzero(sizes)), instance.engine.max_burns))
    if (solution.optimal_plane, solution.null_directions, solution.forced) != (None, None, None):
        residuals.append(
            Residual("geometry of the burn", _geometry_error(instance, solution), GEOMETRY_TOLERANCE)
        )
    if instance.state_error:
        from orbitbench.problems.correction.in_flight.checker import check_in_flight  # loads CasADi

        return check_in_flight(instance, solution, plan, residuals, _bound)
    effects = (system.influence(flown) @ burns[:, :, None])[:, :, 0]
    residuals = [*proofs.miss_residuals(instance, effects), *residuals]
    note = describe_coarseness(instance, solution)
    return proofs.check_with_bound(
        system, solution, residuals, float(sizes.sum()), partial(_bound, instance), note
    )


def check_many(
    system: System, shifts: Floats, times: Floats, burns: Floats, multipliers: Floats
) -> tuple[Floats, Floats]:
    """Check a batch of answers, one case a row.

    Args:
        system: That of every case.
        shifts: Minus the misses (case, parameter).
        times: In seconds (case, burn).
        burns: In m/s (case, burn, 3).
        multipliers: (case, parameter).

    Returns:
        The costs, with NaN for a case that fails a test, and the bounds.
    """
    left = np.einsum("cbpk,cbk->cp", system.influence(times), burns) - shifts
    sound = system.size(left) <= proofs.MISS_TOLERANCE * system.size(shifts)
    sound &= system.is_open(times).all(axis=1)
    if system.width < 3 or system.rays:
        sound &= proofs.direction_errors(system, times, burns).max(axis=1) <= proofs.DIRECTION_TOLERANCE
    costs = np.sqrt(np.vecdot(burns, burns)).sum(axis=1)
    return np.where(sound, costs, np.nan), proofs.impulsive_bounds(system, shifts, multipliers)


def check_certificate(instance: Impulsive, certificate: Mapping[str, Any]) -> list[Residual]:
    """Either a `direction` that no burn can move along, or the claim that one burn is too few."""
    system = instance.system
    if instance.state_error:
        return [proofs.malformed("a linear instance")]
    if "more_burns_than" in certificate:
        if instance.margins.any():
            return [proofs.malformed("a miss with no tolerance")]
        if instance.engine.max_burns != 1 or certificate["more_burns_than"] != 1 or not instance.shift.any():
            return [proofs.malformed("a miss, and a limit of one burn")]
        return [Residual("share of burn times not ruled out", undecided_share(system, instance.shift), 0)]
    direction = proofs.certified_direction(system, certificate)
    if direction is None:
        return [proofs.malformed("a direction with a number for each parameter")]
    return proofs.out_of_reach_residuals(instance, direction)


def _bound(instance: Impulsive, multipliers: Floats) -> float:
    return float(proofs.impulsive_bounds(instance.system, instance.shift, multipliers, instance.margins)[0])


def _geometry_error(instance: Impulsive, solution: Burns) -> float:
    """How far the stated plane, null directions and forced changes are from the true ones."""
    from orbitbench.problems.impulsive.geometry import burn_geometry

    start, end = instance.span_s
    if len(solution.burns) != 1 or not start <= solution.burns[0].time_s <= end:
        return 1.0
    true, errors = burn_geometry(instance, solution.burns[0]), [0.0]
    for field in ("optimal_plane", "null_directions"):
        if solution[field] is not None:
            stated, rows = np.reshape(solution[field], (-1, 3)), np.reshape(true[field], (-1, 3))
            errors.append(np.abs(stated.T @ stated - rows.T @ rows).max())
    if solution.forced is not None:
        if solution.forced.keys() != true["forced"].keys():
            return 1.0
        errors += [
            abs(solution.forced[name] - value) / (1 + abs(value)) for name, value in true["forced"].items()
        ]
    return float(max(errors))
