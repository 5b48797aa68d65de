"""Chooses the next mesh from the errors on this one."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mesh
from orbitbench.modeling.control.numerics.piecewise import merged
from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.control.refinement.error_estimate import Errors
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

ROOM = 0.9  # of the tolerance, for all errors together, since each is an estimate
MARGIN = 0.45  # for each kind
AIM = 0.2  # of the margin, so that one more pass is usually the last
FARTHEST = 1e-4  # of the worst error: while that is large, it also shows in intervals that are not to blame
MAX_STEPS = 64
NARROWEST = 1e-10
LOWEST_DEGREE, HIGHEST_DEGREE = 4, 9
SMOOTH = 2.5  # the least factor by which one more degree cuts the error of a smooth solution
JUNCTION_PARTS, JUNCTION_DEGREE = 3, 3


def measure_shortfall(errors: Errors, tolerance: float) -> float:
    """The worst error over what is allowed. The mesh is fine enough at 1."""
    flown = errors.flown + max(errors.inside.max(), errors.breach.max())
    return max(flown / ROOM, errors.flown / MARGIN, errors.loss.sum() / MARGIN) / tolerance


def refine_mesh(trajectory: Trajectory, errors: Errors, tolerance: float, accuracy: int) -> Mesh:
    """Split the intervals that fall short, or raise their degree if `accuracy`, the method's order, is 0."""
    mesh, allowed = trajectory.grid, MARGIN * tolerance
    if (worst := min(errors.inside.max(), 1.0)) > 0.01:
        allowed = max(allowed, FARTHEST * worst)
    smooth = np.maximum.reduce(
        [
            _over(errors.inside / allowed),
            _shared(errors.carried, min(errors.flown, 1.0) / allowed, accuracy or 5),
            _shared(errors.loss, errors.loss.sum() / allowed, 4) ** (1 if accuracy else 0.6),
        ]
    )
    breach = _over(errors.breach / allowed)
    if not accuracy:
        return _with_degrees(trajectory, errors, np.maximum(smooth, breach))
    parts = np.maximum((smooth ** (1 / accuracy)).clip(max=32 / accuracy), (breach ** (1 / 2.5)).clip(max=6))
    return _divided(mesh, np.ceil(parts).astype(int), mesh.orders)


def _with_degrees(trajectory: Trajectory, errors: Errors, factors: Vector) -> Mesh:
    """A smooth interval gets a higher degree and a rough one is split: around its junction, if it has one."""
    mesh, decay = trajectory.grid, _decay(trajectory, errors)
    owners, starts, ends = _junctions(trajectory, errors, (factors > 1) & (errors.inside < 0.01))
    contacts = _contacts(trajectory, (factors > 1) & (errors.breach > errors.inside))
    apart = ~np.isin(owners, mesh.containing(contacts))
    starts, ends = starts[apart], ends[apart]
    joined = np.isin(np.arange(mesh.size), [*owners, *mesh.containing(contacts)])
    rough = decay <= SMOOTH
    degree = mesh.orders + np.ceil(np.log(factors) / np.log(decay.clip(1.01, 10))).astype(int)
    whole = (degree <= HIGHEST_DEGREE) & ~rough | (factors <= 1) | joined
    split_degree = np.where(rough, LOWEST_DEGREE, np.minimum(mesh.orders + 1, HIGHEST_DEGREE))
    degree = np.where(joined, mesh.orders, np.where(whole, degree, split_degree))
    parts = np.ceil(factors ** (1 / np.where(rough, 2.5, degree + 1))).clip(2, 5).astype(int)
    finer = _divided(mesh, np.where(whole, 1, parts), degree)
    if not joined.any():
        return finer
    cuts = np.append(np.linspace(starts, ends, JUNCTION_PARTS + 1), contacts)
    finer = finer.cut(merged(finer.points, cuts, NARROWEST), finer.orders)
    middles = finer.points[:-1] + finer.widths / 2
    within = np.searchsorted(starts, middles) > np.searchsorted(ends, middles)
    return replace(finer, orders=np.where(within, JUNCTION_DEGREE, finer.orders))


