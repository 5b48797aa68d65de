"""The tests that both checkers make: the miss, the window, the bound, and a direction out of reach."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.correction.instance import Correction, Proof
from orbitbench.problems.correction.peak import bound_peak
from orbitbench.problems.correction.system import NEGLIGIBLE, TINY, System
from orbitbench.problems.mechanics.vectors import Floats

MISS_TOLERANCE = 1e-8  # of the whole miss: 20 cm in 20,000 km
WINDOW_TOLERANCE = 1e-12  # of a time: its rounding, on the way through days and a file
BOUND_TOLERANCE = 1e-7  # a cost may lie this far under the bound, since the miss is met only to its tolerance
DIRECTION_TOLERANCE = 1e-7  # rad, ten times the error of the splines of the direction to the Earth
LARGEST = 1e150  # a number whose square is still finite
# Along a certified direction, the engine's reach is only the splines' error, and far under the need.
NO_REACH = 1e-9
SHARE_OF_NEED = 1e-3
UNITS = ("km", "m", "s", "m_s", "km_s", "deg", "rad")


def malformed(name: str) -> Residual:
    """For an answer too malformed to measure."""
    return Residual(name, 1.0, 0.0)


def miss_residuals(instance: Correction, effects: Floats) -> list[Residual]:
    """What these effects leave of the miss. Beyond its own tolerance, a parameter's follows its scale."""
    system, shift = instance.system, instance.shift
    left = np.abs(effects.sum(axis=0) - shift)
    tolerances = instance.margins + MISS_TOLERANCE * system.size(shift) * system.scale
    return [
        Residual(f"miss {name}", value, tolerance, unit_of(name))
        for name, value, tolerance in zip(system.names, left.tolist(), tolerances.tolist(), strict=True)
    ]


def window_residual(system: System, times: Floats) -> Residual:
    """How far the farthest of these times lies outside the window."""
    outside = np.maximum(system.start - times, times - system.end).max(initial=0.0)
    return Residual("window", float(outside), WINDOW_TOLERANCE * max(-system.start, system.end), "s")


def closed_residuals(system: System, starts: Floats, ends: Floats) -> list[Residual]:
    """How far any firing from these starts to these ends reaches into a closed time, if there are any."""
    if not system.has_gaps:
        return []
    low, high = system.span_around((starts + ends) / 2)
    inside = float(np.maximum(low - starts, ends - high).max(initial=0.0))
    return [Residual("closed window", inside, WINDOW_TOLERANCE * max(-system.start, system.end), "s")]


def direction_errors(system: System, times: Floats, vectors: Floats) -> Floats:
    """The distance from each vector's direction to the nearest allowed one."""
    sizes = np.linalg.norm(vectors, axis=-1, keepdims=True)
    units, axes = vectors / np.where(sizes > 0, sizes, 1), system.axes(times)
    headings = system.heading(np.einsum("...ij,...i->...j", axes, units))
    allowed = np.einsum("...ij,...j->...i", axes, headings)
    return np.linalg.norm(units - allowed * (sizes > 0), axis=-1)


def needed_along(instance: Correction, multipliers: Floats) -> float:
    """The least lambda . shift over all the shifts that the tolerance accepts."""
    return float(multipliers @ instance.shift - np.abs(multipliers) @ instance.margins)


def check_with_bound(
    system: System,
    proof: Proof,
    residuals: list[Residual],
    cost: float,
    bound_of: Callable[[Floats], float],
    note: str = "",
) -> Check:
    """The check of an answer, with the bound that its multipliers prove.

    Args:
        system: The instance's.
        proof: The answer.
        residuals: What has been measured of it so far.
        cost: In m/s. One that is under the bound has been bought with the miss's tolerance, and fails.
        bound_of: The problem's lower bound, for multipliers in the order of the system's parameters.
        note: What the user should know besides.
    """
    if not proof.multipliers:
        return Check(
            residuals, cost, note=f"The solution has no multipliers, so there is no bound. {note}".strip()
        )
    multipliers = proof.in_order_of(system.names, proof.multipliers)
    if multipliers is None or np.abs(multipliers).max() > LARGEST:
        return Check([*residuals, malformed("one multiplier for each parameter")], cost)
    bound = bound_of(multipliers)
    under = Residual("cost under the bound", max(bound - cost, 0.0), BOUND_TOLERANCE * bound, "m/s")
    return Check([*residuals, under], cost, bound, "proven", note)


def impulsive_bounds(
    system: System, shifts: Floats, multipliers: Floats, margins: Floats | float = 0
) -> Floats:
    """(lambda . shift - |lambda| . margins) / max |U| for each row of both: no correction costs less."""
    weight = np.vecdot(np.abs(multipliers), system.scale)[..., None]
    scaled = multipliers / np.where(weight > 0, weight, 1)
    peaks = bound_peak(system, scaled)
    ceilings = peaks + system.error
    for row in np.flatnonzero(system.error > NEGLIGIBLE * peaks):
        ceilings[row] = peaks[row] + (system.doubt(np.atleast_2d(scaled)[row], peaks[row]) or system.error)
    return np.maximum(np.vecdot(scaled, shifts - np.sign(scaled) * margins), 0) / ceilings


def certified_direction(system: System, certificate: Mapping[str, Any]) -> Floats | None:
    """A certificate's `direction`, by parameter, scaled so that |U| is at most about 1; None if malformed."""
    try:
        direction = np.array([float(certificate["direction"][name]) for name in system.names])
    except (KeyError, TypeError, ValueError, IndexError, OverflowError):
        return None
    if not (np.abs(direction) < LARGEST).all() or not direction.any():
        return None
    return direction / (np.abs(direction) @ system.scale)


def out_of_reach_residuals(instance: Correction, direction: Floats) -> list[Residual]:
    """The shift has a part along the direction, and no allowed burn has one, beyond rounding."""
    system = instance.system
    needed = needed_along(instance, direction) / max(float(system.size(instance.shift)), TINY)
    if not needed > 0:
        return [malformed("miss along the direction")]
    reach = float(bound_peak(system, direction)[0])
    return [Residual("reach along the direction", reach, min(NO_REACH, SHARE_OF_NEED * needed))]


@lru_cache
def unit_of(name: str) -> str:
    """The unit with which a parameter's name ends, such as m/s; empty if there is none."""
    endings = [unit for unit in UNITS if name.endswith(f"_{unit}")]
    return max(endings, key=len, default="").replace("_", "/")
