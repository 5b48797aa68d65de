"""The tests that both checkers make: the miss, the window, the bound, and a direction out of reach."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.correction.instance import Proof
from orbitbench.problems.correction.peak import peak
from orbitbench.problems.correction.system import NEGLIGIBLE, System
from orbitbench.problems.mechanics.vectors import Floats

MISS_TOLERANCE = 1e-8
UNITS = ("km", "m", "s", "m_s", "km_s", "deg", "rad")


def refusal(name: str) -> Residual:
    """For an answer too malformed to measure."""
    return Residual(name, 1.0, 0.0)


def miss_residuals(system: System, shift: Floats, effects: Floats) -> list[Residual]:
    """What these effects leave of the miss. A parameter's tolerance follows its scale, not its unit."""
    left = np.abs(effects.sum(axis=0) - shift)
    tolerances = MISS_TOLERANCE * system.size(shift) * system.scale
    return [
        Residual(f"miss {name}", value, tolerance, unit_of(name))
        for name, value, tolerance in zip(system.names, left.tolist(), tolerances.tolist(), strict=True)
    ]


def window_residual(system: System, times: Floats) -> Residual:
    outside = np.maximum(system.start - times, times - system.end).max(initial=0.0)
    return Residual("window", float(outside), 1e-12 * max(-system.start, system.end), "s")


def check_with_bound(
    system: System, proof: Proof, residuals: list[Residual], cost: float, bound_of: Callable[[Floats], float]
) -> Check:
    """The check with its bound. A cost under that bound has been bought with the miss's tolerance."""
    if not proof.multipliers:
        return Check(residuals, cost, note="The solution has no multipliers, so there is no bound.")
    multipliers = proof.in_order_of(system.names, proof.multipliers)
    if multipliers is None or np.abs(multipliers).max() > 1e150:
        return Check([*residuals, refusal("one multiplier for each parameter")], cost)
    bound = bound_of(multipliers)
    under = Residual("cost under the bound", max(bound - cost, 0.0), 1e-7 * bound, "m/s")
    return Check([*residuals, under], cost, bound, "proven")


def impulsive_bounds(system: System, shifts: Floats, multipliers: Floats) -> Floats:
    """lambda . shift / max |U| for each row of both: no correction costs less."""
    weight = np.vecdot(np.abs(multipliers), system.scale)[..., None]
    scaled = multipliers / np.where(weight > 0, weight, 1)
    peaks = peak(system, scaled)
    ceilings = peaks + system.error
    for row in np.flatnonzero(system.error > NEGLIGIBLE * peaks):
        ceilings[row] = peaks[row] + (system.doubt(np.atleast_2d(scaled)[row], peaks[row]) or system.error)
    return np.maximum(np.vecdot(scaled, shifts), 0) / ceilings


def certified_direction(system: System, certificate: Mapping[str, Any]) -> Floats | None:
    """A certificate's `direction`, by parameter, scaled so that |U| is at most about 1; None if malformed."""
    try:
        direction = np.array([float(certificate["direction"][name]) for name in system.names])
    except (KeyError, TypeError, ValueError, IndexError, OverflowError):
        return None
    if not (np.abs(direction) < 1e150).all() or not direction.any():
        return None
    return direction / (np.abs(direction) @ system.scale)


def out_of_reach(system: System, shift: Floats, direction: Floats) -> list[Residual]:
    """The shift has a part along the direction, and no allowed burn has one, beyond rounding."""
    needed = float(direction @ shift / max(float(system.size(shift)), 1e-300))
    if not needed > 0:
        return [refusal("miss along the direction")]
    return [
        Residual("reach along the direction", float(peak(system, direction)[0]), min(1e-9, 1e-3 * needed))
    ]


@lru_cache
def unit_of(name: str) -> str:
    return max((unit for unit in UNITS if name.endswith(f"_{unit}")), key=len, default="").replace("_", "/")
