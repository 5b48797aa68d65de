"""The step `starts`: a local solver from the best points of a grid over every half day."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import ceil, inf
from operator import attrgetter
from typing import Any

import numpy as np

from orbitbench.formulations.departure.arc import anomaly_of
from orbitbench.formulations.departure.parking import burn_m_s, lambert_arcs, place_of_burn
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.kkt.assessment import rank
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.departure.schema import Departure, Launch
from orbitbench.problems.mechanics.ephemeris import ECLIPTIC_POLE
from orbitbench.problems.mechanics.vectors import Floats, dot

HALF_DAY = 0.5
LAUNCH_STEP_DAYS, FLIGHT_STEP_DAYS, COAST_STEP_DEG = 1 / 48, 2.0, 8.0  # of the grid
MOST_FLIGHTS = 100  # a wide range of flight times gets longer steps
LEEWAY_DAYS = 0.25  # how far from its start a solver may move the launch, so that it keeps to one optimum
DIVE_PENALTY = 3.0  # m/s of burn that a m/s of dive counts for on the grid; more than it can save


@dataclass(frozen=True)
class HalfDay:
    """A part of the launch window. `floor_m_s` estimates its least burn, on the low side."""

    first_day: float
    last_day: float
    floor_m_s: float


@dataclass(frozen=True)
class Start:
    """A point of the grid. `floor_m_s` estimates the least burn near it, on the low side."""

    launch_day: float
    flight_days: float
    coast_deg: float
    floor_m_s: float


def start_every_half_day(task: Task[Departure], solve: Solve, proceed: Proceed) -> Answer[Launch]:
    """Solve from each start that might beat the best answer so far, the most promising first."""
    instance = task.instance
    answers: list[Answer[Launch]] = []
    least_m_s, cause = inf, "Every departure on the grid dives toward the Earth."
    for half_day in _list_half_days(instance):
        if half_day.floor_m_s >= least_m_s:
            break
        for start in sorted(_find_starts(instance, half_day), key=attrgetter("floor_m_s")):
            if start.floor_m_s >= least_m_s:
                break
            within = [start.launch_day - LEEWAY_DAYS, start.launch_day + LEEWAY_DAYS]
            parameters = {**task.parameters, "within_days": within}
            try:
                answer = proceed(replace(task, start=_values_at(instance, start), parameters=parameters))
            except Stopped as stop:
                if stop.status not in ("failed", "infeasible"):
                    raise
                cause = "The solver returned no point from any start."  # one start's ending proves nothing
                continue
            answers.append(answer)
            if answer.succeeded:
                least_m_s = min(least_m_s, float(np.linalg.norm(answer.solution.dv_m_s)))
            if solve.remaining_s() <= 0:
                best = _best_of(answers)
                stopped = replace(best.outcome, status="limit", solver_status="time limit")
                return replace(best, outcome=stopped)
    if not answers:
        raise Stopped("failed", f"{cause} Widen orbit.coast_deg or transfer.launch.")
    return _best_of(answers)


def _best_of(answers: list[Answer[Launch]]) -> Answer[Launch]:
    return min(answers, key=lambda answer: rank(answer.outcome))


def _list_half_days(instance: Departure) -> list[HalfDay]:
    """The window's half days, the lowest floor first. No burn is less than a tangential one."""
    edges = _steps(0, instance.transfer.window_days, HALF_DAY, fewest=2)
    tangential = _tangential_m_s(instance, lambert_arcs(instance, edges[:, None], _flights(instance)).excess)
    half_days = [
        HalfDay(first, last, _floor_of(tangential[k : k + 2], True))
        for k, (first, last) in enumerate(pairwise(edges))
    ]
    return sorted(half_days, key=attrgetter("floor_m_s"))


def _find_starts(instance: Departure, half_day: HalfDay) -> Iterator[Start]:
    """The best grid point for each way round the Sun and each half of the coast's range.

    No local solver crosses the ridge at 180 degrees of transfer, or goes from a coast of 0 to one of 360.
    """
    least_coast, most_coast = instance.orbit.coast_deg
    days, flights = _steps(half_day.first_day, half_day.last_day, LAUNCH_STEP_DAYS), _flights(instance)
    coasts = _steps(least_coast, min(most_coast, least_coast + 360), COAST_STEP_DEG)

    arcs = lambert_arcs(instance, days[:, None, None], flights[:, None])
    place = place_of_burn(instance, days[:, None, None], coasts)
    burn = burn_m_s(instance, place, np.moveaxis(arcs.excess, -1, 0))
    size, climb = np.sqrt(dot(burn, burn)), dot(burn, place.up)
    merit = size + DIVE_PENALTY * np.maximum(-climb, 0)
    tangential = _tangential_m_s(instance, arcs.excess)

    is_short_way = np.cross(arcs.earth, arcs.planet) @ ECLIPTIC_POLE > 0
    is_early = coasts <= coasts.mean()
    for way, half in product((is_short_way, ~is_short_way), (is_early, ~is_early)):
        if not (way.any() and half.any()):
            continue
        best = _least_place(merit, way & half)
        if climb[best] + _local_change(climb, best) < 0:
            continue
        floor = max(size[best] - _local_change(size, best), _floor_of(tangential, way))
        day, flight, coast = best
        yield Start(days[day], flights[flight], coasts[coast], floor)


def _flights(instance: Departure) -> Floats:
    shortest, longest = instance.transfer.flight_days
    return _steps(shortest, longest, max(FLIGHT_STEP_DAYS, (longest - shortest) / MOST_FLIGHTS))


def _tangential_m_s(instance: Departure, excess: Floats) -> Floats:
    circular = instance.orbit.speed_km_s
    return 1000 * (np.sqrt((excess**2).sum(axis=-1) + 2 * circular**2) - circular)


def _floor_of(grid: Floats, among: Any) -> float:
    """A low estimate of the least value between these points of a grid."""
    least = _least_place(grid, among)
    return float(grid[least] - _local_change(grid, least))


def _steps(low: float, high: float, step: float, fewest: int = 1) -> Floats:
    return np.linspace(low, high, max(ceil((high - low) / step) + 1, fewest))


def _least_place(grid: Floats, among: Any) -> tuple[Any, ...]:
    return np.unravel_index(np.where(among & np.isfinite(grid), grid, inf).argmin(), grid.shape)


def _local_change(grid: Floats, place: tuple[Any, ...]) -> float:
    """The sum over the axes of the largest change from this point to a neighbor."""
    change = 0.0
    for axis, index in enumerate(place):
        neighbors = grid[(*place[:axis], slice(max(index - 1, 0), index + 2), *place[axis + 1 :])]
        change += abs(neighbors - grid[place]).max()
    return change


def _values_at(instance: Departure, start: Start) -> dict[str, Any]:
    """The variables of both smooth models, on Lambert's arc."""
    arc = lambert_arcs(instance, start.launch_day, start.flight_days)
    place = place_of_burn(instance, start.launch_day, start.coast_deg)
    return {name: getattr(start, name) for name in instance.ranges} | {
        "anomaly": anomaly_of(arc, start.flight_days),
        "excess_km_s": arc.excess,
        "excess_speed_km_s": np.linalg.norm(arc.excess),
        "dv_m_s": np.array(burn_m_s(instance, place, arc.excess)),
    }
