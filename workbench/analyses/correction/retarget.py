"""A linear correction in the nonlinear dynamics, and the rounds that remove what it leaves."""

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
from orbitbench.problems.correction.instance import Correction
from orbitbench.problems.correction.keys import PARAMETERS
from orbitbench.problems.correction.two_body import Spacecraft
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import WeakThrust
from orbitbench.problems.weak_thrust.thrust_history import ThrustHistory
from orbitbench.results.checking import check
from orbitbench.results.result import Result, load_result
from orbitbench.run.solving import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DIVERGED = 1e3  # a miss this many times the first round's will not come back
OFFSET_MODEL = "The plan was flown from the nominal two-body orbit, with the miss added as a fixed offset."
NOT_FLOWN = (
    "The true flight starts elsewhere and was not flown, so it may miss: give [state_error] in place of "
    "[miss] to fly it."
)
LEAST_DRAWN_KM = 1e-9  # a logarithmic axis has no zero


def retarget(
    target: Any, *, rounds: Annotated[int, Field(ge=0, le=200)] = 20, tolerance_km: PositiveFloat = 1e-3
) -> Analysis:
    """Fly a linear correction in the nonlinear dynamics, and aim again by the miss that remains.

    Round 0 flies the linear answer, or that of a result given as the target. A `miss` says nothing of the
    true state, so the plan is flown from the nominal one, and the miss is added as a fixed offset.
    A `state_error` is flown as it is, and round 1 is the default method's plan.
    """
    if isinstance(target, str | Path) and Path(target).suffix.lower() == ".json":
        target = load_result(target)
    instance = correction_of(target, "retarget")
    if instance.state_error:
        return _retarget_in_flight(instance, target, rounds, tolerance_km)
    if not instance.transfer:
        raise InputError(
            "The analysis 'retarget' needs a [transfer] or a [reference]: a table has no orbit to fly."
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
        left = left - left.clip(-instance.margins, instance.margins)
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
    ending = "the plan moves the arrival by minus the miss." if converged else f"a miss remains. {cause}"
    summary = {
        "message": f"{OFFSET_MODEL} In that model {ending} {NOT_FLOWN}",
        "linear": rows[0],
        "retargeted": rows[-1],
        "aimed_miss": dict(last.instance["miss"]),
        "solution": last.solution.model_dump(exclude_none=True),
    }
    return Analysis(summary, rows, {"rounds": partial(_draw, rows, tolerance_km)}, passed=converged)


def _retarget_in_flight(instance: Correction, target: Any, rounds: int, tolerance_km: float) -> Analysis:
    """The true miss of the linear plan, and of the plan that has been linearized about its own flight."""
    from orbitbench.problems.correction.in_flight.course import ALLOWED_KM
    from orbitbench.problems.correction.in_flight.flying import fly  # loads CasADi
    from orbitbench.problems.mechanics.dynamics.tracks import Breakdown

    assert instance.state_error is not None
    course, tolerances = (
        instance.course,
        np.array([instance.tolerance.get(name, 0) for name in instance.names]),
    )
    # Each parameter counts as so many meters as it misses by times what is allowed.
    in_km = ALLOWED_KM / course.allowed
    first = target if isinstance(target, Result) else solve(instance, without=["relinearize"])
    rows: list[dict[str, Any]] = []
    result = last = first
    for number in range(2 if rounds else 1):
        result = solve(instance) if number else first
        if result.solution is None:
            continue
        plan = instance.plan_of(result.solution)
        try:
            miss = fly(course, instance.state_error.deviation, plan).miss
        except Breakdown:
            continue
        left, last = miss - miss.clip(-tolerances, tolerances), result
        remaining = {f"left_{name}": value for name, value in zip(instance.names, left.tolist(), strict=True)}
        distance = float(np.linalg.norm(left * in_km))
        rows.append(
            {"round": number, "cost_m_s": float(plan.sizes_m_s.sum()), "left_km": distance, **remaining}
        )
    if not rows:
        return Analysis({"message": f"There is no correction to fly. {result.message}"}, passed=False)
    hits = rows[-1]["left_km"] <= tolerance_km and check(last).passed
    ending = "it meets the aim." if hits else f"a miss remains. {result.message}"
    summary = {
        "message": f"The plan was flown from the state error, in the nonlinear dynamics: {ending}",
        "linear": rows[0],
        "retargeted": rows[-1],
        "solution": last.solution.model_dump(exclude_none=True),
    }
    return Analysis(summary, rows, {"rounds": partial(_draw, rows, tolerance_km)}, passed=hits)


def _fly(flight: NominalArc, result: Result) -> Floats:
    """The change of all three parameters on the two-body orbit. Thrust keeps its planned directions."""
    craft, instance = Spacecraft(flight), result.instance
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
    axes.semilogy([max(row["left_km"], LEAST_DRAWN_KM) for row in rows], "o-", label="As flown")
    axes.axhline(tolerance_km, color="black", linewidth=0.8, linestyle="--", label="Tolerance")
    axes.set(xlabel="Round of retargeting", ylabel="Miss that remains (km)")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(frameon=False)
    return figure
