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

    A `miss` says nothing of the true state, so the plan is flown from the nominal one, and the miss is added
    as a fixed offset. A `state_error` is flown as it is, and round 1 is the default method's plan.

    Args:
        target: An instance of either correction problem, or a result whose answer is then round 0.
        rounds: The most that follow round 0, which flies the linear answer.
        tolerance_km: The miss that counts as a hit.

    Returns:
        A row for each round, the first and the last as the summary, and the figure `rounds`.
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
    return _retarget_with_offset(instance, flight_of(instance.transfer), target, rounds, tolerance_km)


def _retarget_with_offset(
    instance: Correction, flight: NominalArc, target: Any, rounds: int, tolerance_km: float
) -> Analysis:
    """Add what the two-body flight leaves to the miss that is aimed at, and solve again."""
    wanted = [PARAMETERS.index(name) for name in instance.miss]
    in_km = np.array([1, 1, flight.v_inf_km_s])[wanted]
    aim = -instance.shift
    rows: list[dict[str, Any]] = []
    last = None  # the latest result that passed its check
    result = target if isinstance(target, Result) else solve(instance)
    while (checked := check(result)).passed:
        left, last = _fly(flight, result)[wanted] - instance.shift, result
        left = left - left.clip(-instance.margins, instance.margins)
        rows.append(_row(instance, len(rows), checked.objective, left, in_km))
        distance = rows[-1]["left_km"]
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
    course = instance.course
    tolerances = np.array([instance.tolerance.get(name, 0) for name in instance.names])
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
        rows.append(_row(instance, number, float(plan.sizes_m_s.sum()), left, in_km))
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


def _row(
    instance: Correction, number: int, cost: float | None, left: Floats, in_km: Floats
) -> dict[str, Any]:
    """A round, with what it leaves of each parameter. `in_km` turns those into distances."""
    by_name = {f"left_{name}": value for name, value in zip(instance.names, left.tolist(), strict=True)}
    return {"round": number, "cost_m_s": cost, "left_km": float(np.linalg.norm(left * in_km)), **by_name}


def _fly(flight: NominalArc, result: Result) -> Floats:
    """The change of all three parameters on the two-body orbit. Thrust keeps its planned directions."""
    craft, instance = Spacecraft(flight), result.instance
    if isinstance(instance, WeakThrust):
        history = ThrustHistory.of(instance.system, result.solution)
        assert history is not None
        limit = instance.engine.max_acceleration_m_s2
        for index, arc in enumerate(result.solution.arcs):
            craft.thrust(arc.start_s, arc.end_s, partial(history.acceleration, index, limit))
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
