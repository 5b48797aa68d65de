"""The method `hull`: Platonov's convex hull of all ellipses of influence, which is the reach of 1 m/s.

The ray along the goal leaves the hull through a facet. Its corners are the burns, its distance gives the
cost, and its normal the multipliers. The hull is then refined where the facet's plane, rolled outward,
touches the ellipses.
"""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.optimize import nnls
from scipy.spatial import ConvexHull, QhullError

from orbitbench.formulations.correction.impulses import Impulses, find_cheapest, simplify
from orbitbench.formulations.correction.in_flight.relinearization import solve_by_method
from orbitbench.formulations.correction.plant import Aim, Plant, aim_of
from orbitbench.formulations.correction.tolerance import solve_within_tolerance
from orbitbench.formulations.impulsive.samples import burns_at_peaks, sample_ellipses
from orbitbench.formulations.impulsive.solution import (
    adjust_burns,
    no_burns,
    require_within_max_burns,
    to_solution,
)
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

MOST_DIMENSIONS = 10  # the number of facets grows exponentially
MOST_SAMPLED_DIMENSIONS = 3  # beyond that, even the hull of the first samples is too large
ROUNDS_PER_DIMENSION = 200
FLAT = 1e-12  # a distance that is only rounding, in a hull of size 1
ON_FACET = 1e-6  # what a facet's corners may leave of the goal, for the repair to mend


def hull(
    instance: Impulsive,
    solve: Solve,
    *,
    points: Annotated[int, Field(ge=2, le=2000)] = 60,
    directions: Annotated[int, Field(ge=4, le=500)] = 32,
    tolerance: PositiveFloat = 1e-9,
) -> Burns:
    """Refine a hull of `directions` points on each of `points` ellipses, to the relative gap `tolerance`."""
    outcomes = [Outcome("success")]
    solve_exactly = partial(_refine_hull, solve, points, directions, tolerance, outcomes)
    solve_linear = partial(solve_within_tolerance, solve_exactly=solve_exactly)
    solution = solve_by_method(instance, solve, solve_linear, adjust_burns, outcomes)
    require_within_max_burns(instance, len(solution.burns))
    return solution


def _refine_hull(
    solve: Solve, points: int, directions: int, tolerance: float, outcomes: list[Outcome], instance: Impulsive
) -> Burns:
    aim = aim_of(instance)
    if not aim.unit_m_s:
        return no_burns(instance)
    plant, goal, dimensions = aim.plant, aim.goal, len(aim.goal)
    if dimensions > MOST_DIMENSIONS:
        raise Stopped(
            "unsupported", f"A hull in {dimensions} dimensions has too many facets: use 'exchange'."
        )
    units = frame = _spanning_frame(aim)
    if dimensions <= MOST_SAMPLED_DIMENSIONS:
        units = Impulses.join(frame, sample_ellipses(plant, points, directions))

    best, bound, history = None, 0.0, []
    for _ in range(ROUNDS_PER_DIMENSION * dimensions):
        corners = units.effects(plant)
        try:
            normal, distance = _exit_facet(corners, goal)
        except QhullError:  # the corners are too close to tell apart
            break
        depths = distance - corners @ normal
        outer = _touching_burns(plant, normal)
        support = (outer.effects(plant) @ normal).max()
        if support <= FLAT:
            find_cheapest(aim)  # ends the run, with a certificate that the goal is out of reach
            break
        if normal @ goal / support > bound:
            bound, multipliers = normal @ goal / support, normal / support
        if distance > FLAT and (burns := _mix_corners(aim, units.take(depths <= FLAT))):
            best = burns
            history.append(aim.unit_m_s * burns.cost)
        if normal @ goal <= (1 + tolerance) * bound * distance or solve.remaining_s() <= 0:
            break
        nearest = units.take(np.argsort(depths)[: 2 * dimensions])
        units = Impulses.join(frame, nearest, outer.take(slice(dimensions)))

    is_late = solve.remaining_s() <= 0
    if best is None:
        raise Stopped("limit" if is_late else "failed", "No facet met the miss: use 'exchange'.")
    outcomes.append(Outcome("limit" if is_late else "success", iterations=len(history), history=history))
    return to_solution(aim, simplify(aim, best), multipliers)


def _touching_burns(plant: Plant, normal: Floats) -> Impulses:
    return burns_at_peaks(plant.system, normal @ plant.basis, most=2 * len(normal))


def _mix_corners(aim: Aim, units: Impulses) -> Impulses | None:
    """These unit burns at the sizes that meet the goal, if any do."""
    sizes, left = nnls(units.effects(aim.plant).T, aim.goal)
    return Impulses(units.times, units.thrusts * sizes[:, None]) if left <= ON_FACET else None


def _exit_facet(corners: Floats, goal: Floats) -> tuple[Floats, float]:
    """The outward normal, and the distance from the origin, of the facet where the goal's ray leaves."""
    if len(goal) == 1:
        return goal, max(float((corners @ goal).max()), 0.0)
    planes = ConvexHull(np.vstack([corners, np.zeros(len(goal))]), qhull_options="Qt Qx Q12").equations
    facing = planes[planes[:, :-1] @ goal > FLAT]
    normals, distances = facing[:, :-1], -facing[:, -1]
    first = np.argmin(distances / (normals @ goal))
    return normals[first], float(distances[first])


def _spanning_frame(aim: Aim) -> Impulses:
    """Unit burns that span every dimension, so that no hull is flat, and their opposites if allowed."""
    plant = aim.plant
    frame = Impulses(np.empty(0), np.empty((0, 3)))
    for spanned in range(len(aim.goal)):
        across = np.linalg.svd(np.vstack([frame.effects(plant), 0 * aim.goal])).Vh[spanned]
        both_ways = Impulses.join(_touching_burns(plant, across), _touching_burns(plant, -across))
        farthest = np.abs(both_ways.effects(plant) @ across).argmax()
        frame = Impulses.join(frame, both_ways.take([farthest]))
    return frame if plant.system.rays else Impulses.join(frame, Impulses(frame.times, -frame.thrusts))
