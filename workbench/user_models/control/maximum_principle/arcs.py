"""What the test is given: flown arcs, and end conditions on one vector of constants that they all share.

The constants k hold every arc's duration, end states and integrals, and any static variables. A link or a
jump between two arcs is an end condition like any other. An algebraic variable is a control under an
equation along the path.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.problem import Index, Mask, Points, pattern
from orbitbench.modeling.expressions.triplets import Triplets, sum_by
from orbitbench.modeling.program import Vector


class UndecidedError(Exception):
    """The principle cannot be tested on this flight. The text says why, as a clause."""


class Symbols(NamedTuple):
    """An arc's own time from 0, its states and controls, the constants and the parameters."""

    t: ca.SX
    x: ca.SX
    u: ca.SX
    k: ca.SX
    p: ca.SX


class Slopes(NamedTuple):
    """The Jacobian of an arc's outputs, with a row a point.

    Attributes:
        states: The entries by the states, which lie at the model's `state_rows` and `state_columns`.
        others: The whole matrix by the controls, the running constants and the time.
    """

    states: Vector
    others: Vector


class _Nonzeros:
    """A sparse matrix as the column of its entries, and the row and the column of each."""

    def __init__(self, matrix: ca.SX) -> None:
        self.entries = ca.vec(matrix.nz[:])
        self.shape = matrix.shape
        self.rows, self.columns = np.array(matrix.sparsity().get_triplet(), np.intp)

    def fill(self, values: Vector) -> Triplets:
        return Triplets(self.rows, self.columns, values, self.shape)


class ArcModel:
    """An arc's equations and their derivatives. It holds no numbers, so the runs of a sweep may share it.

    Args:
        symbols: What the outputs may hold.
        outputs: The rates, then the integrands, then the path constraints.
        places: Where the symbols' constants lie in k.

    Attributes:
        running: The entries of k that the outputs hold.
        is_steered: Whether each output holds a control.
        values: The outputs, as a function of the symbols. Of k it takes only the running entries.
        slopes: Likewise the nonzeros of their Jacobian, which `Arc.slopes` sorts out.
        state_rows: The row of each nonzero by a state, which is its output; likewise `state_columns`.
        other_rows: The same of each other nonzero; likewise `other_columns`, counted from the first control.
        control_curvature: With weights as a further argument, the weighted sum's Hessian by the controls.
        is_continuous: Whether no output holds a comparison or a rounding.
        is_quadratic: Whether every output is a polynomial in the controls, of degree 2 at most.
    """

    def __init__(self, symbols: Symbols, outputs: ca.SX, places: Index) -> None:
        t, x, u, k = symbols.t, symbols.x, symbols.u, symbols.k
        nx, nu = x.numel(), u.numel()
        self._outputs = outputs
        self.output_count = outputs.numel()
        is_running = np.array(ca.which_depends(outputs, k, 1, False), bool)
        self.running = places[is_running]
        self._symbols = symbols._replace(k=k[np.flatnonzero(is_running).tolist(), 0])
        self.values = Batch(list(self._symbols), outputs)

        jacobian = ca.jacobian(outputs, ca.vertcat(x, u, self._symbols.k, t))
        nonzeros = _Nonzeros(jacobian)
        self.slopes = Batch(list(self._symbols), nonzeros.entries)
        is_by_state = nonzeros.columns < nx
        self.state_rows = nonzeros.rows[is_by_state]
        self.state_columns = nonzeros.columns[is_by_state]
        self.other_rows = nonzeros.rows[~is_by_state]
        self.other_columns = nonzeros.columns[~is_by_state] - nx
        self._by_controls = jacobian[:, nx : nx + nu]
        self._steerings: dict[tuple[int, ...], Batch] = {}
        self.is_steered: Mask = np.any(pattern(self._by_controls), axis=1)

        self._weights = ca.SX.sym("weights", outputs.numel())
        self._weighted_sum = ca.dot(self._weights, outputs)
        by_controls = _hessian(self._weighted_sum, u)
        self.control_curvature = Batch([*self._symbols, self._weights], by_controls)

        self.is_continuous = bool(outputs.is_smooth())
        is_smooth = self.is_continuous and self._by_controls.is_smooth()
        self.is_quadratic = is_smooth and not ca.depends_on(by_controls, u)

    @cached_property
    def state_curvature(self) -> Batch:
        """Like `control_curvature`, by the states."""
        return Batch([*self._symbols, self._weights], _hessian(self._weighted_sum, self._symbols.x))

    @cached_property
    def constant_curvature(self) -> Batch:
        """Like `control_curvature`, by the running constants."""
        return Batch([*self._symbols, self._weights], _hessian(self._weighted_sum, self._symbols.k))

    def steering(self, outputs: Index) -> Batch:
        """These outputs in a first column, and their Jacobian by the controls in the others."""
        rows = tuple(outputs.tolist())
        if rows not in self._steerings:
            table = ca.horzcat(self._outputs, self._by_controls)[list(rows), :]
            self._steerings[rows] = Batch(list(self._symbols), table)
        return self._steerings[rows]


