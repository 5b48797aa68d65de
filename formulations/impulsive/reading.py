"""From thrusts in the engine's axes to the burns of a solution, and back."""

import numpy as np

from orbitbench.problems.correction.system import System
from orbitbench.problems.impulsive.schema import Burn
from orbitbench.problems.mechanics.vectors import Floats


def read_burns(system: System, time_s: Floats, thrusts: Floats) -> list[Burn]:
    """A burn for each row of `thrusts`, in m/s, that is not zero; on rays, for each positive entry."""
    if system.rays:
        time_s = time_s.repeat(system.width)
        thrusts = (thrusts.clip(0)[:, :, None] * np.eye(system.width)).reshape(-1, system.width)
    burns = np.einsum("kij,kj->ki", system.axes(time_s)[:, :, : system.width], thrusts)
    return [
        Burn(time_s=time, dv_m_s=dv)
        for time, dv in zip(time_s.tolist(), burns.tolist(), strict=True)
        if any(dv)
    ]
