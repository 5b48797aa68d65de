"""Platonov's construction: the convex hull of all ellipses of influence is the reach of 1 m/s in total.

The ray along the goal leaves the hull through a facet. Its corners are the burns, its distance gives the
cost, and its normal the multipliers. The hull is then refined where the facet's plane, rolled outward,
touches the ellipses.
"""

from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.optimize import nnls
from scipy.spatial import ConvexHull, QhullError

from orbitbench.formulations.correction.impulses import Impulses, find_cheapest
from orbitbench.formulations.correction.plant import Aim, aim_of
from orbitbench.formulations.impulsive.answer import convex_answer, no_burns
from orbitbench.formulations.impulsive.samples import effects, joined, on_ellipses, touching
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

MOST_DIMENSIONS = 10


def hull(
    instance: Impulsive,
    solve: Solve,
    *,
    points: Annotated[int, Field(ge=2, le=2000)] = 60,
    directions: Annotated[int, Field(ge=4, le=500)] = 32,
    tolerance: PositiveFloat = 1e-9,
) -> Burns:
    """The first hull has `directions` points on each of `points` ellipses; `tolerance` is the final gap."""
    aim = aim_of(instance)
    if not aim.unit_m_s:
        return no_burns(instance)
    plant, goal, size = aim.plant, aim.goal, len(aim.goal)
    if size > MOST_DIMENSIONS:
        raise Stopped("unsupported", f"A hull in {size} dimensions has too many facets: use 'exchange'.")
    frame = _frame(aim)
    units = joined(frame, on_ellipses(plant, points, directions)) if size <= 3 else frame
    best, bound, history = None, 0.0, []
    for _ in range(200 * size):
        corners = effects(plant, units)
        try:
            normal, distance = _exit_facet(corners, goal)
        except QhullError:  # The corners are too close to tell apart.
            break
        depths, outer = distance - corners @ normal, touching(plant, normal)
        support = (effects(plant, outer) @ normal).max()
        if support <= 1e-12:
            find_cheapest(aim)
            break
        if normal @ goal / support > bound:
            bound, multipliers = normal @ goal / support, normal / support
        if distance > 1e-12:
            on_facet = depths <= 1e-12
            sizes, left = nnls(corners[on_facet].T, goal)
            if left <= 1e-6:
                best = Impulses(units.times[on_facet], units.thrusts[on_facet] * sizes[:, None])
                history.append(aim.unit_m_s * sizes.sum())
        if normal @ goal <= (1 + tolerance) * bound * distance or solve.remaining_s() <= 0:
            break
        units = joined(frame, units.take(np.argsort(depths)[: 2 * size]), outer.take(slice(size)))
    if best is None:
        raise Stopped(
            "failed" if solve.remaining_s() > 0 else "limit", "No facet met the miss: use 'exchange'."
        )
    solve.rest_on(
        Outcome("success" if solve.remaining_s() > 0 else "limit", iterations=len(history), history=history)
    )
    return convex_answer(instance, aim, best, multipliers)


def _exit_facet(corners: Floats, goal: Floats) -> tuple[Floats, float]:
    """The outward normal, and the distance from the origin, of the facet where the goal's ray leaves."""
    if len(goal) == 1:
        return goal, max(float((corners @ goal).max()), 0.0)
    planes = ConvexHull(np.vstack([corners, np.zeros(len(goal))]), qhull_options="Qt Qx Q12").equations
    planes = planes[planes[:, :-1] @ goal > 1e-12]
    facet = planes[np.argmin(-planes[:, -1] / (planes[:, :-1] @ goal))]
    return facet[:-1], float(-facet[-1])


def _frame(aim: Aim) -> Impulses:
    """Unit burns that span every dimension, so that no hull is flat, and their opposites if allowed."""
    plant, frame = aim.plant, Impulses(np.empty(0), np.empty((0, 3)))
    for found in range(len(aim.goal)):
        across = np.linalg.svd(np.vstack([effects(plant, frame), 0 * aim.goal]))[2][found]
        both = joined(touching(plant, across), touching(plant, -across))
        frame = joined(frame, both.take([np.abs(effects(plant, both) @ across).argmax()]))
    return frame if plant.system.rays else joined(frame, Impulses(frame.times, -frame.thrusts))
