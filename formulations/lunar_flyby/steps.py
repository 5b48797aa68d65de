"""The steps around the formulations of `lunar-flyby`."""

from dataclasses import replace
from itertools import combinations
from math import tau
from typing import Any

import casadi as ca
import numpy as np
from scipy.spatial import KDTree

from orbitbench.formulations.lunar_flyby.boundary import Contact, as_pairs, boundary_of, read_aim
from orbitbench.formulations.lunar_flyby.equations import Equations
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
MOST_ROUNDS = 12
CONVERGED = 1e-6  # relative: of a round's gain, and of the model's sigmas over the true ones
NEAR = 2.0  # of an aim's sigmas: limits within this may come to touch the ellipse
LARGEST_TURN = 0.5  # radians that a contact may slide in one round, so that it stays the same one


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
    """Solve with the limits held at the ellipse's worst points too, and exchange those until they stay.

    Each round follows the worst points of the best aim so far. Any other point at which an answer's ellipse
    has crossed a limit is kept out of all later ones.
    """
    instance, boundary = task.instance, boundary_of(task.instance)
    answers = []
    best = read_aim(instance, task.start) if task.start else None
    if best is None or not best.sigmas:
        answers.append(proceed(task))
        best = answers[0].solution
    crossed = task.posed.copy()
    for round_number in range(1, MOST_ROUNDS + 1):
        if not best.sigmas or (answers and solve.remaining_s() <= 0):
            break
        posed = crossed.copy()
        contacts = boundary.contacts(complex(*best.aim_km))
        _track_contacts(
            posed.model, instance, [each for each in contacts if each.sigmas <= NEAR * best.sigmas]
        )
        answers.append(proceed(replace(task, posed=posed, start=dict(best))))

        found, claimed = answers[-1].solution, answers[-1].values["sigmas"]
        gain, tolerance = found.sigmas - best.sigmas, CONVERGED * best.sigmas
        if found.sigmas and claimed - found.sigmas > tolerance:
            _exclude_crossings(
                crossed.model, instance, complex(*found.aim_km), claimed, f", round {round_number}"
            )
        elif gain <= tolerance:
            break
        best = found if gain > 0 else best
    return max(answers, key=_merit)


def _track_contacts(model: Model, instance: LunarFlyby, contacts: list[Contact]) -> None:
    """Add each contact as a point that slides along its limit to stay the nearest, outside the ellipse."""
    equations, aim = Equations(instance), model["aim_km"]
    to_km = ca.DM(as_pairs(instance.dispersion.to_km(np.array([1, 1j]))).T)
    longest = NEAR * instance.ring_km[1] / min(instance.dispersion.sigma_km)  # a search needs a box
    sideways = ca.SX.sym("sideways")
    for number, contact in enumerate(contacts, 1):
        first_angle = np.angle(contact.offset)
        turn = (first_angle - LARGEST_TURN, first_angle + LARGEST_TURN)
        angle = model.variable(f"angle {number}", bounds=turn, guess=first_angle)
        distance = model.variable(f"distance {number}", bounds=(0, longest), guess=contact.sigmas)
        outward, across = ca.vertcat(ca.cos(angle), ca.sin(angle)), ca.vertcat(-ca.sin(angle), ca.cos(angle))
        point = aim + to_km @ (distance * outward + sideways * across)
        margin = equations.margins(point[0], point[1])[contact.limit]
        touching = ca.substitute(ca.vertcat(margin, ca.jacobian(margin, sideways)), sideways, 0)
        model.subject_to(touching == 0, name=f"contact {number} is nearest")
        model.subject_to(distance >= model["sigmas"], name=f"contact {number} is outside")


def _exclude_crossings(model: Model, instance: LunarFlyby, aim: complex, claimed: float, suffix: str) -> None:
    """Keep the contacts that lie within the ellipse of this aim and these sigmas out of every ellipse."""
    dispersion = instance.dispersion
    inside = [each.offset for each in boundary_of(instance).contacts(aim) if each.sigmas < claimed]
    to_sigmas = ca.DM(as_pairs(dispersion.to_sigmas(np.array([1, 1j]))).T)
    points = ca.DM(as_pairs(dispersion.to_sigmas(aim) + np.array(inside)).T)
    offsets = points - ca.repmat(to_sigmas @ model["aim_km"], 1, len(inside))
    model.subject_to(model["sigmas"] ** 2 <= ca.sum1(offsets**2).T, name="crossings" + suffix)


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
