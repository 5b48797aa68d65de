"""An optimal control problem in one standard form: its equations, and the numbers of one run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.declaring.symbols import Shape, slices
from orbitbench.modeling.program import Vector

GUESS_SAMPLES = 201
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Points = tuple[Vector, Vector, Vector, Vector]  # times, states and controls, a row a point; then k


@dataclass(frozen=True, eq=False)
class Equations:
    """Optimize `objective`(k) with x' = `rates`, and with `path`(t, x, u, k) and `ends`(k) within bounds.

    The constants k are, in order: the duration, the variables, x and u at the start, x and u at the end,
    and the integrals of `integrands`. `limits` has a row for each state, control and variable: its bounds,
    then its initial and final values. Everything may hold the parameters p. The mappings give the shapes of
    the named parts, in order. The runs of a sweep share one of these, and what is built from it in `cache`.
    """

    name: str
    states: Mapping[str, Shape]
    controls: Mapping[str, Shape]
    variables: Mapping[str, Shape]
    parameters: Mapping[str, Shape]
    path_constraints: Mapping[str, Shape]
    end_constraints: Mapping[str, Shape]
    t: ca.SX
    x: ca.SX
    u: ca.SX
    k: ca.SX
    p: ca.SX
    rates: ca.SX
    integrands: ca.SX
    path: ca.SX
    ends: ca.SX
    limits: ca.SX
    objective: ca.SX
    maximize: bool
    sized_by: Mapping[int, int] = field(default_factory=dict)  # of each direction, the control that scales it
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def nx(self) -> int:
        return int(self.x.numel())

    @cached_property
    def nu(self) -> int:
        return int(self.u.numel())

    @cached_property
    def nq(self) -> int:
        return int(self.integrands.numel())

    @cached_property
    def parts(self) -> dict[str, slice]:
        """Where each part of k lies. `chosen` is the duration and the variables."""
        chosen = 1 + sum(map(prod, self.variables.values()))
        sizes = {"chosen": chosen, "x0": self.nx, "u0": self.nu, "xf": self.nx, "uf": self.nu, "q": self.nq}
        return slices(sizes.items())

    @cached_property
    def signature(self) -> tuple[Any, ...]:
        """Equal for two models whose x, u and k have the same parts, so that either can start the other."""
        groups = self.states, self.controls, self.variables
        return self.nq, *(tuple(shapes.items()) for shapes in groups)

    @cached_property
    def pointwise(self) -> ca.SX:
        return ca.vertcat(self.rates, self.integrands, self.path)

    @cached_property
    def point_slopes(self) -> ca.SX:
        return ca.jacobian(self.pointwise, ca.vertcat(self.x, self.u, self.k))

    @cached_property
    def depends(self) -> Mask:
        """Whether each row of `pointwise` holds each entry of (x, u, k)."""
        return pattern(self.point_slopes)

    @cached_property
    def path_controls(self) -> Mask:
        """Whether each path constraint holds each control."""
        return self.depends[self.nx + self.nq :, self.nx : self.nx + self.nu]

    @cached_property
    def goals(self) -> ca.SX:
        return ca.vertcat(self.objective, self.ends)

    @cached_property
    def goal_slopes(self) -> ca.SX:
        return ca.jacobian(self.goals, self.k)

    @cached_property
    def _batches(self) -> tuple[Batch, ...]:
        point = [self.t, self.x, self.u, self.k, self.p]
        return (
            Batch(point, self.pointwise),
            Batch(point, self.point_slopes),
            Batch([self.k, self.p], ca.horzcat(self.goals, self.goal_slopes)),
        )


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """Equations with numbers. Bounds have two rows, lower and upper; NaN is a free end, or no guess.

    The guesses of states and controls have one row for each of `GUESS_SAMPLES` even times.
    """

    equations: Equations
    parameters: Vector
    initial: Vector
    final: Vector
    state_bounds: Vector
    control_bounds: Vector
    chosen_bounds: Vector
    path_bounds: Vector
    end_bounds: Vector
    state_guess: Vector
    control_guess: Vector
    chosen_guess: Vector

    def values(self, t: Vector, x: Vector, u: Vector, k: Vector) -> list[Vector]:
        """The rates, the integrands and the path constraints, with one row a time."""
        e = self.equations
        values = e._batches[0](t[:, None], x, u, k, self.parameters)[..., 0]
        return [values[:, : e.nx], values[:, e.nx : e.nx + e.nq], values[:, e.nx + e.nq :]]

    def slopes(self, t: Vector, x: Vector, u: Vector, k: Vector) -> Vector:
        """At each time, the Jacobian of those three by (x, u, k)."""
        return self.equations._batches[1](t[:, None], x, u, k, self.parameters)

    def goals(self, k: Vector) -> tuple[Vector, Vector]:
        """The objective followed by the end constraints, and their Jacobian by k."""
        table = self.equations._batches[2](k, self.parameters)[0]
        return table[:, 0], table[:, 1:]


def pattern(matrix: ca.SX) -> Mask:
    """Where a matrix is not zero by its structure."""
    filled = np.zeros(matrix.numel(), bool)
    filled[matrix.sparsity().find()] = True
    return filled.reshape(matrix.shape, order="F")


def places(shapes: Mapping[str, Shape]) -> dict[str, slice]:
    """Where each named part lies when they are laid end to end."""
    return slices((name, prod(shape)) for name, shape in shapes.items())


def split(shapes: Mapping[str, Shape], values: Vector) -> dict[str, Vector]:
    """The last axis of `values` as named parts, each in its own shape."""
    return {
        name: values[..., place].reshape(values.shape[:-1] + shapes[name], order="F")
        for name, place in places(shapes).items()
    }
