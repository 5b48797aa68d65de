"""The table of N(t) along a reference, from which every later linearization takes its times and axes."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.problems.correction.flight import flight_of, rtn_axes
from orbitbench.problems.correction.in_flight.course import course_of
from orbitbench.problems.correction.in_flight.flying import reference_flight
from orbitbench.problems.correction.in_flight.keys import Reference
from orbitbench.problems.correction.influence import LARGEST, Influence
from orbitbench.problems.correction.keys import Mounting, Transfer
from orbitbench.problems.correction.sampling import sample
from orbitbench.problems.mechanics.dynamics.tracks import Breakdown
from orbitbench.problems.mechanics.vectors import Floats

TOLERANCE = 1e-7  # of the splines, tested on every second time; what they miss, the next linearization mends
NOISE = 1e-8  # of an integrated N
FIRST_INTERVALS = 256


@lru_cache(maxsize=8)
def linearize_about_reference(
    source: Reference | Transfer, span_s: tuple[float, float], mounting: Mounting
) -> tuple[Influence, Floats]:
    """N(t) over the window, and the matrix that turns a state error in km and km/s into the miss."""
    course = course_of(source)
    flight, count = reference_flight(course), len(course.names)

    def rows(times: Floats) -> Floats:
        if not mounting.turns:
            return flight.influence(times)
        if isinstance(source, Transfer):
            axes = flight_of(source).engine_axes(mounting, times)
        else:
            with np.errstate(invalid="ignore"):
                axes = rtn_axes(*np.split(course.track(times), 2, axis=1))
        if np.isnan(axes).any():
            raise InputError(
                "engine.frame: 'rtn' has no axes where the reference has r x v = 0. Use 'inertial'."
            )
        return np.concatenate([flight.influence(times), axes], axis=1)

    try:
        growth = flight.sensitivity(np.array(0.0))
    except Breakdown:
        growth = np.array(np.inf)
    if not (np.abs(growth) < LARGEST).all():
        raise Stopped(
            "failed",
            "The variational equations cannot be integrated: the dynamics have no finite derivative along "
            "the reference, or a deviation grows beyond measure. Mend them, or end the reference sooner.",
        )
    times, samples = sample(rows, *span_s, TOLERANCE, FIRST_INTERVALS)
    axes = samples[:, count:] if mounting.turns else None
    return Influence(course.names, times, samples[:, :count], axes, NOISE), growth


def resample(table: Influence, influence: Callable[[Floats], Floats]) -> Influence:
    """The table with another N(t) at its times."""
    return replace(table, values=influence(table.times))
