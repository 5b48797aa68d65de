"""The exchange method for many misses of one system at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitbench.formulations.correction.plant import Plant, plant_of
from orbitbench.formulations.correction.simplex import exchange_all
from orbitbench.problems.correction.system import TINY, System
from orbitbench.problems.mechanics.vectors import Floats

# Two burns are one if merging them moves the parameters by less than this share of what their cost could.
SAME_BURN = 1e-5


class Batch(NamedTuple):
    """One case a row, unchecked. `burns` may hold one burn in several parts, which `counts` as one."""

    times: Floats
    burns: Floats
    multipliers: Floats
    counts: NDArray[np.int64]


def exchange_batch(system: System, shifts: Floats, tolerance: float) -> Batch:
    """The cheapest burns, in m/s, for each row of `shifts`, to the relative gap `tolerance`."""
    plant = plant_of(system)
    goals = shifts @ plant.basis.T
    units = np.sqrt(np.vecdot(goals, goals))[:, None]
    found = exchange_all(plant, goals / np.where(units > 0, units, 1), tolerance)
    times = found.times
    burns = system.to_instance_axes(times, found.thrusts) * units[:, None]
    return Batch(times, burns, found.multipliers @ plant.basis, _count_burns(plant, times, found.thrusts))


def _count_burns(plant: Plant, times: Floats, thrusts: Floats) -> NDArray[np.int64]:
    """In order of time, each burn is merged into the one before wherever that is harmless."""
    order = np.argsort(times, axis=1)
    times = np.take_along_axis(times, order, 1).T
    thrusts = np.take_along_axis(thrusts, order[..., None], 1).swapaxes(0, 1)
    sizes = np.sqrt(np.vecdot(thrusts, thrusts))
    effects = np.einsum("bcpk,bck->bcp", plant.response(times), thrusts)
    cost = sizes.sum(axis=0)
    counts = (cost > 0).astype(np.int64)
    for b in range(1, len(times)):
        size, thrust, effect = (part[b - 1] + part[b] for part in (sizes, thrusts, effects))
        time = times[b - 1] + (times[b] - times[b - 1]) * sizes[b] / np.maximum(size, TINY)
        time = plant.system.nearest_open(time)
        change = np.abs(np.einsum("cpk,ck->cp", plant.response(time), thrust) - effect).max(axis=1)
        if plant.system.rays:
            change += size - plant.system.gain(thrust)
        merged = change <= SAME_BURN * cost
        for part, whole in ((times, time), (sizes, size), (thrusts, thrust), (effects, effect)):
            part[b, merged] = whole[merged]
        counts += ~merged
    return counts
