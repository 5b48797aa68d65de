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


class ArcModel:
    """An arc's equations and their derivatives. It holds no numbers, so the runs of a sweep may share it.

    Args:
        symbols: What the outputs may hold.
        outputs: The rates, then the integrands, then the path constraints.

    Attributes:
        running: The entries of k that the outputs hold.
        is_steered: Whether each output holds a control.
        values: The outputs, as a function of the symbols. Of k it takes only the running entries.
        slopes: Their Jacobian by the states, the controls, the running constants and the time.
        curvatures: With weights as a further argument, the weighted sum's Hessian by each of the first three.
        is_continuous: Whether no output holds a comparison or a rounding.
        is_quadratic: Whether every output is a polynomial in the controls, of degree 2 at most.
    """

    def __init__(self, symbols: Symbols, outputs: ca.SX) -> None:
        t, x, u, k, _ = symbols
        self._outputs = outputs
        self.running = np.flatnonzero(ca.which_depends(outputs, k, 1, False))
        symbols = self._symbols = symbols._replace(k=k[self.running.tolist(), 0])
        groups = [x, u, symbols.k]
        jacobian = ca.jacobian(outputs, ca.vertcat(*groups, t))
        self._by_controls = jacobian[:, x.numel() : x.numel() + u.numel()]
        self.is_steered: Mask = np.any(pattern(self._by_controls), axis=1)

        weights = ca.SX.sym("weights", outputs.numel())
        hessians = [_hessian(ca.dot(weights, outputs), group) for group in groups]
        self.values = Batch(list(symbols), outputs)
        self.slopes = Batch(list(symbols), jacobian)
        self.curvatures = Batch([*symbols, weights], ca.vertcat(*map(ca.vec, hessians)))

        self.is_continuous = bool(outputs.is_smooth())
        is_smooth = self.is_continuous and self._by_controls.is_smooth()
        self.is_quadratic = is_smooth and not ca.depends_on(hessians[1], u)

    @cached_property
    def steering(self) -> Batch:
        """The outputs in a first column, and their Jacobian by the controls in the others."""
        return Batch(list(self._symbols), ca.horzcat(self._outputs, self._by_controls))


@dataclass(frozen=True, eq=False)
class Arc:
    """A flight under one set of equations. Bounds have two rows, lower and upper.

    Attributes:
        samples: The flight, densely and in order. Each breakpoint of the controls comes twice, once a side.
        controls_at: The controls at any times, a row a time.
        terms: The most coefficients that a control has between two breakpoints.
        duration: Where the arc's duration lies in k; likewise `initial`, `final` and `integrals`.
        control_sizes: The magnitudes of the controls; likewise `path_sizes`.
        name: For messages, if there are several arcs.
    """

    model: ArcModel
    parameters: Vector
    samples: Points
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
        return self.evaluate(self.model.values, points)[..., 0]

    def output_scales(self, sizes: Vector) -> Vector:
        """The factors that free the outputs of units, if the constants have these magnitudes."""
        motion = sizes[np.append(self.final, self.integrals)]
        return np.append(self.samples.k[self.duration] / motion, 1 / self.path_sizes)


class EndModel:
    """The cost, which is minimized, followed by the end conditions, as functions of k and the parameters.

    Attributes:
        values: Their values.
        expansion: Their values in a first column, and their Jacobian by k in the others.
        curvature: With weights as a further argument, the weighted sum's Hessian by k.
    """

    def __init__(self, k: ca.SX, p: ca.SX, goals: ca.SX) -> None:
        weights = ca.SX.sym("weights", goals.numel())
        self.values = Batch([k, p], goals)
        self.expansion = Batch([k, p], ca.horzcat(goals, ca.jacobian(goals, k)))
        self.curvature = Batch([k, p, weights], _hessian(ca.dot(weights, goals), k))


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
    return Points(points.t[places], points.x[places], points.u[places], points.k)


def _hessian(scalar: ca.SX, symbols: ca.SX) -> ca.SX:
    return ca.hessian(scalar, symbols)[0] if symbols.numel() else ca.SX(0, 0)
