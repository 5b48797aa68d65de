"""The error of a trajectory obeys the linearized dynamics, driven by the trajectory's own residual.

That linear equation is solved by collocation of a higher order, which is stable however stiff the model is.
"""

from functools import lru_cache

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.numerics.nodes import (
    differentiation,
    quadrature,
    radau,
    radau_and_start,
)
from orbitbench.modeling.control.numerics.stability import GROWTH, restarts
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

CHUNK = 2_000_000  # matrix entries that are held at once
HUGE = 1e30


def respond_to_residuals(trajectory: Trajectory, sizes: Vector) -> tuple[Vector, Vector]:
    """For each piece of the law, the error of the scaled states at some nodes, and its true integrals.

    The last axis holds what the piece makes by itself, and then what it makes of an error at its start.
    """
    problem, e, law = trajectory.problem, trajectory.problem.equations, trajectory.law
    nodes = radau(trajectory.x.terms + 1)
    weights, steps = quadrature(radau, nodes.size), (law.widths * trajectory.duration)[:, None, None]
    t, x, u = trajectory.sampled(law, nodes)
    rates, integrands, _ = (_by_piece(values, nodes) for values in problem.values(t, x, u, trajectory.k))
    residuals = (steps * rates - trajectory.x.cut(law.points).derivative().everywhere(nodes)) / sizes
    responses = np.empty((*residuals.shape, 1 + e.nx))
    integrals = np.empty((len(steps), e.nq, 1 + e.nx))
    together = max(1, CHUNK // (nodes.size * (e.nx + e.nu + 4)) ** 2)
    for first in range(0, len(steps), together):
        part, rows = (
            slice(first, first + together),
            slice(first * nodes.size, (first + together) * nodes.size),
        )
        slopes = problem.slopes(t[rows], x[rows], u[rows], trajectory.k)[:, : e.nx + e.nq, : e.nx]
        slopes = finite(_by_piece(slopes, nodes)) * sizes * steps[part, None]
        responses[part] = _respond(slopes[:, :, : e.nx] / sizes[:, None], residuals[part])
        integrals[part] = np.einsum("s,psij,psjc->pic", weights, slopes[:, :, e.nx :], responses[part])
    integrals[..., 0] += steps[:, 0] * (weights @ integrands)
    return responses, integrals


@lru_cache(16)
def _collocation(count: int, size: int) -> tuple[Vector, Vector]:
    rule = differentiation(radau_and_start, count + 1)[1:]
    return np.kron(rule[:, 1:], np.eye(size)).astype(float), np.kron(-rule[:, :1], np.eye(size)).astype(float)


def _by_piece(values: Vector, positions: Vector) -> Vector:
    return values.reshape(len(values) // positions.size, positions.size, *values.shape[1:])


def _respond(slopes: Vector, residuals: Vector) -> Vector:
    """In each piece, solves d' = slopes d + residuals from 0, and d' = slopes d from the identity."""
    pieces, count, size = residuals.shape
    slope, start = _collocation(count, size)
    matrix = np.tile(slope, (pieces, 1, 1))
    diagonal = np.arange(count)
    matrix.reshape(pieces, count, size, count, size)[:, diagonal, :, diagonal] -= slopes.swapaxes(0, 1)
    right = np.empty((pieces, count * size, 1 + size))
    right[..., 0], right[..., 1:] = bounded(residuals).reshape(pieces, -1), start
    try:
        return np.linalg.solve(matrix, right).astype(float).reshape(pieces, count, size, 1 + size)
    except np.linalg.LinAlgError:
        return np.full((pieces, count, size, 1 + size), HUGE)


def accumulate(trajectory: Trajectory, growth: Vector, errors: Vector) -> tuple[Vector, float]:
    """The error at the start of each piece, and the greatest that the checker will find."""
    size = errors.shape[1]
    steps = np.zeros((len(errors), size + 1, size + 1))
    steps[:, :size, :size], steps[:, :size, size], steps[:, size, size] = growth, errors, 1.0
    states, fresh = _products(steps), np.empty(0, int)
    if not abs(states[:, :size, :size]).max() < GROWTH / size:
        places = restarts(trajectory.problem, trajectory.points, trajectory.mesh)
        fresh = np.unique(np.searchsorted(trajectory.law.points, trajectory.fractions[places] - 1e-13))
        fresh = fresh[fresh < len(steps)]
        steps[fresh, :, :size] = 0.0
        states = _products(steps)
    ends = states[:, :size, size]
    starts = np.vstack([np.zeros(size), ends[:-1]])
    jumps = abs(starts[fresh]).sum(axis=0)
    starts[fresh] = 0.0
    return starts, max(abs(ends).max(), jumps.max())


def _products(steps: Vector) -> Vector:
    """Each matrix times all before it, by doubling."""
    products, reach = steps.copy(), 1
    while reach < len(steps):
        products[reach:] = products[reach:] @ products[:-reach]
        reach *= 2
    return products


def bounded(values: Vector) -> Vector:
    return np.fmax(np.fmin(values, HUGE), -HUGE)
