"""Why no design within an instance's ranges can be stable, and the check of such a claim."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from orbitbench.problems.check import Residual
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Regulator

NEUTRAL = 1e-9  # A mode that decays by less than this share of the fastest one's rate counts as undamped.
MODE_TOLERANCE = 1e-6  # of the fastest mode; a repeated eigenvalue is known to only half the digits


class Condition(NamedTuple):
    """A condition of stability. `reason` tells a user what happens where it does not hold, and the cure."""

    name: str
    holds: bool
    reason: str


def are_decaying(modes: Any) -> Any:
    """For each eigenvalue of a small motion, whether that motion dies away."""
    return modes.real < -NEUTRAL * np.abs(modes).max()


def stability_conditions(instance: Stabilization, moments: Any) -> list[Condition]:
    """What a passive technique needs of the moments, once anything at all dissipates energy."""
    x, y, z = moments
    if instance.technique == "spin":
        kind = "a minor axis, and the damper" if y < min(x, z) else "not the major axis, and any nutation"
        reason = (
            f"the spin axis y is {kind} turns the spin into a tumble (Ix, Iy, Iz = {x:.6g}, {y:.6g}, {z:.6g} "
            "kg m^2). Only the major axis is stable under damping: make Iy the greatest"
        )
        return [Condition("Iy > Ix and Iy > Iz", y > max(x, z), reason)]
    return [
        Condition(
            "gravity gradient acts",
            instance.disturbance.gravity_gradient,
            "nothing restores pitch without the gravity gradient. Set disturbance.gravity_gradient = true",
        ),
        Condition(
            "Iy >= Ix",
            y >= x,
            f"roll and yaw diverge, since Iy is less than Ix by {x - y:.6g} kg m^2, and a boom adds to both "
            "alike. Lay the greater of the two along the pitch axis y",
        ),
        Condition(
            "Ix > Iz",
            x > z,
            f"pitch diverges, since even with the longest boom and the heaviest tip Ix is {x:.6g} kg m^2, "
            f"not over Iz, {z:.6g}. Allow a longer boom or a heavier tip",
        ),
    ]


def broken_conditions(instance: Stabilization) -> list[Condition]:
    """Those that fail for every design. Ix grows with the boom and the tip, so the greatest are tried."""
    moments: Any = instance.moments
    if instance.technique == "gravity-gradient":
        _, longest = instance.chosen.boom_length_m
        _, heaviest = instance.chosen.tip_mass_kg
        moments = instance.moments_with_boom(longest, heaviest)
    conditions = stability_conditions(instance, moments)
    return [condition for condition in conditions if not condition.holds]


def check_proof(instance: Stabilization, proof: Mapping[str, Any]) -> list[Residual]:
    """A proof names a `condition` that no design meets, or an undamped `mode` of the stated gain."""
    if instance.technique != "three-axis":
        broken = [condition.name for condition in broken_conditions(instance)]
        is_wrong = proof.get("condition") not in broken
        return [Residual("conditions wrongly called broken", float(is_wrong), 0)]
    if instance.chosen.gain is None:
        return [Residual("stated gains missing", 1, 0)]
    modes = Plant(instance, Regulator(gain=instance.chosen.gain)).modes()
    claimed = complex(*proof["mode"])
    size = max(np.abs(modes).max(), instance.orbital_rate)
    nearest = modes[np.abs(modes - claimed).argmin()]
    return [
        Residual("distance from a mode of the body", float(abs(nearest - claimed) / size), MODE_TOLERANCE),
        Residual("decay of that mode", float(-nearest.real / size), NEUTRAL),
    ]
