"""A result's trace and its starts: from what a run recorded, and as tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from orbitbench.results.files import plain
from orbitbench.results.format import TRACE_COLUMNS, StoredStart, StoredTrace

if TYPE_CHECKING:
    import pandas as pd

    from orbitbench.modeling.strategies.record import StartRecord
    from orbitbench.solvers.support.meter import Meter

LONGEST_STORED_POINT = 1000  # variables; a longer one would outweigh the solution many times
# Two starts reached one optimum if they agree to these, relatively, or absolutely near zero. A point is
# known to about the square root of its objective's accuracy.
SAME_OBJECTIVE, SAME_OBJECTIVE_NEAR_ZERO = 1e-5, 1e-7
SAME_POINT = 1e-2


def store_trace(meter: Meter) -> StoredTrace | None:
    """The run's trace; None if it was off."""
    if meter.rows is None:
        return None
    columns = {name: [getattr(row, name) for row in meter.rows] for name in TRACE_COLUMNS}
    return StoredTrace.model_validate(plain(columns | {"start_objective": meter.start_objective}))


def store_starts(starts: Sequence[StartRecord], maximizes: bool) -> list[StoredStart]:
    """The starts in their order. Each that succeeded has the number of its optimum, the best being 1."""
    succeeded = [each for each in starts if each.status == "success" and math.isfinite(each.objective)]
    optima: list[StartRecord] = []
    numbers: dict[StartRecord, int] = {}
    for start in sorted(succeeded, key=lambda each: each.objective, reverse=maximizes):
        same = next((known for known in optima if _is_same_optimum(start, known)), None)
        if same is None:
            optima.append(start)
        numbers[start] = len(optima) if same is None else numbers[same]
    stored = []
    for start in starts:
        keys = vars(start) | {"optimum": numbers.get(start)}
        if start.guess is not None and start.guess.size > LONGEST_STORED_POINT:
            keys |= {"guess": None, "x": None}
        stored.append(StoredStart.model_validate(plain(keys)))
    return stored


def _is_same_optimum(one: StartRecord, other: StartRecord) -> bool:
    if not math.isclose(
        one.objective, other.objective, rel_tol=SAME_OBJECTIVE, abs_tol=SAME_OBJECTIVE_NEAR_ZERO
    ):
        return False
    if one.x is None or other.x is None:
        return True
    # The guesses span the region of interest, and so tell the size of a variable that ends at zero.
    points = [each for each in (one.x, other.x, one.guess, other.guess) if each is not None]
    sizes = np.abs(points).max(axis=0)
    return bool((np.abs(one.x - other.x) <= SAME_POINT * sizes).all())


def trace_table(trace: StoredTrace) -> pd.DataFrame:
    """The trace as `Result.trace` gives it."""
    import pandas as pd

    return pd.DataFrame(trace.to_records())


def starts_table(starts: Sequence[StoredStart]) -> pd.DataFrame:
    """The starts as `Result.starts` gives them."""
    import pandas as pd

    table = pd.DataFrame([dict(start) for start in starts], columns=list(StoredStart.model_fields))
    return table.astype({"objective": float, "optimum": "Int64", "iterations": "Int64"}).rename_axis("start")
