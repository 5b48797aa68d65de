"""How far a trajectory is from what its controls really fly, and which intervals are to blame."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes, excess, finite
from orbitbench.modeling.control.numerics.nodes import chebyshev, power_basis, radau_and_start
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.refinement.error_propagation import accumulate, cap, respond_to_residuals
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

SUSPECT = 0.05  # a relative error so great that the solver may have gained from it
ROUNDING = 1e-12  # of a control's size: a smaller break is none
ERROR_SAMPLES = 4  # for each node of a piece, between which its error may peak
BREACH_SAMPLES = 3  # for each term of its polynomials


@dataclass(frozen=True, eq=False)
class Errors:
    """Relative errors. All but `flown` have an entry for each interval.

    Attributes:
        flown: The greatest error over the whole flight.
        inside: The greatest error that an interval makes within itself.
        carried: The error that it hands on at its end.
        breach: Its worst excess over a bound or a path constraint.
        loss: What its coarse controls cost.
        magnitudes: What the errors are relative to.
    """

    flown: float
    inside: Vector
    carried: Vector
    breach: Vector
    loss: Vector
    magnitudes: Magnitudes


@np.errstate(all="ignore")
def estimate_errors(trajectory: Trajectory) -> Errors:
    """Estimate from the linearized dynamics what the checker will find, and where it comes from."""
    problem, law = trajectory.problem, trajectory.law
    sizes = trajectory.magnitudes
    firsts = np.searchsorted(law.points, trajectory.grid.points[:-1])
    response = respond_to_residuals(trajectory, sizes.x)
    errors = response.errors
    drift, flown = accumulate(trajectory, response.growth, errors[:, -1])

    # An integral is off by what each interval misses, and by what the states' drift makes of it.
    totals = sizes.k[problem.equations.parts.q]
    missed = (np.add.reduceat(response.integrals, firsts) - trajectory.increments) / totals
    inherited = np.einsum("pij,pj->i", response.integral_slopes, drift) / totals
    carried = abs(np.hstack([np.add.reduceat(errors[:, -1], firsts), missed])).max(axis=1)
    peaks = abs(_between(errors.shape[1]) @ errors).max(axis=(1, 2))
    return Errors(
        flown=float(cap(np.max([flown, *abs(missed.sum(axis=0) + inherited)]))),
        inside=cap(np.maximum(np.add.reduceat(peaks, firsts), carried)),
        carried=cap(carried),
        breach=cap(_breach(trajectory, sizes, firsts)),
        loss=cap(_loss(trajectory) / sizes.objective),
        magnitudes=sizes,
    )


@cache
def _between(count: int) -> Vector:
    """From an error at the Radau points, which starts at zero, to its values at many more."""
    dense = np.vander(chebyshev(ERROR_SAMPLES * count), count + 1, increasing=True)
    return dense @ power_basis(radau_and_start, count + 1)[:, 1:]


def _breach(trajectory: Trajectory, sizes: Magnitudes, firsts: Index) -> Vector:
    """The worst excess in each interval, whose first pieces of the law are `firsts`."""
    problem = trajectory.problem
    has_path = np.isfinite(problem.path_bounds).any()
    if not has_path and np.isinf(problem.state_bounds).all():
        return np.zeros(firsts.size)
    positions = chebyshev(BREACH_SAMPLES * max(trajectory.x.terms, trajectory.law.terms))
    times, states, controls = trajectory.sample(trajectory.law, positions)
    worst = (excess(states, problem.state_bounds) / sizes.x).max(axis=1)
    if has_path:
        path = problem.values(times, states, controls, trajectory.k).path
        worst = np.maximum(worst, (excess(path, problem.path_bounds) / sizes.path).max(axis=1))
    return np.maximum.reduceat(worst, firsts * positions.size)


def _loss(trajectory: Trajectory) -> Vector:
    """The Hamiltonian's curvature times the square of the control's error, which its breaks reveal."""
    mesh = trajectory.grid
    u = trajectory.u
    multipliers = trajectory.multipliers
    if multipliers is None or mesh.size == 1 or u.terms == 1 or mesh.held.all():
        return np.zeros(mesh.size)
    ends = np.array([0.0, 1.0])
    inner = mesh.points[1:-1]
    values = u.everywhere(ends)
    slopes = u.derivative().everywhere(ends) / mesh.widths[:, None, None]
    breaks = values[1:, 0] - values[:-1, 1]
    widths = np.minimum(mesh.widths[1:], mesh.widths[:-1])[:, None]
    continuous = abs(breaks) < ROUNDING * trajectory.scales.u
    # A continuous control shows its error in the break of its slope.
    breaks = np.where(continuous, (slopes[1:, 0] - slopes[:-1, 1]) * widths / 4, breaks) / u.terms
    middle = values[:-1, 1].clip(*trajectory.problem.control_bounds)
    states = trajectory.x(inner)
    costates = multipliers.costates_at(inner)

    times = np.concatenate([inner * trajectory.duration] * 3)
    states = np.concatenate([states] * 3)
    controls = np.concatenate([middle - breaks, middle, middle + breaks])
    around = trajectory.problem.values(times, states, controls, trajectory.k)
    hamiltonian = around.hamiltonian(np.concatenate([costates] * 3), multipliers.integrals)
    below, here, above = hamiltonian.reshape(3, -1)
    curvature = finite(abs(below + above - 2 * here))
    curvature[mesh.opens[1:]] = 0.0  # at a switch, the break is meant
    return (np.append(curvature, 0) + np.append(0, curvature)) / 4 * mesh.widths * trajectory.duration
