"""How far a trajectory is from what its controls really fly, and which intervals are to blame."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes, finite
from orbitbench.modeling.control.numerics.nodes import chebyshev, power_basis, radau_and_start
from orbitbench.modeling.control.phases import borrow
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.refinement.error_propagation import cap, propagate_errors
from orbitbench.modeling.control.trajectory import Trajectories, Trajectory
from orbitbench.modeling.program import Vector

SUSPECT = 0.05  # a relative error so great that the solver may have gained from it
ROUNDING = 1e-12  # of a control's size: a smaller break is none
ERROR_SAMPLES = 4  # for each node of a piece, between which its error may peak
BREACH_SAMPLES = 3  # for each term of its polynomials
HIDDEN = 2  # a peak between samples counts if it may be so many times their worst excess


@dataclass(frozen=True, eq=False)
class PhaseErrors:
    """Relative errors in one phase. All but `flown` have an entry for each interval.

    Attributes:
        flown: The greatest error over its flight, with what it inherits through links.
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


@dataclass(frozen=True, eq=False)
class Errors:
    """Those of all phases. The arrays run through the intervals of one phase after another."""

    phases: list[PhaseErrors]

    @cached_property
    def flown(self) -> float:
        return max(phase.flown for phase in self.phases)

    @cached_property
    def inside(self) -> Vector:
        return np.concatenate([phase.inside for phase in self.phases])

    @cached_property
    def carried(self) -> Vector:
        return np.concatenate([phase.carried for phase in self.phases])

    @cached_property
    def breach(self) -> Vector:
        return np.concatenate([phase.breach for phase in self.phases])

    @cached_property
    def loss(self) -> Vector:
        return np.concatenate([phase.loss for phase in self.phases])

    @property
    def objective(self) -> float:
        """The magnitude of the objective."""
        return self.phases[0].magnitudes.objective

    def split(self, by_interval: Vector) -> list[Vector]:
        """An array over all intervals as one for each phase."""
        return np.split(by_interval, np.cumsum([phase.inside.size for phase in self.phases[:-1]], dtype=int))


@np.errstate(all="ignore")
def estimate_errors(answer: Trajectories) -> Errors:
    """Estimate from the linearized dynamics what the checker will find, and where it comes from."""
    problems, magnitudes = answer.problems, answer.magnitudes
    links = list(map(_link_slopes, answer.phases, magnitudes))
    drifts = [np.zeros(phase.k.size) for phase in answer.phases]  # of each constant, in its own units
    phases = []
    for number, phase in enumerate(answer.phases):
        inherited = links[number] @ borrow(problems, drifts, number)
        errors, handed_on = _estimate_in_phase(phase, magnitudes[number], inherited)
        drifts[number][phase.problem.equations.parts.xf] = handed_on * magnitudes[number].x
        phases.append(errors)
    gains = _find_gains(answer, links)
    return Errors(
        [replace(each, carried=cap(each.carried * gain)) for each, gain in zip(phases, gains, strict=True)]
    )


def _link_slopes(trajectory: Trajectory, sizes: Magnitudes) -> Vector:
    """The matrix from errors in the constants that a phase borrows to relative errors at its start."""
    equations = trajectory.problem.equations
    slopes = np.zeros((equations.nx, len(equations.borrowed)))
    if equations.linked_states.size:
        of_ends = trajectory.problem.goals(trajectory.k).slopes[1:, equations.borrowed_constants]
        slopes[equations.linked_states] = -finite(of_ends[equations.link_rows])
    return slopes / sizes.x[:, None]


def _find_gains(answer: Trajectories, links: list[Vector]) -> list[float]:
    """For each phase, how much more a relative error at its end counts in later ones, of smaller sizes."""
    gains = [np.ones(problem.equations.nx) for problem in answer.problems]
    for number, problem in reversed(list(enumerate(answer.problems))):
        effects = (abs(links[number]) * gains[number][:, None]).max(axis=0)
        for (source, *_), effect in zip(problem.equations.borrowed, effects, strict=True):
            if source.part == "xf":
                gain = effect * answer.magnitudes[source.phase].x[source.offset]
                gains[source.phase][source.offset] = max(gains[source.phase][source.offset], gain)
    return [float(by_state.max()) for by_state in gains]


