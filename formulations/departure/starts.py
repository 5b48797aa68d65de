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
class Start:
    """A point of the grid. `floor_m_s` estimates the least burn near it, on the low side."""

    launch_day: float
    flight_days: float
    coast_deg: float
    merit_m_s: float
    floor_m_s: float


def start_every_half_day(task: Task[Departure], solve: Solve, proceed: Proceed) -> Answer[Launch]:
    """Solve from each start that might beat the best answer so far, the most promising first."""
    instance = task.instance
    half_days = pairwise(_steps(0, instance.transfer.window_days, HALF_DAY, fewest=2))
    starts = [start for first, last in half_days for start in _find_starts(instance, first, last)]
    if not starts:
        raise Stopped(
            "failed",
            "Every departure on the grid dives toward the Earth. Widen orbit.coast_deg or transfer.launch.",
        )
    answers: list[Answer[Launch]] = []
    least_m_s, stop = inf, None
    for start in sorted(starts, key=attrgetter("merit_m_s")):
        if start.floor_m_s >= least_m_s:
            continue
        within = [start.launch_day - LEEWAY_DAYS, start.launch_day + LEEWAY_DAYS]
        parameters = {**task.parameters, "within_days": within}
        try:
            answer = proceed(replace(task, start=_values_at(instance, start), parameters=parameters))
        except Stopped as ending:
            if ending.status != "failed":
                raise
            stop = ending
            continue
        answers.append(answer)
        if answer.succeeded:
            least_m_s = min(least_m_s, float(np.linalg.norm(answer.solution.dv_m_s)))
        if solve.remaining_s() <= 0:
            best = min(answers, key=lambda each: rank(each.outcome))
            return replace(best, outcome=replace(best.outcome, status="limit", solver_status="time limit"))
    if stop and not answers:
        raise stop
    return min(answers, key=lambda each: rank(each.outcome))


def _find_starts(instance: Departure, first_day: float, last_day: float) -> Iterator[Start]:
    """The best grid point for each way round the Sun and each half of the coast's range.

    No local solver crosses the ridge at 180 degrees of transfer, or goes from a coast of 0 to one of 360.
    """
    shortest, longest = instance.transfer.flight_days
    least_coast, most_coast = instance.orbit.coast_deg
    days = _steps(first_day, last_day, LAUNCH_STEP_DAYS)
    flights = _steps(shortest, longest, max(FLIGHT_STEP_DAYS, (longest - shortest) / MOST_FLIGHTS))
    coasts = _steps(least_coast, min(most_coast, least_coast + 360), COAST_STEP_DEG)

    arcs = lambert_arcs(instance, days[:, None, None], flights[:, None])
    place = place_of_burn(instance, days[:, None, None], coasts)
    burn = burn_m_s(instance, place, np.moveaxis(arcs.excess, -1, 0))
    size, climb = np.sqrt(dot(burn, burn)), dot(burn, place.up)
    merit = size + DIVE_PENALTY * np.maximum(-climb, 0)
    circular = instance.orbit.speed_km_s
    tangential = 1000 * (np.sqrt((arcs.excess**2).sum(axis=-1) + 2 * circular**2) - circular)

    is_short_way = np.cross(arcs.earth, arcs.planet) @ ECLIPTIC_POLE > 0
    is_early = coasts <= coasts.mean()
    for way, half in product((is_short_way, ~is_short_way), (is_early, ~is_early)):
        if not (way.any() and half.any()):
            continue
        best = _least_place(merit, way & half)
        if climb[best] + _local_change(climb, best) < 0:
            continue
        cheapest = _least_place(tangential, way)
        floor = max(
            size[best] - _local_change(size, best), tangential[cheapest] - _local_change(tangential, cheapest)
        )
        day, flight, coast = best
        yield Start(days[day], flights[flight], coasts[coast], merit[best], floor)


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
