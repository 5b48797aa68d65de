"""How far the paper's simplified optimum of `gyro` is from that of the full model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import Field

from orbitbench.analyses.analysis import Analysis
from orbitbench.modeling.errors import InputError
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.run.solving import solve
from orbitbench.run.targets import load_instance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Positives = Annotated[list[Annotated[float, Field(gt=0, le=1e9)]], Field(min_length=1, max_length=50)]
ROTOR_RATIOS = (1e-2, 1e-4)  # the paper's order of D/A, and a rotor too small for coning to matter
RATES = (3.0, 10.0, 100.0, 1000.0)


class _Case(NamedTuple):
    ratio: float
    rate: float
    gyro: Gyro


def full_model(
    target: Any = "gyro/oblique",
    *,
    rotor_ratios: Positives | None = None,
    rates: Positives | None = None,
    starts: Annotated[int, Field(ge=1, le=200)] = 2,
) -> Analysis:
    """The gyro's full model against the simplified one, as D/A and the gimbal rate limit vary.

    L is held, so that the simplified optimum stays.

    Args:
        target: An instance of `gyro`. Its own limits are set aside.
        rotor_ratios: Values of D/A. Default: 0.01 and 0.0001.
        rates: Limits as multiples of L/A. Default: 3, 10, 100 and 1000, up to the rotor's own speed.
        starts: Of each solve of the full model.

    Returns:
        A row for each ratio and rate, the nearest to the simplified optimum as the summary, and the figure
        `excess`.
    """
    gyro = load_instance(target)
    if not isinstance(gyro, Gyro):
        raise InputError(f"The analysis 'full-model' takes a gyro instance, not one of '{gyro.problem}'.")
    cases = [
        _Case(ratio, rate, _with_rotor(gyro.simplified, ratio, rate))
        for ratio in rotor_ratios or ROTOR_RATIOS
        for rate in rates or _rates_within_spin(ratio)
    ]
    simplified = solve(gyro.simplified)
    if simplified.status != "solved" or simplified.objective is None:
        return Analysis({"simplified_status": simplified.status, "message": simplified.message}, passed=False)
    rows = [_solve_case(case, simplified.objective, starts) for case in cases]
    solved = [row for row in rows if row["status"] == "solved"]
    summary = {
        "simplified_s": simplified.objective,
        "solved": len(solved),
        "cases": len(rows),
        "nearest": min(solved, key=lambda row: abs(row["excess"]), default=None),
    }
    return Analysis(summary, rows, {"excess": partial(_excess_figure, solved)}, len(solved) == len(rows))


def _rates_within_spin(ratio: float) -> Sequence[float]:
    return [rate for rate in RATES if rate * ratio <= 1] or RATES[:1]


def _with_rotor(gyro: Gyro, ratio: float, rate: float) -> Any:
    """The same turn and the same L, with this D/A and this rate limit over L/A."""
    a = gyro.inertia_kg_m2[0][0]
    if ratio * a >= gyro.moments[0]:
        raise InputError(
            f"rotor_ratios: the body includes the rotor, so D/A should be under {gyro.moments[0] / a:.6g}."
        )
    keys = {
        "rotor_inertia_kg_m2": ratio * a,
        "rotor_speed_rad_s": gyro.momentum / (ratio * a),
        "max_gimbal_rate_deg_s": math.degrees(rate * gyro.momentum / a),
    }
    return load_instance(gyro, keys)


def _solve_case(case: _Case, simplified_s: float, starts: int) -> dict[str, Any]:
    result = solve(case.gyro, options={"starts": starts})
    duration = result.objective if result.status == "solved" else None
    return {
        "rotor_ratio": case.ratio,
        "rate": case.rate,
        "rate_over_spin": case.rate * case.ratio,
        "max_gimbal_rate_deg_s": case.gyro.max_gimbal_rate_deg_s,
        "status": result.status,
        "duration_s": duration,
        "excess": duration / simplified_s - 1 if duration else duration,
    }


def _excess_figure(rows: Sequence[dict[str, Any]]) -> Figure:
    from orbitbench.problems.drawing import new_figure

    figure, axes = new_figure()
    axes.axhline(0, color="black", linewidth=0.8, label="simplified model")
    for ratio in sorted({row["rotor_ratio"] for row in rows}, reverse=True):
        points = sorted((row["rate"], 100 * row["excess"]) for row in rows if row["rotor_ratio"] == ratio)
        axes.plot(*zip(*points, strict=True), "o-", label=f"D/A = {ratio:g}")
    axes.set_yscale("symlog", linthresh=1)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(
        xscale="log", xlabel="gimbal rate limit, over L/A", ylabel="excess of the full model's duration (%)"
    )
    axes.legend()
    return figure