def _estimate_in_phase(
    trajectory: Trajectory, sizes: Magnitudes, first: Vector
) -> tuple[PhaseErrors, Vector]:
    """The errors of a phase that starts with the relative error `first`, and that with which it ends."""
    problem, law = trajectory.problem, trajectory.law
    firsts = np.searchsorted(law.points, trajectory.grid.points[:-1])
    propagated = propagate_errors(trajectory, sizes.x, first)
    errors = propagated.local

    # An integral is off by what each interval misses, and by what the states' drift makes of it.
    totals = sizes.k[problem.equations.parts.q]
    missed = (np.add.reduceat(propagated.integrals, firsts) - trajectory.increments) / totals
    inherited = propagated.inherited / totals
    carried = abs(np.hstack([np.add.reduceat(errors[:, -1], firsts), missed])).max(axis=1)
    peaks = abs(_between(errors.shape[1]) @ errors).max(axis=(1, 2))
    found = PhaseErrors(
        flown=float(cap(np.max([propagated.greatest, *abs(missed.sum(axis=0) + inherited)]))),
        inside=cap(np.maximum(np.add.reduceat(peaks, firsts), carried)),
        carried=cap(carried),
        breach=cap(_breach(trajectory, sizes, firsts)),
        loss=cap(_loss(trajectory) / sizes.objective),
        magnitudes=sizes,
    )
    return found, cap(propagated.final)


@cache
def _between(count: int) -> Vector:
    """From an error at the Radau points, which starts at zero, to its values at many more."""
    dense = np.vander(chebyshev(ERROR_SAMPLES * count), count + 1, increasing=True)
    return dense @ power_basis(radau_and_start, count + 1)[:, 1:]


def _breach(trajectory: Trajectory, sizes: Magnitudes, firsts: Index) -> Vector:
    """The worst excess in each interval, whose first pieces of the law are `firsts`."""
    problem, law = trajectory.problem, trajectory.law
    if np.isinf(problem.path_bounds).all() and np.isinf(problem.state_bounds).all():
        return np.zeros(firsts.size)
    positions = chebyshev(BREACH_SAMPLES * max(trajectory.x.terms, law.terms))
    limits = np.hstack([problem.state_bounds, problem.path_bounds])
    is_limited = np.isfinite(limits).any(axis=0)
    lower, upper = limits[:, is_limited]
    scales = np.append(sizes.x, sizes.path)[is_limited]

    def gaps(times: Vector, states: Vector, controls: Vector) -> Vector:
        """The relative excess over each limit, which is negative within it. NaN is infinitely far out."""
        path = problem.values(times, states, controls, trajectory.k).path
        values = np.hstack([states, path])[:, is_limited]
        return np.fmin(np.maximum(lower - values, values - upper), np.inf) / scales

    sampled = gaps(*trajectory.sample(law, positions)).reshape(law.widths.size, positions.size, -1)
    worst = sampled.max(axis=(1, 2)).clip(0)
    piece, position = _find_hidden_peaks(sampled, worst)
    if piece.size:
        at = law.points[piece] + position * law.widths[piece]
        np.maximum.at(worst, piece, gaps(at * trajectory.duration, trajectory.x(at), law(at)).max(axis=1))
    return np.maximum.reduceat(worst, firsts)


def _find_hidden_peaks(sampled: Vector, worst: Vector) -> tuple[Index, Vector]:
    """The pieces and positions at which a parabola through three Chebyshev samples far exceeds the `worst`.

    A flight that grazes a limit can be outside it for less than the time between two samples.
    """
    before, here, after = sampled[:, :-2], sampled[:, 1:-1], sampled[:, 2:]
    shift = (after - before) / (2 * (2 * here - before - after))
    peak = here + shift * (after - before) / 4
    is_hidden = (here > before) & (here > after) & (peak > HIDDEN * worst[:, None, None] + ROUNDING)
    piece, sample, _ = np.nonzero(is_hidden)
    angles = np.pi * (sample + 1 + shift[is_hidden]) / (sampled.shape[1] - 1)
    return piece, (1 - np.cos(angles)) / 2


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
