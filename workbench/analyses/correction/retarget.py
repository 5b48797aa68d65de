"""A linear correction on the true orbit, and the rounds that remove what it leaves."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat

from orbitbench.analyses.analysis import Analysis
from orbitbench.analyses.correction.costs import correction_of, with_miss
from orbitbench.modeling.errors import InputError
from orbitbench.problems.correction.flight import NominalArc, flight_of
from orbitbench.problems.correction.keys import PARAMETERS
from orbitbench.problems.correction.two_body import Craft
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import WeakThrust
from orbitbench.problems.weak_thrust.thrust_history import ThrustHistory
from orbitbench.results.checking import check
from orbitbench.results.result import Result, load_result
from orbitbench.run.solving import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DIVERGED = 1e3  # a miss this many times the first round's will not come back
LEAST_DRAWN_KM = 1e-9  # a logarithmic axis has no zero


def retarget(
    target: Any, *, rounds: Annotated[int, Field(ge=0, le=200)] = 20, tolerance_km: PositiveFloat = 1e-3
) -> Analysis:
    """Fly a correction on the true two-body orbit, and aim again by the miss that remains.

    Round 0 flies the linear answer, or that of a result given as the target.
    """
    if isinstance(target, str | Path) and Path(target).suffix.lower() == ".json":
        target = load_result(target)
    instance = correction_of(target, "retarget")
    if not instance.transfer:
        raise InputError(
            "The analysis 'retarget' needs a [transfer]: an influence table has no orbit to fly."
        )
    flight = flight_of(instance.transfer)
    wanted = [PARAMETERS.index(name) for name in instance.miss]
    in_km = np.array([1, 1, flight.v_inf_km_s])[wanted]
    aim = -instance.shift
    rows: list[dict[str, Any]] = []
    last = None  # the latest result that passed its check
    result = target if isinstance(target, Result) else solve(instance)
    while (checked := check(result)).passed:
        left, last = _fly(flight, result)[wanted] - instance.shift, result
        distance = float(np.linalg.norm(left * in_km))
        remaining = {f"left_{name}": value for name, value in zip(instance.miss, left.tolist(), strict=True)}
        rows.append({"round": len(rows), "cost_m_s": checked.objective, "left_km": distance, **remaining})
        if distance <= tolerance_km or len(rows) > rounds or distance > DIVERGED * rows[0]["left_km"]:
            break
        aim = aim + left
        result = solve(with_miss(instance, aim))
    if last is None:
        return Analysis({"message": f"There is no checked correction to fly. {result.message}"}, passed=False)

    converged = rows[-1]["left_km"] <= tolerance_km
    cause = "Allow more rounds, or a wider tolerance_km." if last is result else result.message
    summary = {
        "message": "The true flight meets the aim." if converged else f"A miss remains. {cause}",
        "linear": rows[0],
        "retargeted": rows[-1],
        "aimed_miss": dict(last.instance["miss"]),
        "solution": last.solution.model_dump(exclude_none=True),
    }
    return Analysis(summary, rows, {"rounds": partial(_draw, rows, tolerance_km)}, passed=converged)


def _fly(flight: NominalArc, result: Result) -> Floats:
    """The true change of all three parameters. Thrust keeps the inertial directions that were planned."""
    craft, instance = Craft(flight), result.instance
    if isinstance(instance, WeakThrust):
        history = ThrustHistory.of(instance.system, result.solution)
        assert history is not None
        for index, arc in enumerate(result.solution.arcs):
            craft.thrust(
                arc.start_s,
                arc.end_s,
                partial(history.acceleration, index, instance.engine.max_acceleration_m_s2),
            )
    else:
        for burn in sorted(result.solution.burns, key=lambda burn: burn.time_s):
            craft.burn(burn.time_s, burn.dv_m_s)
    return craft.arrive()


def _draw(rows: list[dict[str, Any]], tolerance_km: float) -> Figure:
    from orbitbench.problems.drawing import new_figure

    figure, axes = new_figure()
    axes.semilogy([max(row["left_km"], LEAST_DRAWN_KM) for row in rows], "o-", label="True flight")
    axes.axhline(tolerance_km, color="black", linewidth=0.8, linestyle="--", label="Tolerance")
    axes.set(xlabel="Round of retargeting", ylabel="Miss that remains (km)")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(frameon=False)
    return figure
