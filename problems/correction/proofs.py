"""The tests that both checkers make: the miss, the window, the bound, and a direction out of reach."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orbitbench.problems.check import Residual
from orbitbench.problems.correction.peak import peak
from orbitbench.problems.correction.system import System

Floats = NDArray[np.float64]
MISS_TOLERANCE = 1e-8
SHARE_TOLERANCE = 1e-3
UNITS = ("km", "m", "s", "m_s", "km_s", "deg", "rad")


def refusal(name: str) -> Residual:
    """For an answer too malformed to measure."""
    return Residual(name, 1.0, 0.0)


def miss_residuals(system: System, shift: Floats, effects: Floats, part: str) -> list[Residual]:
    """What is left of the miss after these effects, one for each burn or arc.

    A parameter's tolerance follows its own scale, so units do not matter. The last residual sets what is
    left against the smallest effect, so that no burn can be wrong unseen because it is small.
    """
    left = effects.sum(axis=0) - shift
    tolerances = MISS_TOLERANCE * system.size(shift) * system.scale
    residuals = [
        Residual(f"miss {name}", abs(value), tolerance, _unit(name))
        for name, value, tolerance in zip(system.names, left.tolist(), tolerances.tolist(), strict=True)
    ]
    sizes = system.size(effects)
    share = float(system.size(left) / sizes[sizes > 0].min()) if sizes.any() else 0.0
    return [*residuals, Residual(f"miss over the smallest {part}", share, SHARE_TOLERANCE)]


def window_residual(system: System, times: Floats) -> Residual:
    outside = np.maximum(system.start - times, times - system.end).max(initial=0.0)
    return Residual("window", float(outside), 1e-12 * max(-system.start, system.end), "s")


def bound_residual(cost: float, bound: float) -> Residual:
    """A cost under its own bound has been bought with the miss's tolerance."""
    return Residual("cost under the bound", max(bound - cost, 0.0), 1e-7 * bound, "m/s")


def impulsive_bounds(system: System, shifts: Floats, multipliers: Floats) -> Floats:
    """lambda . shift / max |U| for each row of both: no correction costs less."""
    weight = np.vecdot(np.abs(multipliers), system.scale)[..., None]
    scaled = multipliers / np.where(weight > 0, weight, 1)
    return np.maximum(np.vecdot(scaled, shifts), 0) / (peak(system, scaled) + system.error)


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
    needed = float(direction @ shift / max(system.size(shift), 1e-300))
    if not needed > 0:
        return [refusal("miss along the direction")]
    return [
        Residual("reach along the direction", float(peak(system, direction)[0]), min(1e-9, 1e-3 * needed))
    ]


def _unit(name: str) -> str:
    return max((unit for unit in UNITS if name.endswith(f"_{unit}")), key=len, default="").replace("_", "/")
