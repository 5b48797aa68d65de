"""Add up what the burns do, and bound the cost of any others."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.correction import proofs
from orbitbench.problems.correction.system import System
from orbitbench.problems.impulsive.one_burn import undecided_share
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

DIRECTION_TOLERANCE = 1e-7  # rad, ten times the error of the splines of the direction to the Earth
GEOMETRY_TOLERANCE = 1e-7


def check(instance: Impulsive, solution: Burns) -> Check:
    """Add up the burns' effects. The objective is their cost in m/s; the bound comes from the multipliers."""
    system, shift = instance.system, instance.shift
    times = np.array([burn.time_s for burn in solution.burns])
    burns = np.array([burn.dv_m_s for burn in solution.burns]).reshape(-1, 3)
    if (np.abs(burns) > proofs.LARGEST).any():
        return Check([proofs.refusal("burns of a finite size")])
    sizes = np.linalg.norm(burns, axis=1)
    flown = times.clip(system.start, system.end)
    effects = (system.influence(flown) @ burns[:, :, None])[:, :, 0]
    cost = float(sizes.sum())

    residuals = [
        *proofs.miss_residuals(system, shift, effects),
        proofs.window_residual(system, times),
    ]
    if instance.engine.direction != "any":
        straying = float(_direction_errors(system, flown, burns).max(initial=0.0))
        residuals.append(Residual("direction", straying, DIRECTION_TOLERANCE, "rad"))
    if instance.engine.max_burns:
        residuals.append(Residual("burns", float(np.count_nonzero(sizes)), instance.engine.max_burns))
    if (solution.optimal_plane, solution.null_directions, solution.forced) != (None, None, None):
        residuals.append(
            Residual("geometry of the burn", _geometry_error(instance, solution), GEOMETRY_TOLERANCE)
        )
    return proofs.check_with_bound(
        system, solution, residuals, cost, lambda lam: float(proofs.impulsive_bounds(system, shift, lam)[0])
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
    sound &= ((system.start <= times) & (times <= system.end)).all(axis=1)
    if system.width < 3 or system.rays:
        sound &= _direction_errors(system, times, burns).max(axis=1) <= DIRECTION_TOLERANCE
    costs = np.sqrt(np.vecdot(burns, burns)).sum(axis=1)
    return np.where(sound, costs, np.nan), proofs.impulsive_bounds(system, shifts, multipliers)


def check_certificate(instance: Impulsive, certificate: Mapping[str, Any]) -> list[Residual]:
    """Either a `direction` that no burn can move along, or the claim that one burn is too few."""
    system = instance.system
    if "more_burns_than" in certificate:
        if instance.engine.max_burns != 1 or certificate["more_burns_than"] != 1 or not instance.shift.any():
            return [proofs.refusal("a miss, and a limit of one burn")]
        return [Residual("share of burn times not ruled out", undecided_share(system, instance.shift), 0)]
    direction = proofs.certified_direction(system, certificate)
    if direction is None:
        return [proofs.refusal("a direction with a number for each parameter")]
    return proofs.out_of_reach(system, instance.shift, direction)


def _direction_errors(system: System, times: Floats, burns: Floats) -> Floats:
    """The distance from each burn's unit vector to the nearest allowed one."""
    sizes = np.linalg.norm(burns, axis=-1, keepdims=True)
    units, axes = burns / np.where(sizes > 0, sizes, 1), system.axes(times)
    headings = system.heading(np.einsum("...ij,...i->...j", axes, units))
    allowed = np.einsum("...ij,...j->...i", axes, headings)
    return np.linalg.norm(units - allowed * (sizes > 0), axis=-1)


def _geometry_error(instance: Impulsive, solution: Burns) -> float:
    """How far the stated plane, null directions and forced changes are from the true ones."""
    from orbitbench.problems.impulsive.geometry import burn_geometry

    if (
        len(solution.burns) != 1
        or not instance.system.start <= solution.burns[0].time_s <= instance.system.end
    ):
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
