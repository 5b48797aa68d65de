"""How far a trajectory is from what its controls really fly, and which intervals are to blame.

The error obeys the dynamics linearized about the trajectory, driven by the trajectory's own residual. That linear
equation is solved by collocation of a higher order, which is stable however stiff the model is.
"""

from dataclasses import dataclass

import numpy as np

from orbitbench.modeling.control.magnitudes import Magnitudes, excess, measure
from orbitbench.modeling.control.nodes import differentiation, quadrature, radau, radau_and_start
from orbitbench.modeling.control.piecewise import Piecewise
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

MAX_GROWTH = 1e4
CHUNK = 2_000_000  # matrix entries that are held at once
HUGE = 1e30


@dataclass(frozen=True, eq=False)
class Errors:
    """Relative errors. All but `flown`, the greatest over the whole flight, have an entry for each interval.

    `inside` and `carried` are the errors that an interval makes within itself and at its end. `breach` is the
    worst excess over a bound or a path constraint between the nodes, and `loss` what its coarse controls cost.
    """

    flown: float
    inside: Vector
    carried: Vector
    breach: Vector
    loss: Vector
    magnitudes: Magnitudes


def estimate(trajectory: Trajectory) -> Errors:
    with np.errstate(all="ignore"):
        return _estimate(trajectory)


def _estimate(trajectory: Trajectory) -> Errors:
    problem, e, k = trajectory.problem, trajectory.problem.equations, trajectory.k
    u = trajectory.law
    x = trajectory.x.cut(u.points)
    firsts = np.searchsorted(u.points, trajectory.grid.points[:-1])
    nodes = radau(x.terms + 1)
    samples = _samples(trajectory, x, nodes)
    sizes = measure(problem, trajectory.time, trajectory.state_values, u(trajectory.fractions), k)
    steps = (u.widths * trajectory.duration)[:, None, None]

    rates, integrands, _ = (_by_piece(values, nodes) for values in problem.values(*samples, k))
    residuals = (steps * rates - x.derivative().everywhere(nodes)) / sizes.x
    local, growth, integrals = [], [], []
    for part in np.array_split(
        np.arange(steps.size), 1 + steps.size * (nodes.size * (e.nx + e.nu + 4)) ** 2 // CHUNK
    ):
        rows = (part[:, None] * nodes.size + np.arange(nodes.size)).ravel()
        slopes = problem.slopes(*(values[rows] for values in samples), k)[:, : e.nx + e.nq, : e.nx]
        slopes = np.nan_to_num(_by_piece(slopes, nodes), posinf=0, neginf=0) * sizes.x * steps[part, None]
        response = _respond(slopes[:, :, : e.nx] / sizes.x[:, None], residuals[part])
        local.append(response[..., 0])
        growth.append(response[:, -1, :, 1:])
        integrals.append(
            np.einsum("s,psij,psjc->pic", quadrature(radau, nodes.size), slopes[:, :, e.nx :], response)
        )
    errors, on_integrals = np.concatenate(local), np.concatenate(integrals)
    drift = _accumulate(np.concatenate(growth), errors[:, -1])

    exact = steps[:, 0] * (quadrature(radau, nodes.size) @ integrands) + on_integrals[..., 0]
    missed = (np.add.reduceat(exact, firsts) - trajectory.increments) / sizes.k[e.parts["q"]]
    inherited = np.einsum("pij,pj->i", on_integrals[..., 1:], drift[:-1]) / sizes.k[e.parts["q"]]
    carried = abs(np.hstack([np.add.reduceat(errors[:, -1], firsts), missed])).max(axis=1)
    return Errors(
        flown=float(_bounded(max(abs(drift).max(), abs(missed.sum(axis=0) + inherited).max(initial=0)))),
        inside=_bounded(np.maximum(np.add.reduceat(abs(errors).max(axis=(1, 2)), firsts), carried)),
        carried=_bounded(carried),
        breach=_bounded(_breach(trajectory, x, sizes, firsts)),
        loss=_bounded(_loss(trajectory) / sizes.goals[0]),
        magnitudes=sizes,
    )


def _samples(trajectory: Trajectory, x: Piecewise, positions: Vector) -> tuple[Vector, Vector, Vector]:
    """Times, states and controls at the same positions in each piece, with one row a point."""
    times = ((x.points[:-1, None] + x.widths[:, None] * positions) * trajectory.duration).ravel()
    states, controls = x.everywhere(positions), trajectory.law.everywhere(positions)
    return times, states.reshape(times.size, -1), controls.reshape(times.size, controls.shape[2])


