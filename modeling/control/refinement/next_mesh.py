"""Chooses the next mesh from the errors on this one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mesh
from orbitbench.modeling.control.numerics.piecewise import merge_points
from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.control.refinement.error_estimate import Errors, PhaseErrors
from orbitbench.modeling.control.trajectory import Trajectories, Trajectory
from orbitbench.modeling.program import Vector

ROOM = 0.9  # of the tolerance, for all errors together, since each is an estimate
MARGIN = 0.45  # for each kind
AIM = 0.2  # of the margin, so that one more pass is usually the last
FARTHEST = 1e-4  # of the worst error: while that is large, it also shows in intervals that are not to blame
LARGE_ERROR = 0.01  # an interval with such an error is too coarse to show its junctions
CLOSE = 0.7  # of what is allowed: an interval so close is refined along with those that fall short
WORTHWHILE = 1.2  # the least factor on an error for which an interval is refined
NARROWEST = 1e-10  # of the duration: an interval is cut no further
SMALLEST_ERROR = 1e-16  # rounding, in place of a divisor of zero

# How errors fall with the width of an interval, as its power.
RADAU_ORDER = 5  # of the error that is handed on, to be safe at any degree
LOSS_ORDER = 4
RADAU_LOSS_POWER = 0.6  # the loss is the square of a control's error, so a degree does more for it
ROUGH_ORDER = 2.5  # across a kink, and of an excess between nodes
RUNGE_KUTTA_ORDER = 4

# The most that one pass does, since an estimate on a coarse mesh is itself coarse.
MOST_PARTS_TIMES_ORDER = 32
MOST_PARTS_FOR_BREACH = 6
MOST_RADAU_PARTS = 5
MAX_STEPS = 64  # Runge-Kutta steps in an interval

LOWEST_DEGREE = 4
HIGHEST_DEGREE = 9
SMOOTH = 2.5  # the least factor by which one more degree cuts the error of a smooth solution
DECAY_RANGE = (1.01, 10)  # of that factor, as far as it is trusted
DECAY_SAMPLES = 5
KINKED = 3  # an excess so many times the error comes from a kink, not from a low degree

SLIVER = 0.02  # of an interval
# The solution has a kink at a junction, so the gap that holds it gets several intervals of a low degree.
JUNCTION_PARTS = 3
JUNCTION_DEGREE = 3
ACTIVE = 1e-5  # the relative slack within which a limit counts as active
SURELY_ACTIVE = 1e-9  # the least to which that slack is lowered for a limit on the states
# At an impulse two nodes' multipliers exceed this share of all, and their neighbors' stay under it of theirs.
IMPULSE_SHARE = 0.01
IMPULSE_NODES = 4  # a pair and its neighbors
PARTNER_SHARE = 0.001  # of the pair's: below this, one node has the impulse to itself already

STEP_CHANGE = 1e-3  # of a control's size: between two steps, a change that shorter ones may place better
STEP_PARTS = 3  # into which each of those two steps is divided


class _Junctions(NamedTuple):
    """The neighboring nodes between which a limit starts or stops being active, and their intervals."""

    intervals: Index
    starts: Vector
    ends: Vector


def measure_shortfall(errors: Errors, tolerance: float) -> float:
    """The worst error over what is allowed. The mesh is fine enough at 1."""
    flown = errors.flown + max(errors.inside.max(), errors.breach.max())
    return max(flown / ROOM, errors.flown / MARGIN, errors.loss.sum() / MARGIN) / tolerance


def refine_meshes(answer: Trajectories, errors: Errors, tolerance: float, accuracy: int) -> list[Mesh]:
    """The next mesh of each phase, in which the intervals that fall short are split or of a higher degree.

    Args:
        answer: The solution on the present meshes.
        errors: Its estimated errors.
        tolerance: The relative error that is aimed at.
        accuracy: The transcription's order of convergence; 0 if each interval has a degree of its own.
    """
    allowed = MARGIN * tolerance
    worst = min(errors.inside.max(), 1.0)
    if worst > LARGE_ERROR:
        allowed = max(allowed, FARTHEST * worst)

    # The factors by which each interval's error should fall, for each kind of error.
    inside = _factors_for_each(errors.inside / allowed)
    carried = _factors_for_sum(errors.carried, min(errors.flown, 1.0) / allowed, accuracy or RADAU_ORDER)
    loss = _factors_for_sum(errors.loss, errors.loss.sum() / allowed, LOSS_ORDER)
    breach = _factors_for_each(errors.breach / allowed)
    if not accuracy:
        factors = np.maximum.reduce([inside, carried, loss**RADAU_LOSS_POWER, breach])
        return list(map(_refine_degrees, answer.phases, errors.phases, errors.split(factors)))

    smooth = np.maximum.reduce([inside, carried, loss])
    smooth_parts = (smooth ** (1 / accuracy)).clip(max=MOST_PARTS_TIMES_ORDER / accuracy)
    breach_parts = (breach ** (1 / ROUGH_ORDER)).clip(max=MOST_PARTS_FOR_BREACH)
    parts = errors.split(np.ceil(np.maximum(smooth_parts, breach_parts)))
    return [
        _divide(mesh, own.astype(int), mesh.orders) for mesh, own in zip(answer.grids, parts, strict=True)
    ]


def _refine_degrees(trajectory: Trajectory, errors: PhaseErrors, factors: Vector) -> Mesh:
    """A smooth interval gets a higher degree and a rough one is split: around its junction, if it has one."""
    mesh = trajectory.grid
    falls_short = factors > 1
    owners, starts, ends = _find_junctions(trajectory, errors, falls_short & (errors.inside < LARGE_ERROR))
    contacts = _find_contacts(trajectory, falls_short & (errors.breach > errors.inside))
    touched = mesh.containing(contacts)
    lacks_contact = ~np.isin(owners, touched)
    # A cut that only takes a sliver off an interval leaves its error as it is, so that interval is split too.
    is_central = abs((contacts - mesh.points[touched]) / mesh.widths[touched] - 0.5) < 0.5 - SLIVER
    has_junction = np.isin(np.arange(mesh.size), [*owners[lacks_contact], *touched[is_central]])

    decay = _estimate_decay(trajectory, errors)
    is_rough = decay <= SMOOTH
    raised_degree = mesh.orders + np.ceil(np.log(factors) / np.log(decay.clip(*DECAY_RANGE))).astype(int)
    stays_whole = ((raised_degree <= HIGHEST_DEGREE) & ~is_rough) | ~falls_short | has_junction
    split_degree = np.where(is_rough, LOWEST_DEGREE, np.minimum(mesh.orders + 1, HIGHEST_DEGREE))
    degree = np.select([has_junction, stays_whole], [mesh.orders, raised_degree], split_degree)
    order = np.where(is_rough, ROUGH_ORDER, degree + 1)
    parts = np.ceil(factors ** (1 / order)).clip(2, MOST_RADAU_PARTS).astype(int)
    finer = _divide(mesh, np.where(stays_whole, 1, parts), degree)
    if not owners.size + contacts.size:
        return finer
    return _cut_at_junctions(finer, starts[lacks_contact], ends[lacks_contact], contacts)


def _cut_at_junctions(mesh: Mesh, starts: Vector, ends: Vector, contacts: Vector) -> Mesh:
    """Put a mesh point at each contact, and a few intervals of low degree from each start to its end."""
    cuts = np.append(np.linspace(starts, ends, JUNCTION_PARTS + 1), contacts)
    finer = mesh.cut(merge_points(mesh.points, cuts, NARROWEST), mesh.orders)
    middles = finer.points[:-1] + finer.widths / 2
    is_within = np.searchsorted(starts, middles) > np.searchsorted(ends, middles)
    return replace(finer, orders=np.where(is_within, JUNCTION_DEGREE, finer.orders))


def _find_junctions(trajectory: Trajectory, errors: PhaseErrors, among: Mask) -> _Junctions:
    """The junctions in the intervals that `among` marks."""
    problem = trajectory.problem
    sizes = errors.magnitudes
    fractions = trajectory.fractions
    x = trajectory.state_values
    u = trajectory.u(fractions)
    values = np.hstack([x, u, problem.values(trajectory.time, x, u, trajectory.k).path])
    lower, upper = np.hstack([problem.state_bounds, problem.control_bounds, problem.path_bounds])
    slack = np.minimum(values - lower, upper - values) / np.concatenate([sizes.x, sizes.u, sizes.path])
    interval = trajectory.grid.containing((fractions[1:] + fractions[:-1]) / 2)
    # A control leaves its limit at an angle. A state leaves it at a tangent, so its slack stays small.
    angled = np.concatenate(
        [np.zeros(x.shape[1], bool), np.ones(u.shape[1], bool), problem.equations.steered]
    )
    near = np.where(angled, ACTIVE, errors.breach[interval, None].clip(SURELY_ACTIVE, ACTIVE))
    changes = (slack[1:] < near) != (slack[:-1] < near)
    changes[:, ~angled] &= (errors.breach > errors.inside)[interval, None]
    changes[:, x.shape[1] + problem.switching] = False  # their switches are located instead
    changes[0] = False  # the first control value is extrapolated
    changes[-1] &= angled
    gaps = np.flatnonzero(changes.any(axis=1) & among[interval])
    return _Junctions(interval[gaps], fractions[gaps], fractions[gaps + 1])


def _find_contacts(trajectory: Trajectory, among: Mask) -> Vector:
    """Where a limit on the states acts as an impulse: the center of a multiplier that two nodes share."""
    pure = ~trajectory.problem.equations.steered
    centers = [np.empty(0)]
    tracks = trajectory.multipliers.tracks if trajectory.multipliers and among.any() else {}
    for (kind, number), (fractions, values) in tracks.items():
        if (kind == "x" or (kind == "path" and pure[number])) and fractions.size >= IMPULSE_NODES:
            weights = np.pad(abs(values), 1)
            pairs = weights[1:-2] + weights[2:-1]
            neighbors = weights[:-3] + weights[3:]
            lone = (neighbors < IMPULSE_SHARE * pairs) & (pairs > IMPULSE_SHARE * weights.sum())
            lone &= np.minimum(weights[1:-2], weights[2:-1]) > PARTNER_SHARE * pairs
            centers.append(fractions[:-1][lone] + (np.diff(fractions) * weights[2:-1])[lone] / pairs[lone])
    found = np.concatenate(centers)
    return found[among[trajectory.grid.containing(found)]]


def _factors_for_each(ratios: Vector) -> Vector:
    """The factors by which errors should fall. When some must, those that are close go along."""
    return np.where(ratios > (CLOSE if ratios.max() > 1 else 1), ratios / AIM, 1.0)


def _factors_for_sum(errors: Vector, ratio: float, order: int) -> Vector:
    """The factors that bring a sum of errors down by `ratio` with the fewest new intervals."""
    if ratio <= 1 or not errors.any():
        return np.ones(errors.size)
    roots = (errors / errors.sum()) ** (1 / (order + 1))
    factors = ratio / (2 * AIM) * roots.sum() * roots**order
    return np.where(factors > WORTHWHILE, factors, 1.0)


def _estimate_decay(trajectory: Trajectory, errors: PhaseErrors) -> Vector:
    """In each interval, the factor by which one more degree has cut the error so far."""
    states = trajectory.x.everywhere(np.linspace(0, 1, DECAY_SAMPLES)) / errors.magnitudes.x
    change = abs(states - states[:, :1]).max(axis=(1, 2))
    error = np.maximum(errors.inside, errors.breach).clip(SMALLEST_ERROR)
    decay = (change / error) ** (1 / trajectory.grid.orders)
    kinked = np.bincount(trajectory.grid.containing(trajectory.law.points[:-1])) > 1
    return np.where((errors.breach > KINKED * errors.inside) | kinked, 1.0, decay)


def _divide(mesh: Mesh, parts: Index, orders: Index) -> Mesh:
    return mesh.divide(np.where(mesh.widths > NARROWEST, parts, 1), orders)


def add_runge_kutta_steps(meshes: Sequence[Mesh], errors: Errors, tolerance: float) -> list[Mesh] | None:
    """The same intervals with enough Runge-Kutta steps; None if they have them, or all that they can have."""
    ratio = errors.flown / (MARGIN * tolerance)
    if ratio <= 1 or all(mesh.orders[0] >= MAX_STEPS for mesh in meshes):
        return None
    doublings = min(int(np.ceil(np.log2(2 * ratio) / RUNGE_KUTTA_ORDER)), MAX_STEPS.bit_length())
    return [replace(mesh, orders=np.minimum(mesh.orders * 2**doublings, MAX_STEPS)) for mesh in meshes]


def shorten_control_steps(trajectory: Trajectory) -> Mesh:
    """Divide the intervals beside which a stepped control changes."""
    mesh = trajectory.grid
    if not mesh.stepped.any():
        return mesh
    changes = abs(np.diff(trajectory.u.means() / trajectory.scales.u, axis=0))[:, mesh.stepped].max(axis=1)
    beside = np.maximum(np.append(changes, 0), np.append(0, changes)) > STEP_CHANGE
    return _divide(mesh, np.where(beside, STEP_PARTS, 1), mesh.orders)
