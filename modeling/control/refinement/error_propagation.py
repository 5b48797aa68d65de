"""The error of a trajectory obeys the linearized dynamics, driven by the trajectory's own residual.

That linear equation is solved by collocation of a higher order, which is stable however stiff the model is.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.numerics.nodes import differentiation, quadrature, radau, radau_and_start
from orbitbench.modeling.control.numerics.stability import GROWTH, find_restarts
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

CHUNK = 2_000_000  # matrix entries that are held at once
HUGE = 1e30  # stands for an error that is infinite or NaN, and can still be compared and squared
ROUNDING = 1e-13  # of the duration


class Response(NamedTuple):
    """What each piece of a law does when it is flown from the trajectory's own state. States are scaled.

    Attributes:
        errors: Of the states at some nodes, the last of which ends the piece.
        growth: The matrix from an error at the piece's start to that at its end.
        integrals: The piece's true shares of the integrals.
        integral_slopes: Their derivatives by an error at its start.
    """

    errors: Vector
    growth: Vector
    integrals: Vector
    integral_slopes: Vector


def respond_to_residuals(trajectory: Trajectory, sizes: Vector) -> Response:
    """Solve the error's equation in each piece of the law, for states of these sizes."""
    problem = trajectory.problem
    equations = trajectory.problem.equations
    law = trajectory.law
    nodes = radau(trajectory.x.terms + 1)
    weights = quadrature(radau, nodes.size)
    steps = (law.widths * trajectory.duration)[:, None, None]
    t, x, u = trajectory.sample(law, nodes)
    rates, integrands, _ = (_by_piece(values, nodes) for values in problem.values(t, x, u, trajectory.k))
    residuals = (steps * rates - trajectory.x.cut(law.points).derivative().everywhere(nodes)) / sizes
    # The last axis holds what a piece makes by itself, and then what it makes of an error at its start.
    responses = np.empty((*residuals.shape, 1 + equations.nx))
    integrals = np.empty((len(steps), equations.nq, 1 + equations.nx))
    together = max(1, CHUNK // (nodes.size * (equations.nx + equations.nq)) ** 2)
    for first in range(0, len(steps), together):
        part = slice(first, first + together)
        rows = slice(first * nodes.size, (first + together) * nodes.size)
        slopes = problem.state_slopes(t[rows], x[rows], u[rows], trajectory.k)
        slopes = finite(_by_piece(slopes, nodes)) * sizes * steps[part, None]
        responses[part] = _respond(slopes[:, :, : equations.nx] / sizes[:, None], residuals[part])
        integrals[part] = np.einsum(
            "s,psij,psjc->pic", weights, slopes[:, :, equations.nx :], responses[part]
        )
    integrals[..., 0] += steps[:, 0] * (weights @ integrands)
    return Response(
        errors=responses[..., 0],
        growth=responses[:, -1, :, 1:],
        integrals=integrals[..., 0],
        integral_slopes=integrals[..., 1:],
    )


@lru_cache(16)
def _collocation(count: int, size: int) -> tuple[Vector, Vector]:
    """Radau collocation for `size` states: the matrices on the values at the nodes, and at the start."""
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
    right[..., 0] = cap(residuals).reshape(pieces, -1)
    right[..., 1:] = start
    try:
        return np.linalg.solve(matrix, right).astype(float).reshape(pieces, count, size, 1 + size)
    except np.linalg.LinAlgError:
        return np.full((pieces, count, size, 1 + size), HUGE)


def accumulate(trajectory: Trajectory, growth: Vector, errors: Vector, first: Vector) -> tuple[Vector, float]:
    """Carry the errors of the pieces through the flight, which restarts where the checker's will.

    Args:
        trajectory: The one that is flown.
        growth: For each piece, the matrix from an error at its start to that at its end.
        errors: For each piece, the error that it makes by itself.
        first: The error at the start.

    Returns:
        The error at the start of each piece and at the end, and the greatest that the checker will find.
    """
    size = errors.shape[1]
    # A piece maps an error d to growth d + errors, which is one matrix on (d, 1).
    steps = np.zeros((len(errors), size + 1, size + 1))
    steps[:, :size, :size] = growth
    steps[:, :size, size] = errors
    steps[:, size, size] = 1.0
    steps[0, :size, size] += growth[0] @ first
    states = _products(steps)
    fresh = np.empty(0, int)
    is_stable = abs(states[:, :size, :size]).max() < GROWTH / size
    if not is_stable:
        places = find_restarts(trajectory.problem, trajectory.points, trajectory.mesh)
        fresh = np.unique(np.searchsorted(trajectory.law.points, trajectory.fractions[places] - ROUNDING))
        fresh = fresh[fresh < len(steps)]
        steps[fresh, :, :size] = 0.0
        states = _products(steps)
    ends = states[:, :size, size]
    starts = np.vstack([first, ends])
    jumps = abs(starts[fresh]).sum(axis=0)
    starts[fresh] = 0.0
    return starts, max(abs(first).max(), abs(ends).max(), jumps.max())


def _products(steps: Vector) -> Vector:
    """Each matrix times all before it, by doubling."""
    products = steps.copy()
    reach = 1
    while reach < len(steps):
        products[reach:] = products[reach:] @ products[:-reach]
        reach *= 2
    return products


def cap(values: Vector) -> Vector:
    """The values within `HUGE`, which also takes the place of NaN."""
    return np.fmax(np.fmin(values, HUGE), -HUGE)
