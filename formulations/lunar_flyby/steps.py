"""The steps around the formulations of `lunar-flyby`."""

from dataclasses import replace
from itertools import combinations
from math import tau
from typing import Any

import casadi as ca
import numpy as np
from scipy.spatial import KDTree

from orbitbench.formulations.lunar_flyby.boundary import as_pairs, boundary_of
from orbitbench.formulations.lunar_flyby.exchange import require_limits
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.model import Model
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.lunar_flyby.bounds import count_open_cells
from orbitbench.problems.lunar_flyby.schema import Aim, LunarFlyby

MAP_RADII, MAP_ANGLES = 64, 256
THINNING = 8  # of the points along a curve, every so many is paired with the other curves
REGION = 0.2  # of its distance from the Moon: a start is the best point of the map within this
PROMISING = 0.7  # of the best start's sigmas; the map is not so coarse that a lesser one could win
MOST_STARTS = 6
MOST_ROUNDS = 30
CONVERGED = 1e-7  # the model's sigmas then exceed the true ones by no more than this share, or this much
NEAR = 1.2  # of the model's sigmas: limits within this are about to touch the ellipse


def screen(task: Task[LunarFlyby], solve: Solve, proceed: Proceed) -> Answer[Aim]:
    """Refuse limits that provably leave no aim."""
    refuse_if_infeasible(task.instance)
    return proceed(task)


def refuse_if_infeasible(instance: LunarFlyby) -> None:
    """End the run as `infeasible` if a subdivision of the flyby's ring rules out all of it."""
    if not count_open_cells(instance):
        cause = "No flyby at these altitudes returns on an ellipse within the limits."
        cure = "Widen limits.flyby_altitude_km or limits.perigee_altitude_km, or allow any return."
        raise Stopped("infeasible", f"{cause} {cure}", certificate={"proof": "subdivision"})


def start_in_each_region(task: Task[LunarFlyby], solve: Solve, proceed: Proceed) -> Answer[Aim]:
    """Solve from the best point of each promising region of a coarse map, and keep the best answer."""
    answers = []
    for aim, sigmas in _find_starts(task.instance):
        answers.append(proceed(replace(task, start={"aim_km": as_pairs(aim), "sigmas": sigmas})))
        if solve.remaining_s() <= 0:
            break
    return max(answers, key=_merit)


def add_worst_points(task: Task[LunarFlyby], solve: Solve, proceed: Proceed) -> Answer[Aim]:
    """Add the points where the ellipse crosses a limit, and solve again, until it crosses none."""
    instance, answers = task.instance, [proceed(task)]
    for round_number in range(1, MOST_ROUNDS):
        latest = answers[-1]
        aim, claimed = complex(*latest.solution.aim_km), latest.values["sigmas"]
        if not latest.succeeded or claimed - latest.solution.sigmas <= CONVERGED * max(claimed, 1):
            break
        contacts = boundary_of(instance).contacts(aim)
        posed = task.posed.copy()
        _exclude(posed.model, instance, aim, contacts[abs(contacts) < NEAR * claimed], round_number)
        best = max(answers, key=_merit).solution
        task = replace(task, posed=posed, start={"aim_km": best.aim_km, "sigmas": best.sigmas})
        answers.append(proceed(task))
    return max(answers, key=_merit)


def _exclude(model: Model, instance: LunarFlyby, aim: complex, contacts: Any, round_number: int) -> None:
    """Require the limits in the direction of each contact, and keep the contact itself out of the ellipse.

    The first holds the ellipse within a thin band. The second keeps it from swallowing a hole.
    """
    dispersion, suffix = instance.dispersion, f", round {round_number}"
    require_limits(model, instance, np.exp(1j * np.angle(contacts)), suffix)
    to_sigmas = ca.DM(as_pairs(dispersion.to_sigmas(np.array([1, 1j]))).T)
    points = ca.DM(as_pairs(dispersion.to_sigmas(aim) + contacts).T)
    offsets = points - ca.repmat(to_sigmas @ model["aim_km"], 1, contacts.size)
    model.subject_to(ca.sum1(offsets**2).T >= model["sigmas"] ** 2, name="contacts" + suffix)


def _merit(answer: Answer[Aim]) -> tuple[bool, float]:
    return answer.succeeded, answer.solution.sigmas


def _find_starts(instance: LunarFlyby) -> list[tuple[Any, float]]:
    """Aims with their sigmas, the best first. With no admissible one, the nearest to being so."""
    boundary, aims = boundary_of(instance), _map_points(instance)
    margins = boundary.equations.least_margin(aims)
    if margins.max() <= 0:
        return [(aims[margins.argmax()], 0.0)]
    aims = aims[margins > 0]
    sigmas = boundary.rough_sigmas(aims)
    is_left, starts = sigmas >= PROMISING * sigmas.max(), list[tuple[Any, float]]()
    while is_left.any() and len(starts) < MOST_STARTS:
        best = np.where(is_left, sigmas, -1).argmax()
        is_near = abs(aims - aims[best]) <= REGION * abs(aims[best])
        if sigmas[best] >= sigmas[is_near].max():
            starts.append((aims[best], sigmas[best]))
        is_left &= ~is_near
    return starts


def _map_points(instance: LunarFlyby) -> Any:
    """A polar grid, and points midway between each two curves, which find bands that are too thin for it."""
    radii = np.geomspace(*instance.ring_km, MAP_RADII)
    points = [np.outer(radii, np.exp(1j * np.linspace(0, tau, MAP_ANGLES, endpoint=False))).ravel()]
    outlines = [outline for outline in boundary_of(instance).outlines if outline.size]
    for first, second in combinations(outlines, 2):
        _, nearest = KDTree(as_pairs(second)).query(as_pairs(first[::THINNING]))
        points.append(instance.dispersion.to_km((first[::THINNING] + second[nearest]) / 2))
    return np.concatenate(points)