def _by_piece(values: Vector, positions: Vector) -> Vector:
    return values.reshape(len(values) // positions.size, positions.size, *values.shape[1:])


def _respond(slopes: Vector, residuals: Vector) -> Vector:
    """In each piece, the solutions of d' = slopes d + residuals from 0, and of d' = slopes d from the identity."""
    pieces, count, size = residuals.shape
    rule = differentiation(radau_and_start, count + 1)[1:]
    matrix = np.tile(np.kron(rule[:, 1:], np.eye(size)), (pieces, 1, 1))
    diagonal = np.arange(count)
    matrix.reshape(pieces, count, size, count, size)[:, diagonal, :, diagonal] -= slopes.swapaxes(0, 1)
    right = np.empty((pieces, count * size, 1 + size))
    right[..., 0], right[..., 1:] = (
        _bounded(residuals).reshape(pieces, -1),
        np.kron(-rule[:, :1], np.eye(size)),
    )
    try:
        return np.linalg.solve(matrix, right).reshape(pieces, count, size, 1 + size)
    except np.linalg.LinAlgError:
        return np.full((pieces, count, size, 1 + size), HUGE)


def _accumulate(growth: Vector, errors: Vector) -> Vector:
    """The error at each breakpoint. Like the checker, it starts afresh where the dynamics have magnified too much."""
    size = errors.shape[1]
    fresh = np.eye(size, size + 1)
    state, drift = fresh.copy(), np.zeros((len(errors) + 1, size))
    for piece, (matrix, error) in enumerate(zip(growth, errors, strict=True)):
        state = matrix @ state
        state[:, -1] += error
        drift[piece + 1] = state[:, -1]
        if not abs(state[:, :-1]).max() < MAX_GROWTH:
            state = fresh.copy()
    return drift


def _breach(trajectory: Trajectory, x: Piecewise, sizes: Magnitudes, firsts: Index) -> Vector:
    problem = trajectory.problem
    positions = (1 - np.cos(np.linspace(0, np.pi, 3 * x.terms))) / 2
    times, states, controls = _samples(trajectory, x, positions)
    worst = (excess(states, problem.state_bounds) / sizes.x).max(axis=1)
    if problem.path_bounds.size:
        path = problem.values(times, states, controls, trajectory.k)[2]
        worst = np.maximum(worst, (excess(path, problem.path_bounds) / sizes.path).max(axis=1))
    return np.maximum.reduceat(worst, firsts * positions.size)


def _loss(trajectory: Trajectory) -> Vector:
    """The Hamiltonian's curvature times the square of the control's error, which its breaks at the mesh reveal."""
    mesh, u, multipliers = trajectory.grid, trajectory.u, trajectory.multipliers
    if multipliers is None or mesh.size == 1 or u.terms == 1:
        return np.zeros(mesh.size)
    ends, inner = np.array([0.0, 1.0]), mesh.points[1:-1]
    values, slopes = u.everywhere(ends), u.derivative().everywhere(ends) / mesh.widths[:, None, None]
    breaks = values[1:, 0] - values[:-1, 1]
    widths = np.minimum(mesh.widths[1:], mesh.widths[:-1])[:, None]
    continuous = abs(breaks) < 1e-12 * trajectory.scales.u
    breaks = np.where(continuous, (slopes[1:, 0] - slopes[:-1, 1]) * widths / 4, breaks) / u.terms
    middle = values[:-1, 1].clip(*trajectory.problem.control_bounds)
    states, costates = trajectory.x(inner), multipliers.costates_at(inner)

    def hamiltonian(controls: Vector) -> Vector:
        rates, integrands, _ = trajectory.problem.values(
            inner * trajectory.duration, states, controls, trajectory.k
        )
        return (costates * rates).sum(axis=1) + integrands @ multipliers.integrals

    curvature = np.nan_to_num(
        abs(hamiltonian(middle + breaks) + hamiltonian(middle - breaks) - 2 * hamiltonian(middle))
    )
    curvature[mesh.opens[1:]] = 0.0
    return (np.append(curvature, 0) + np.append(0, curvature)) / 4 * mesh.widths * trajectory.duration


def _bounded(values: Vector) -> Vector:
    return np.nan_to_num(values, nan=HUGE).clip(-HUGE, HUGE)