def _junctions(trajectory: Trajectory, errors: Errors, among: Mask) -> tuple[Index, Vector, Vector]:
    """The neighboring nodes between which a limit starts or stops being active, and their intervals."""
    problem, sizes, fractions = trajectory.problem, errors.magnitudes, trajectory.fractions
    x, u = trajectory.state_values, trajectory.u(fractions)
    values = np.hstack([x, u, problem.values(trajectory.time, x, u, trajectory.k)[2]])
    lower, upper = np.hstack([problem.state_bounds, problem.control_bounds, problem.path_bounds])
    slack = np.minimum(values - lower, upper - values) / np.concatenate([sizes.x, sizes.u, sizes.path])
    interval = trajectory.grid.containing((fractions[1:] + fractions[:-1]) / 2)
    # A control leaves its limit at an angle. A state leaves it at a tangent, so its slack stays small.
    angled = np.concatenate(
        [np.zeros(x.shape[1], bool), np.ones(u.shape[1], bool), problem.equations.steered]
    )
    near = np.where(angled, 1e-5, errors.breach[interval, None].clip(1e-9, 1e-5))
    changes = (slack[1:] < near) != (slack[:-1] < near)
    changes[:, ~angled] &= (errors.breach > errors.inside)[interval, None]
    changes[:, x.shape[1] + problem.switching] = False
    changes[0] = False
    changes[-1] &= angled
    gaps = np.flatnonzero(changes.any(axis=1) & among[interval])
    return interval[gaps], fractions[gaps], fractions[gaps + 1]


def _contacts(trajectory: Trajectory, among: Mask) -> Vector:
    """Where a limit on the states acts as an impulse: the center of a multiplier that two nodes share."""
    pure, centers = ~trajectory.problem.equations.steered, [np.empty(0)]
    tracks = trajectory.multipliers.tracks if trajectory.multipliers and among.any() else {}
    for (kind, number), (fractions, values) in tracks.items():
        if (kind == "x" or (kind == "path" and pure[number])) and fractions.size > 3:
            weights = np.pad(abs(values), 1)
            pairs = weights[1:-2] + weights[2:-1]
            lone = (weights[:-3] + weights[3:] < 0.01 * pairs) & (pairs > 0.01 * weights.sum())
            lone &= np.minimum(weights[1:-2], weights[2:-1]) > 0.001 * pairs
            centers.append(fractions[:-1][lone] + (np.diff(fractions) * weights[2:-1])[lone] / pairs[lone])
    found = np.concatenate(centers)
    return found[among[trajectory.grid.containing(found)]]


def _over(ratios: Vector) -> Vector:
    """The factors by which errors should fall. When some must, those that are close go along."""
    return np.where(ratios > (0.7 if ratios.max() > 1 else 1), ratios / AIM, 1.0)


def _shared(errors: Vector, ratio: float, order: int) -> Vector:
    """The factors that bring a sum of errors down by `ratio` with the fewest new intervals."""
    if ratio <= 1 or not errors.any():
        return np.ones(errors.size)
    roots = (errors / errors.sum()) ** (1 / (order + 1))
    factors = ratio / (2 * AIM) * roots.sum() * roots**order
    return np.where(factors > 1.2, factors, 1.0)


def _decay(trajectory: Trajectory, errors: Errors) -> Vector:
    """In each interval, the factor by which one more degree has cut the error so far."""
    states = trajectory.x.everywhere(np.linspace(0, 1, 5)) / errors.magnitudes.x
    change = abs(states - states[:, :1]).max(axis=(1, 2))
    decay = (change / np.maximum(errors.inside, errors.breach).clip(1e-16)) ** (1 / trajectory.grid.orders)
    kinked = np.bincount(trajectory.grid.containing(trajectory.law.points[:-1])) > 1
    return np.where((errors.breach > 3 * errors.inside) | kinked, 1.0, decay)


def _divided(mesh: Mesh, parts: Index, orders: Index) -> Mesh:
    return mesh.divide(np.where(mesh.widths > NARROWEST, parts, 1), orders)


def add_runge_kutta_steps(mesh: Mesh, errors: Errors, tolerance: float) -> Mesh | None:
    """The same intervals with enough Runge-Kutta steps; None if they have them, or all that they can have."""
    ratio = errors.flown / (MARGIN * tolerance)
    if ratio <= 1 or mesh.orders[0] >= MAX_STEPS:
        return None
    steps = min(mesh.orders[0] * 2 ** int(np.ceil(np.log2(2 * ratio) / 4)), MAX_STEPS)
    return replace(mesh, orders=np.full(mesh.size, steps))


def shorten_control_steps(trajectory: Trajectory) -> Mesh:
    """Divides the intervals beside which a stepped control changes."""
    mesh = trajectory.grid
    changes = abs(np.diff(trajectory.u.means() / trajectory.scales.u, axis=0))[:, mesh.stepped].max(axis=1)
    beside = np.maximum(np.append(changes, 0), np.append(0, changes)) > 1e-3
    return _divided(mesh, np.where(beside, 3, 1), mesh.orders)
