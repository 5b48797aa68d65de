"""The geometry of one burn: its optimal plane, its null directions, and what it does to free parameters."""

from typing import Any

import numpy as np

from orbitbench.problems.correction.flight import flight_of
from orbitbench.problems.correction.keys import PARAMETERS
from orbitbench.problems.impulsive.schema import Burn, Impulsive

NULL = 1e-9  # a direction with less than this share of the parameters' reach does not move them


def burn_geometry(instance: Impulsive, burn: Burn) -> dict[str, Any]:
    """The fields `optimal_plane`, `null_directions` and `forced` of a solution."""
    system = instance.system
    _, sizes, axes = np.linalg.svd(system.influence(burn.time_s) / system.scale[:, None])
    rank = np.count_nonzero(sizes > NULL)
    forced = {}
    if instance.transfer and not instance.state_error:
        change = flight_of(instance.transfer).influence(np.array(burn.time_s)) @ burn.dv_m_s
        forced = {name: float(change[i]) for i, name in enumerate(PARAMETERS) if name not in instance.miss}
    return {"optimal_plane": axes[:rank].tolist(), "null_directions": axes[rank:].tolist(), "forced": forced}
