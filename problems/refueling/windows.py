"""What the visits' lengths alone prove: that some windows cannot all be met, however fast the legs are.

One vehicle's arrivals are at least `service_days` apart. So are those within a plane of `layered`, since a
sub-servicer starts only when it has been served. Only so many arrivals therefore fit between two days.
"""

from collections.abc import Collection, Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from orbitbench.problems.check import Residual
from orbitbench.problems.refueling.instance import Refueling

MARGIN_DAYS = 1e-4  # a shortfall that proves infeasibility: over the checker's tolerances of 1000 visits


class Conflict(NamedTuple):
    """Arrivals that must all fall between two days, and cannot.

    Attributes:
        names: The targets.
        first_day: The earliest of their windows' starts.
        last_day: The latest of their ends, or of the last arrivals that `max_duration_days` allows.
        vehicles: How many can share the visits.
        shortfall_days: By how much the time between the two days is too short.
    """

    names: list[str]
    first_day: float
    last_day: float
    vehicles: int
    shortfall_days: float


class _Arrival(NamedTuple):
    name: str
    earliest_day: float
    latest_day: float


def find_conflict(instance: Refueling, among: Collection[str] | None = None) -> Conflict | None:
    """The conflict of the fewest required targets, if there is one, among all or among those named."""
    conflicts = (
        conflict
        for arrivals, vehicles in _queues(instance, among)
        for conflict in _conflicts(arrivals, vehicles, instance.service_days)
    )
    return min(conflicts, key=lambda conflict: len(conflict.names), default=None)


def check_conflict(instance: Refueling, names: Collection[str]) -> list[Residual]:
    """The named targets must hold a conflict."""
    return [Residual("conflicts missing", int(find_conflict(instance, set(names)) is None), 0)]


def _queues(instance: Refueling, among: Collection[str] | None) -> Iterator[tuple[list[_Arrival], int]]:
    """The arrivals that take turns, each with their number of vehicles: in each plane, and at the planes."""
    last_day = (instance.max_duration_days or inf) - instance.service_days
    at_planes = []
    for slots in instance.planes():
        targets = [instance.targets[slot - 1] for slot in slots]
        arrivals = [
            _Arrival(target.name, target.window_days[0], min(target.window_days[1], last_day))
            for target in targets
            if target.is_required and (among is None or target.name in among)
        ]
        if arrivals:
            yield arrivals, 1
            # A servicer may stop at any target of the plane, but before the most urgent one is due.
            most_urgent = min(arrivals, key=lambda arrival: arrival.latest_day)
            at_planes.append(most_urgent._replace(earliest_day=min(t.window_days[0] for t in targets)))
    yield at_planes, instance.servicer.count


def _conflicts(arrivals: list[_Arrival], vehicles: int, service_days: float) -> Iterator[Conflict]:
    """For each day on which a window opens, the first too many of the arrivals that cannot be sooner."""
    by_urgency = sorted(arrivals, key=lambda arrival: arrival.latest_day)
    for first_day in sorted({arrival.earliest_day for arrival in arrivals}):
        later = [arrival for arrival in by_urgency if arrival.earliest_day >= first_day]
        soonest_days = first_day + np.arange(len(later)) // vehicles * service_days
        shortfalls = soonest_days - [arrival.latest_day for arrival in later]
        for last in np.flatnonzero(shortfalls >= MARGIN_DAYS)[:1]:
            names = [arrival.name for arrival in later[: last + 1]]
            yield Conflict(names, first_day, later[last].latest_day, vehicles, float(shortfalls[last]))
