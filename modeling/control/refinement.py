"""Chooses the next mesh from the errors on this one."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.accuracy import Errors
from orbitbench.modeling.control.mesh import Mesh
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

MARGIN = 0.4  # of the tolerance: errors of several kinds add up, and each is an estimate
AIM = 0.25  # of the margin, so that one more pass is usually the last
MAX_STEPS = 64
NARROWEST = 1e-10
LOWEST_DEGREE, HIGHEST_DEGREE = 4, 8


def shortfall(errors: Errors, tolerance: float) -> float:
    """The worst error over what is allowed. The mesh is fine enough at 1."""
    return max(errors.flown, errors.inside.max(), errors.breach.max(), errors.loss.sum()) / (
        MARGIN * tolerance
    )


def refined(trajectory: Trajectory, errors: Errors, tolerance: float, accuracy: int) -> Mesh:
    """Split the intervals that fall short, or raise their degree if `accuracy`, the method's order, is 0."""
    mesh, allowed = trajectory.grid, MARGIN * tolerance
    order = np.full(mesh.size, accuracy) if accuracy else mesh.orders + 1
    smooth = np.maximum.reduce(
        [
            _over(errors.inside / allowed),
            _shared(errors.carried, errors.flown / allowed, accuracy or 5),
            _shared(errors.loss, errors.loss.sum() / allowed, 4) ** (1 if accuracy else 0.6),
        ]
    )
    breach = _over(errors.breach / allowed)
    if accuracy:
        parts = np.maximum(
            np.minimum(smooth ** (1 / order), 32 / accuracy), np.minimum(breach ** (1 / 2.5), 6)
        )
        return _divided(mesh, np.ceil(parts).astype(int), mesh.orders)
    worst = np.maximum(smooth, breach)
    decay = _decay(trajectory, errors)
    degree = mesh.orders + np.ceil(np.log(worst) / np.log(decay.clip(1.01, 10))).astype(int)
    raised = (degree <= HIGHEST_DEGREE) & (decay > SMOOTH) | (worst <= 1)
    rough = decay <= SMOOTH
    degree = np.where(
        raised, degree, np.where(rough, LOWEST_DEGREE, np.minimum(mesh.orders + 1, HIGHEST_DEGREE))
    )
    parts = np.ceil(worst ** (1 / np.where(rough, 2.5, degree + 1))).clip(2, 5).astype(int)
    return _divided(mesh, np.where(raised, 1, parts), degree)


SMOOTH = 2.5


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
    states = trajectory.x.coefficients / errors.magnitudes.x
    change = abs(
        trajectory.x.everywhere(np.linspace(0, 1, 5)) / errors.magnitudes.x - states[0][:, None]
    ).max(axis=(1, 2))
    worst = np.maximum(errors.inside, errors.breach).clip(1e-16)
    decay = (change / worst) ** (1 / trajectory.grid.orders)
    kinked = np.bincount(trajectory.grid.containing(trajectory.law.points[:-1])) > 1
    inequality = (np.diff(trajectory.problem.path_bounds, axis=0) > 0).all()
    return np.where((errors.breach > 3 * errors.inside) & inequality | kinked & KINK, 1.0, decay)


KINK = True


def _divided(mesh: Mesh, parts: Index, orders: Index) -> Mesh:
    return mesh.divided(np.where(mesh.widths > NARROWEST, parts, 1), orders)


def with_more_steps(mesh: Mesh, errors: Errors, tolerance: float) -> Mesh | None:
    """The same intervals with enough Runge-Kutta steps; None if they have them, or all that they can have."""
    ratio = errors.flown / (MARGIN * tolerance)
    if ratio <= 1 or mesh.orders[0] >= MAX_STEPS:
        return None
    steps = min(mesh.orders[0] * 2 ** int(np.ceil(np.log2(2 * ratio) / 4)), MAX_STEPS)
    return replace(mesh, orders=np.full(mesh.size, steps))


def with_shorter_steps(trajectory: Trajectory) -> Mesh:
    """Divides the intervals beside which a stepped control changes."""
    mesh = trajectory.grid
    changes = (
        abs(np.diff(trajectory.u.means() / trajectory.scales.u, axis=0))[:, mesh.stepped].max(axis=1) > 1e-3
    )
    return _divided(mesh, np.where(np.append(changes, False) | np.append(False, changes), 3, 1), mesh.orders)
