"""A correction with a tolerance, as a sequence of corrections with none.

The bound becomes lambda . shift - tolerance . |lambda|. So at the optimum a parameter either misses by its
whole tolerance, on the side that its multiplier's sign names, or has no multiplier and is as good as free.
The search for those signs is a dual active-set method, in which the bound never falls.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.correction.instance import Correction, Proof
from orbitbench.problems.mechanics.vectors import Floats

AnInstance = TypeVar("AnInstance", bound=Correction)
AProof = TypeVar("AProof", bound=Proof)

OVERSTEP = 1e-9  # of the miss, by which a free parameter may exceed its tolerance: a tenth of the checker's
WRONG_SIGN = 1e-9  # a multiplier with less of the total weight than this may have either sign
ROUNDS_PER_PARAMETER = 20


def solve_within_tolerance(instance: AnInstance, solve_exactly: Callable[[AnInstance], AProof]) -> AProof:
    """The optimum of a linear instance, by a method that knows no tolerance.

    Args:
        instance: With or without a tolerance.
        solve_exactly: Gives the optimum with its multipliers, or stops with a certificate's `direction`.
    """
    margins = instance.margins
    if not margins.any():
        return solve_exactly(instance)
    names, scale = instance.names, instance.system.scale
    sides, multipliers = np.zeros((2, len(names)))
    for _ in range(ROUNDS_PER_PARAMETER * len(names)):
        out_of_reach = None
        try:
            solution = pad_multipliers(solve_exactly(fix_active_set(instance, sides)), names)
            step = np.array(solution.multipliers) - multipliers
        except Stopped as stop:
            if not stop.certificate or "direction" not in stop.certificate:
                raise
            out_of_reach = stop
            step = np.array([stop.certificate["direction"].get(name, 0.0) for name in names])

        heading = step if out_of_reach else multipliers + step
        is_crossing = sides * heading * scale < -WRONG_SIGN * (np.abs(heading) @ scale)
        if is_crossing.any():  # go as far as the first multiplier that changes sign, and free its parameter
            room = np.where(is_crossing, -multipliers / np.where(is_crossing, step, 1), np.inf)
            multipliers = multipliers + max(room.min(), 0) * step
            sides[room.argmin()] = multipliers[room.argmin()] = 0
        elif out_of_reach:
            direction = dict(zip(names, step.tolist(), strict=True))
            certificate = {**(out_of_reach.certificate or {}), "direction": direction}
            raise Stopped(out_of_reach.status, str(out_of_reach), certificate=certificate)
        else:
            multipliers = heading
            if not activate_most_violated(instance, solution, sides):
                return solution
    raise Stopped("failed", "The search for the tolerances that bind did not end: use 'conic'.")


def fix_active_set(instance: AnInstance, sides: Floats) -> AnInstance:
    """The instance with no tolerance: each parameter that has one is free, or held at its side's edge."""
    margins = instance.margins
    miss = dict(zip(instance.names, (sides * margins - instance.shift).tolist(), strict=True))
    held = {
        name: miss[name]
        for name, side, margin in zip(miss, sides, margins, strict=True)
        if side or not margin
    }
    return instance.model_copy(update={"miss": held or dict.fromkeys(miss, 0.0), "tolerance": {}})


def activate_most_violated(instance: Correction, solution: Proof, sides: Floats) -> bool:
    """Set the side of the free parameter that is farthest beyond its tolerance. False if none is beyond."""
    system, margins = instance.system, instance.margins
    short = instance.shift - instance.shift_by(solution)
    beyond = np.where((sides == 0) & (margins > 0), (np.abs(short) - margins) / system.scale, 0)
    if beyond.max() <= OVERSTEP * system.size(instance.shift):
        return False
    sides[beyond.argmax()] = np.sign(short[beyond.argmax()])
    return True


def pad_multipliers(solution: AProof, names: tuple[str, ...]) -> AProof:
    """The solution of an instance with fewer parameters, with zeros for the others."""
    fields: dict[str, Any] = {"parameters": list(names)}
    for field in ("multipliers", "steering"):
        if values := getattr(solution, field, None):
            by_name = dict(zip(solution.parameters, values, strict=True))
            fields[field] = [by_name.get(name, 0.0) for name in names]
    return solution.model_copy(update=fields)
