"""How far a trajectory is from what its controls really fly, and which intervals are to blame."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes, excess, finite
from orbitbench.modeling.control.numerics.nodes import (
    chebyshev,
    power_basis,
    radau_and_start,
)
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.refinement.error_propagation import accumulate, bounded, respond_to_residuals
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

SUSPECT = 0.05  # a relative error so great that the solver may have gained from it


@dataclass(frozen=True, eq=False)
class Errors:
    """Relative errors. All but `flown`, the greatest over the whole flight, have an entry for each interval.

    `inside` and `carried` are the errors that an interval makes within itself and at its end. `breach` is the
    worst excess over a bound or a path constraint, and `loss` what its coarse controls cost.
    """

    flown: float
    inside: Vector
    carried: Vector
    breach: Vector
    loss: Vector
    magnitudes: Magnitudes


def estimate_errors(trajectory: Trajectory) -> Errors:
    with np.errstate(all="ignore"):
        return _estimate(trajectory)


def _estimate(trajectory: Trajectory) -> Errors:
    problem, law = trajectory.problem, trajectory.law
    sizes = trajectory.magnitudes
    firsts = np.searchsorted(law.points, trajectory.grid.points[:-1])
    responses, integrals = respond_to_residuals(trajectory, sizes.x)
    errors, totals = responses[..., 0], sizes.k[problem.equations.parts.q]
    drift, flown = accumulate(trajectory, responses[:, -1, :, 1:], errors[:, -1])
    missed = (np.add.reduceat(integrals[..., 0], firsts) - trajectory.increments) / totals
    inherited = np.einsum("pij,pj->i", integrals[..., 1:], drift) / totals
    carried = abs(np.hstack([np.add.reduceat(errors[:, -1], firsts), missed])).max(axis=1)
    peaks = abs(_between(errors.shape[1]) @ errors).max(axis=(1, 2))
    return Errors(
        flown=float(bounded(np.max([flown, *abs(missed.sum(axis=0) + inherited)]))),
        inside=bounded(np.maximum(np.add.reduceat(peaks, firsts), carried)),
        carried=bounded(carried),
        breach=bounded(_breach(trajectory, sizes, firsts)),
        loss=bounded(_loss(trajectory) / sizes.objective),
        magnitudes=sizes,
    )


@cache
def _between(count: int) -> Vector:
    """From an error at the Radau points, which starts at zero, to its values at many more."""
    dense = np.vander(chebyshev(4 * count), count + 1, increasing=True)
    return dense @ power_basis(radau_and_start, count + 1)[:, 1:]


def _breach(trajectory: Trajectory, sizes: Magnitudes, firsts: Index) -> Vector:
    problem = trajectory.problem
    has_path = np.isfinite(problem.path_bounds).any()
    if not has_path and np.isinf(problem.state_bounds).all():
        return np.zeros(firsts.size)
    positions = chebyshev(3 * max(trajectory.x.terms, trajectory.law.terms))
    times, states, controls = trajectory.sampled(trajectory.law, positions)
    worst = (excess(states, problem.state_bounds) / sizes.x).max(axis=1)
    if has_path:
        path = problem.values(times, states, controls, trajectory.k)[2]
        worst = np.maximum(worst, (excess(path, problem.path_bounds) / sizes.path).max(axis=1))
    return np.maximum.reduceat(worst, firsts * positions.size)


def _loss(trajectory: Trajectory) -> Vector:
    """The Hamiltonian's curvature times the square of the control's error, which its breaks reveal."""
    mesh, u, multipliers = trajectory.grid, trajectory.u, trajectory.multipliers
    if multipliers is None or mesh.size == 1 or u.terms == 1 or mesh.held.all():
        return np.zeros(mesh.size)
    ends, inner = np.array([0.0, 1.0]), mesh.points[1:-1]
    values, slopes = u.everywhere(ends), u.derivative().everywhere(ends) / mesh.widths[:, None, None]
    breaks = values[1:, 0] - values[:-1, 1]
    widths = np.minimum(mesh.widths[1:], mesh.widths[:-1])[:, None]
    continuous = abs(breaks) < 1e-12 * trajectory.scales.u
    breaks = np.where(continuous, (slopes[1:, 0] - slopes[:-1, 1]) * widths / 4, breaks) / u.terms
    middle = values[:-1, 1].clip(*trajectory.problem.control_bounds)
    states, costates = trajectory.x(inner), multipliers.costates_at(inner)

    times, states = np.concatenate([inner * trajectory.duration] * 3), np.concatenate([states] * 3)
    controls = np.concatenate([middle - breaks, middle, middle + breaks])
    rates, integrands, _ = trajectory.problem.values(times, states, controls, trajectory.k)
    hamiltonian = (np.concatenate([costates] * 3) * rates).sum(axis=1) + integrands @ multipliers.integrals
    below, here, above = hamiltonian.reshape(3, -1)
    curvature = finite(abs(below + above - 2 * here))
    curvature[mesh.opens[1:]] = 0.0
    return (np.append(curvature, 0) + np.append(0, curvature)) / 4 * mesh.widths * trajectory.duration
