"""Arrival at the right time of day, on whichever day is best."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat

from orbitbench.analyses.analysis import Analysis
from orbitbench.analyses.correction.costs import correction_of, costs_of, time_column, with_miss
from orbitbench.problems.correction.instance import Correction
from orbitbench.problems.mechanics.ephemeris import DAY_S
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.run.solving import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DAYS = 100
LONGEST_WALK = 10_000  # periods from the nearest; a cost that falls so long is flat to rounding
STEPS_OUT_OF_REACH = 3  # a walk that has found no day within reach by then gives up


def arrival_day(
    target: Any, *, period_s: PositiveFloat = DAY_S, days: Annotated[int, Field(ge=0, le=MOST_DAYS)] = 2
) -> Analysis:
    """Want the arrival time only modulo a day: the nearest day, and the cheapest.

    Args:
        target: An instance or a result of either correction problem, whose miss has `time_s`.
        period_s: The length of a day.
        days: How many more days are solved on each side of the nearest and of the cheapest.

    Returns:
        A row for each day, the nearest and the cheapest as the summary, and the figure `days`.
    """
    instance = correction_of(target, "arrival-day")
    column, miss = time_column(instance), -instance.shift[None]
    nearest, cheapest = (
        round(float((miss - wrap(instance, miss, period_s))[0, column]) / period_s)
        for wrap in (nearest_day, cheapest_day)
    )
    rows: dict[int, dict[str, Any]] = {}
    for day in sorted(
        {0, *(middle + step for middle in (nearest, cheapest) for step in range(-days, days + 1))}
    ):
        values = miss[0] - day * period_s * np.eye(miss.shape[1])[column]
        result = solve(with_miss(instance, values))
        rows[day] = {
            "days_late": day,
            "time_miss_s": float(values[column]),
            "status": result.status,
            "cost_m_s": result.objective if result.status == "solved" else None,
            "gap": result.gap,
        }
    solved = [row for row in rows.values() if row["status"] == "solved"]
    best = min(solved, key=lambda row: row["cost_m_s"], default=None)
    summary = {"exact_cost_m_s": rows[0]["cost_m_s"], "nearest": rows[nearest], "cheapest": best}
    return Analysis(
        summary, list(rows.values()), {"days": partial(_draw, solved, summary)}, passed=bool(solved)
    )


def nearest_day(instance: Correction, misses: Floats, period_s: float) -> Floats:
    """The misses, less whole periods, so that none needs more than half a period of correction."""
    misses, column = misses.copy(), time_column(instance)
    misses[:, column] -= period_s * np.rint(misses[:, column] / period_s)
    return misses


def cheapest_day(instance: Correction, misses: Floats, period_s: float) -> Floats:
    """The misses, less the whole periods that make each cheapest.

    Cancelling the other parameters moves the arrival anyway. The cost is convex in the time's miss, so from
    the nearest day it is enough to walk each way while it falls, or until the first day within reach.
    """
    best = nearest_day(instance, misses, period_s)
    least = costs_of(instance, best).costs
    step = period_s * np.eye(misses.shape[1])[time_column(instance)]
    for sense in (1, -1):
        walking, tried = np.arange(len(best)), best.copy()
        for walked in range(LONGEST_WALK):
            tried[walking] += sense * step
            costs = costs_of(instance, tried[walking]).costs
            better = costs < np.nan_to_num(least[walking], nan=np.inf, posinf=np.inf)
            best[walking[better]], least[walking[better]] = tried[walking[better]], costs[better]
            walking = walking[better | (~np.isfinite(least[walking]) & (walked < STEPS_OUT_OF_REACH))]
            if not walking.size:
                break
    return best


def _draw(solved: list[dict[str, Any]], summary: dict[str, Any]) -> Figure:
    from orbitbench.problems.drawing import legend_below, new_figure

    figure, axes = new_figure()
    axes.plot([row["days_late"] for row in solved], [row["cost_m_s"] for row in solved], ".-")
    for kind, marker, size in (("nearest", "s", 11), ("cheapest", "o", 7)):
        if (row := summary[kind]) in solved:
            axes.plot(row["days_late"], row["cost_m_s"], marker, markersize=size, label=f"{kind.title()} day")
    axes.set(xlabel="Whole days after the planned arrival", ylabel=r"$\Delta v$ (m/s)", ylim=(0, None))
    axes.xaxis.get_major_locator().set_params(integer=True)
    legend_below(figure)
    return figure