@dataclass(frozen=True, eq=False)
class Arc:
    """A flight under one set of equations. Bounds have two rows, lower and upper.

    Attributes:
        samples: The flight, densely and in order. Each breakpoint of the controls comes twice, once a side.
        outputs: The model's outputs at the samples.
        controls_at: The controls at any times, a row a time.
        terms: The most coefficients that a control has between two breakpoints.
        duration: Where the arc's duration lies in k; likewise `initial`, `final` and `integrals`.
        control_sizes: The magnitudes of the controls; likewise `path_sizes`.
        name: For messages, if there are several arcs.
    """

    model: ArcModel
    parameters: Vector
    samples: Points
    outputs: Vector
    controls_at: Callable[[Vector], Vector]
    terms: int
    duration: int
    initial: Index
    final: Index
    integrals: Index
    state_bounds: Vector
    control_bounds: Vector
    path_bounds: Vector
    control_sizes: Vector
    path_sizes: Vector
    name: str = ""

    def evaluate(self, function: Batch, points: Points, *more: Vector) -> Vector:
        """One of the model's functions at each point."""
        running = points.k[..., self.model.running]
        return function(points.t[:, None], points.x, points.u, running, self.parameters, *more)

    def values(self, points: Points) -> Vector:
        """The rates, the integrands and the path constraints, with a row a point."""
        return self.evaluate(self.model.values, points)[..., 0]

    def slopes(self, points: Points) -> Slopes:
        """The Jacobian of those outputs at each point."""
        model = self.model
        nonzeros = self.evaluate(model.slopes, points)[..., 0]
        count = model.state_rows.size
        width = points.u.shape[1] + model.running.size + 1
        others = np.zeros((len(nonzeros), model.output_count, width))
        others[:, model.other_rows, model.other_columns] = nonzeros[:, count:]
        return Slopes(nonzeros[:, :count], others)

    def multiply_slopes(self, state_slopes: Vector, moves: Vector) -> Vector:
        """At each point, the change of the outputs under a move of the states, by `Slopes.states`."""
        model = self.model
        count, outputs = len(moves), model.output_count
        rows = outputs * np.arange(count)[:, None] + model.state_rows
        terms = state_slopes * moves[:, model.state_columns]
        return sum_by(rows.ravel(), terms.ravel(), count * outputs).reshape(count, outputs)

    def output_scales(self, sizes: Vector) -> Vector:
        """The factors that free the outputs of units, if the constants have these magnitudes."""
        motion = sizes[np.append(self.final, self.integrals)]
        return np.append(self.samples.k[self.duration] / motion, 1 / self.path_sizes)


class EndModel:
    """The goals as functions of k and the parameters: the cost, which is minimized, then the end conditions.

    Attributes:
        held: The entries of k that the goals hold.
    """

    def __init__(self, k: ca.SX, p: ca.SX, goals: ca.SX) -> None:
        self._k, self._p, self._goals = k, p, goals
        self._count = goals.numel()
        self._jacobian = _Nonzeros(ca.jacobian(goals, k))
        self._expansion = Batch([k, p], ca.vertcat(goals, self._jacobian.entries))
        self.held = self._jacobian.columns

    def values(self, k: Vector, parameters: Vector) -> Vector:
        """The goals, with a row for each row of k."""
        return self._expansion(k, parameters)[:, : self._count, 0]

    def expand(self, k: Vector, parameters: Vector) -> tuple[Vector, Triplets]:
        """The goals, and their Jacobian by k."""
        table = self._expansion(k, parameters)[0, :, 0]
        return table[: self._count], self._jacobian.fill(table[self._count :])

    def curvature(self, k: Vector, parameters: Vector, weights: Vector) -> Triplets:
        """The Hessian by k of the goals' sum with these weights."""
        nonzeros, function = self._curvature
        return nonzeros.fill(function(k, parameters, weights).ravel())

    @cached_property
    def _curvature(self) -> tuple[_Nonzeros, Batch]:
        weights = ca.SX.sym("weights", self._count)
        nonzeros = _Nonzeros(_hessian(ca.dot(weights, self._goals), self._k))
        return nonzeros, Batch([self._k, self._p, weights], nonzeros.entries)


@dataclass(frozen=True, eq=False)
class Ends:
    """What ties the arcs together.

    Attributes:
        k: The constants, as they were flown.
        bounds: Of the constants. They are equal for one that is given, such as an initial state.
        sizes: The magnitudes of the constants.
        names: Of the constants, for messages.
        condition_bounds: Of the end conditions; likewise `condition_sizes`.
    """

    model: EndModel
    parameters: Vector
    k: Vector
    bounds: Vector
    sizes: Vector
    names: Sequence[str]
    condition_bounds: Vector
    condition_sizes: Vector


def select(points: Points, places: Index) -> Points:
    """The points at these places."""
    return Points(points.t[places], points.x[places], points.u[places], points.k)


def _hessian(scalar: ca.SX, symbols: ca.SX) -> ca.SX:
    return ca.hessian(scalar, symbols)[0] if symbols.numel() else ca.SX(0, 0)
