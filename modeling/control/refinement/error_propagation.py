"""The error of a trajectory obeys the linearized dynamics, driven by the trajectory's own residual.

That linear equation is solved by collocation of a higher order, which is stable however stiff the model is.
With few states, all pieces of the law are solved at once, each for its transition matrix. With many that are
sparsely coupled, no such matrix is formed: the error is carried from piece to piece.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.numerics.nodes import differentiation, quadrature, radau, radau_and_start
from orbitbench.modeling.control.numerics.stability import GROWTH, find_restarts
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

CHUNK = 2_000_000  # matrix entries that are held at once
HUGE = 1e30  # stands for an error that is infinite or NaN, and can still be compared and squared
ROUNDING = 1e-13  # of the duration

# Sparse factors are quicker from so many states on, if at most this share of their slopes is not zero.
MANY_STATES = 24
SPARSE_SHARE = 0.2
# Random errors at the start show whether a mode grows. Of three, one has more than a tenth along it, in all
# but one case in 2,000.
PROBES = 3
PROBE_SHARE = 0.1


class Propagated(NamedTuple):
    """The errors of a flight. Those of the states are relative to their sizes.

    Attributes:
        local: By piece of the law and node, the error that the piece makes by itself. The last node ends it.
        integrals: Each piece's true shares of the integrals, from the trajectory's own state at its start.
        inherited: What the errors at the pieces' starts add to the integrals.
        final: The error at the end.
        greatest: The greatest that the checker will find.
    """

    local: Vector
    integrals: Vector
    inherited: Vector
    final: Vector
    greatest: float


def propagate_errors(trajectory: Trajectory, sizes: Vector, first: Vector) -> Propagated:
    """Carry the errors through the flight, which restarts where the checker's will.

    Args:
        trajectory: The one that is flown.
        sizes: Those of the states.
        first: The relative error at the start.
    """
    equations = trajectory.problem.equations
    nx = equations.nx
    equation = _ErrorEquation(trajectory, sizes)
    is_sparse = nx >= MANY_STATES and equations.depends[:nx, :nx].mean() <= SPARSE_SHARE
    carry = partial(_carry_piece_by_piece, equation) if is_sparse else _Transitions(equation).carry
    restarts = np.empty(0, int)
    flight = carry(first, restarts)
    if flight.may_be_unstable:
        restarts = _find_restarting_pieces(trajectory)
        flight = carry(first, restarts) if restarts.size else flight
    errors = np.vstack([first, flight.ends])
    jumps = abs(errors[restarts]).sum(axis=0)
    return Propagated(
        local=flight.local,
        integrals=flight.integrals + equation.integrals,
        inherited=flight.inherited,
        final=errors[-1],
        greatest=max(abs(errors).max(), jumps.max()),
    )


def cap(values: Vector) -> Vector:
    """The values within `HUGE`, which also takes the place of NaN."""
    return np.fmax(np.fmin(values, HUGE), -HUGE)


def _find_restarting_pieces(trajectory: Trajectory) -> Index:
    law = trajectory.law
    places = find_restarts(trajectory.problem, trajectory.points, trajectory.mesh)
    pieces = np.unique(np.searchsorted(law.points, trajectory.fractions[places] - ROUNDING))
    return pieces[pieces < law.widths.size]


class _ErrorEquation:
    """d' = slopes d + residuals for the relative error d, by the position in each piece of the law.

    Attributes:
        residuals: By piece, node and state.
        integrals: Each piece's shares of the integrals, along the trajectory itself.
        weights: The nodes' in a quadrature.
    """

    def __init__(self, trajectory: Trajectory, sizes: Vector) -> None:
        law = trajectory.law
        nodes = radau(trajectory.x.terms + 1)
        self._trajectory = trajectory
        self._sizes = sizes
        self._steps = (law.widths * trajectory.duration)[:, None, None]
        self._points = trajectory.sample(law, nodes)
        self.weights = quadrature(radau, nodes.size)
        values = trajectory.problem.values(*self._points, trajectory.k)
        slopes_of_curve = trajectory.x.cut(law.points).derivative().everywhere(nodes)
        self.residuals = cap((self._steps * self._by_piece(values.rates) - slopes_of_curve) / sizes)
        self.integrals = self._steps[:, 0] * (self.weights @ self._by_piece(values.integrands))

    def _by_piece(self, values: Vector) -> Vector:
        count = self.weights.size
        return values.reshape(len(values) // count, count, *values.shape[1:])

    def _sample_slopes(self, pieces: slice) -> Vector:
        count = self.weights.size
        t, x, u = (values[pieces.start * count : pieces.stop * count] for values in self._points)
        return self._by_piece(self._trajectory.problem.state_slopes(t, x, u, self._trajectory.k))

    def slopes(self, pieces: slice) -> tuple[Vector, Vector]:
        """By piece and node, the slopes by d: of its own rates, and of the integrands."""
        sizes = self._sizes
        slopes = finite(self._sample_slopes(pieces)) * sizes * self._steps[pieces, None]
        return slopes[:, :, : sizes.size] / sizes[:, None], slopes[:, :, sizes.size :]

    def sparse_slopes(self, piece: int) -> tuple["_Couplings", Vector]:
        """The same for one piece, with only those slopes of the rates that are not zero."""
        sizes = self._sizes
        (slopes,) = self._sample_slopes(slice(piece, piece + 1))
        step = self._steps[piece].item()
        rows, columns = np.nonzero(slopes[:, : sizes.size].any(axis=0))
        values = finite(slopes[:, rows, columns]) * (step * sizes[columns] / sizes[rows])
        return _Couplings(rows, columns, values), finite(slopes[:, sizes.size :]) * sizes * step


class _Couplings(NamedTuple):
    """The entries of a sparse matrix at each node, with a row of `values` a node."""

    rows: Index
    columns: Index
    values: Vector


class _Flight(NamedTuple):
    """`ends` has the error after each piece, and `integrals` what the local errors add to those."""

    local: Vector
    integrals: Vector
    inherited: Vector
    ends: Vector
    may_be_unstable: bool


class _Transitions:
    """What each piece makes by itself, and then what it makes of an error at its start, on the last axis."""

    def __init__(self, equation: _ErrorEquation) -> None:
        pieces, count, size = equation.residuals.shape
        nq = equation.integrals.shape[1]
        self._local = np.empty((pieces, count, size))
        self._ends = np.empty((pieces, size, 1 + size))
        self._integrals = np.empty((pieces, nq, 1 + size))
        together = max(1, CHUNK // (count * (size + nq)) ** 2)
        for first in range(0, pieces, together):
            part = slice(first, first + together)
            of_rates, of_integrands = equation.slopes(part)
            responses = _respond(of_rates, equation.residuals[part])
            self._local[part] = responses[..., 0]
            self._ends[part] = responses[:, -1]
            self._integrals[part] = np.einsum("s,psij,psjc->pic", equation.weights, of_integrands, responses)

    def carry(self, first: Vector, restarts: Index) -> _Flight:
        """The flight from the error `first`, in which the pieces `restarts` start from none."""
        pieces, size, _ = self._ends.shape
        # A piece maps an error d to its own error plus a matrix times d, which is one matrix on (1, d).
        steps = np.zeros((pieces, 1 + size, 1 + size))
        steps[:, 0, 0] = 1.0
        steps[:, 1:] = self._ends
        steps[0, 1:, 0] += self._ends[0, :, 1:] @ first
        steps[restarts, :, 1:] = 0.0
        products = _multiply_up(steps)
        ends = products[:, 1:, 0]
        starts = np.vstack([first, ends[:-1]])
        starts[restarts] = 0.0
        return _Flight(
            local=self._local,
            integrals=self._integrals[..., 0],
            inherited=np.einsum("pij,pj->i", self._integrals[..., 1:], starts),
            ends=ends,
            may_be_unstable=not abs(products[:, 1:, 1:]).max() < GROWTH / size,
        )


@lru_cache(16)
def _collocation(count: int, size: int) -> tuple[Vector, Vector]:
    """Radau collocation for `size` states: the matrices on the values at the nodes, and at the start."""
    rule = differentiation(radau_and_start, count + 1)[1:]
    return np.kron(rule[:, 1:], np.eye(size)).astype(float), np.kron(-rule[:, :1], np.eye(size)).astype(float)


def _respond(slopes: Vector, residuals: Vector) -> Vector:
    """In each piece, solves d' = slopes d + residuals from 0, and d' = slopes d from the identity."""
    pieces, count, size = residuals.shape
    slope, start = _collocation(count, size)
    matrix = np.tile(slope, (pieces, 1, 1))
    diagonal = np.arange(count)
    matrix.reshape(pieces, count, size, count, size)[:, diagonal, :, diagonal] -= slopes.swapaxes(0, 1)
    right = np.empty((pieces, count * size, 1 + size))
    right[..., 0] = residuals.reshape(pieces, -1)
    right[..., 1:] = start
    try:
        return np.linalg.solve(matrix, right).astype(float).reshape(pieces, count, size, 1 + size)
    except np.linalg.LinAlgError:
        return np.full((pieces, count, size, 1 + size), HUGE)


def _multiply_up(steps: Vector) -> Vector:
    """Each matrix times all before it, by doubling."""
    products = steps.copy()
    reach = 1
    while reach < len(steps):
        products[reach:] = products[reach:] @ products[:-reach]
        reach *= 2
    return products


def _carry_piece_by_piece(equation: _ErrorEquation, first: Vector, restarts: Index) -> _Flight:
    """As `_Transitions.carry`, in time and memory in proportion to the states."""
    pieces, count, size = equation.residuals.shape
    on_start = -differentiation(radau_and_start, count + 1)[1:, 0]
    local = np.empty((pieces, count, size))
    ends = np.empty((pieces, size))
    integrals = np.empty((pieces, equation.integrals.shape[1], 2))
    error = first
    probes = np.random.default_rng(0).standard_normal((size, PROBES))
    may_be_unstable = False
    for piece in range(pieces):
        # The columns are the piece's own error, the one that it inherits, and the probes.
        starts = np.column_stack([np.zeros(size), np.zeros(size) if piece in restarts else error, probes])
        right = np.multiply.outer(on_start, starts)
        right[..., 0] = equation.residuals[piece]
        couplings, of_integrands = equation.sparse_slopes(piece)
        responses = _respond_sparsely(couplings, right)
        local[piece] = responses[..., 0]
        integrals[piece] = np.einsum("s,sij,sjc->ic", equation.weights, of_integrands, responses[..., :2])
        error = ends[piece] = responses[-1, :, 0] + responses[-1, :, 1]
        probes = responses[-1, :, 2:]
        may_be_unstable |= not np.linalg.norm(probes, axis=0).max() < PROBE_SHARE * GROWTH
    return _Flight(local, integrals[..., 0], integrals[..., 1].sum(axis=0), ends, may_be_unstable)


def _respond_sparsely(couplings: _Couplings, right: Vector) -> Vector:
    """Solves one piece's collocation equations for right-hand sides by node, state and column."""
    from scipy.sparse import csc_array  # slow to import
    from scipy.sparse.linalg import splu

    count, size, _ = right.shape
    places = np.arange(count * size).reshape(count, size)
    rule = differentiation(radau_and_start, count + 1)[1:, 1:]
    in_time = np.broadcast_arrays(rule[..., None], places[:, None], places[None])
    in_space = -couplings.values, places[:, couplings.rows], places[:, couplings.columns]
    values, rows, columns = map(np.append, in_time, in_space)
    try:
        factors = splu(csc_array((values, (rows, columns))))
    except RuntimeError:  # it is singular
        return np.full(right.shape, HUGE)
    return factors.solve(right.reshape(places.size, -1)).reshape(right.shape)
