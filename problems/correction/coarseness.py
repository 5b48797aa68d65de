"""An estimate of what a table's spline gets wrong between its rows, from the spline of every second row."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import PPoly

from orbitbench.problems.correction.influence import Influence
from orbitbench.problems.correction.instance import Correction, Proof
from orbitbench.problems.correction.proofs import unit_of
from orbitbench.problems.correction.sampling import spline
from orbitbench.problems.mechanics.vectors import Floats

FEWEST_ROWS = 3
HALVING_GAIN = 16  # a cubic spline's error falls with the fourth power of its step
MATTERS = 1e-6  # of the miss, a hundred times the checker's tolerance
SHARE_OF_TOLERANCE = 0.01


def describe_coarseness(instance: Correction, solution: Proof) -> str:
    """A sentence on how far a plan may miss because the table is coarse; empty where that does not matter."""
    table = instance.influence
    if table is None or len(table.times) < FEWEST_ROWS:
        return ""
    system, plan = instance.system, instance.plan_of(solution)
    rows = [table.names.index(name) for name in system.names]
    interval = (table.times.searchsorted(plan.middles_s) - 1).clip(0, len(table.times) - 2)
    before, width = table.times[interval], np.diff(table.times)[interval]
    place = (plan.middles_s - before) / width
    # The error vanishes at the rows. A stretch of thrust meets its mean.
    shape = np.where(plan.is_impulse, 4 * place * (1 - place), 2 / 3)
    errors = shape @ np.abs(np.einsum("bpk,bk->bp", _spline_errors(table)[interval][:, rows], plan.dv_m_s))

    noticed = MATTERS * system.size(instance.shift) * system.scale + SHARE_OF_TOLERANCE * instance.margins
    amounts = [
        f"{error:.2g} {unit_of(name)}".strip() + f" in {name}"
        for name, error, least in zip(system.names, errors, noticed, strict=True)
        if error > least
    ]
    if not amounts:
        return ""
    return (
        "The table is coarse for its spline: judged by every second row, the true system may miss by about "
        f"{', '.join(amounts)}. Give more rows."
    )


@lru_cache(maxsize=8)
def _spline_errors(table: Influence) -> Floats:
    """The error of N in the middle of each interval: (interval, parameter, 3)."""
    count = len(table.times)
    kept = np.union1d(np.arange(0, count, 2), count - 1)
    dropped = np.arange(1, count - 1, 2)
    coarse: PPoly = spline(table.times[kept], table.values[kept])
    errors = (coarse(table.times[dropped]) - table.values[dropped]) / HALVING_GAIN
    return errors[np.minimum(np.arange(count - 1) // 2, len(dropped) - 1)]
