"""Programs whose rows are A y + sum of B F(P y), where each F is one small function at many sites.

The derivatives are those of the small functions, placed by the constant sparse matrices. So building takes
time in proportion to the number of sites, even where one unknown, such as the duration, enters them all.
"""

from collections.abc import Mapping
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.problem import Index, Mask, pattern
from orbitbench.modeling.control.transcription.entries import Entries
from orbitbench.modeling.declaring.symbols import column, slices
from orbitbench.modeling.program import Vector

MOST_SHARED = 20_000


def _shared(expression: ca.SX) -> ca.SX:
    """With equal parts computed once, unless finding them would take longer than it saves."""
    return ca.cse(expression) if 200 < ca.n_nodes(expression) < MOST_SHARED else expression


class Block:
    """One small function of named columns, with its derivatives. They are built once for a model."""

    def __init__(self, inputs: Mapping[str, ca.SX], p: ca.SX, outputs: Mapping[str, ca.SX]) -> None:
        self.inputs = slices((name, part.numel()) for name, part in inputs.items())
        self.outputs = slices((name, part.numel()) for name, part in outputs.items())
        self._s, self._p, self._r = column(inputs.values()), p, _shared(ca.densify(column(outputs.values())))
        self.width, self.height = int(self._s.numel()), int(self._r.numel())
        self._weights = ca.SX.sym("weights", self.height)
        self._gradient = ca.densify(ca.gradient(ca.dot(self._weights, self._r), self._s))
        self._parts: dict[tuple[int, ...], ca.Function] = {}
        jacobian = _shared(ca.jacobian(self._r, self._s))
        self.depends = pattern(jacobian)
        self.value = ca.Function("value", [self._s, p], [self._r])
        self.jacobian = ca.Function("jacobian", [self._s, p], [jacobian])

    @cached_property
    def values(self) -> Batch:
        return Batch([self._s, self._p], self._r)

    @cached_property
    def gradients(self) -> Batch:
        """Of a weighted sum of the outputs."""
        return Batch([self._s, self._p, self._weights], self._gradient)

    @cached_property
    def hessian(self) -> ca.Function:
        hessian = _shared(ca.jacobian(self._gradient, self._s, {"symmetric": True}))
        return ca.Function("hessian", [self._s, self._p, self._weights], [hessian])

    def weighted(self, outputs: tuple[int, ...]) -> ca.Function:
        """A weighted sum of only these outputs, and its gradient."""
        if outputs not in self._parts:
            weights = ca.SX.sym("weights", len(outputs))
            total, arguments = ca.dot(weights, self._r[list(outputs), 0]), [self._s, self._p, weights]
            gradient = ca.densify(ca.gradient(total, self._s))
            self._parts[outputs] = ca.Function("weighted", arguments, [total, gradient])
        return self._parts[outputs]


class Sites:
    """A block at `count` sites: `gather` is P, from y to their inputs, and `scatter` is B."""

    def __init__(self, block: Block, count: int) -> None:
        self.block, self.count = block, count
        self.gather, self.scatter = Entries(), Entries()
        self._inputs = np.arange(count * block.width).reshape(count, block.width)
        self._outputs = np.arange(count * block.height).reshape(count, block.height)

    def input(self, name: str) -> Index:
        """The rows of P for one of the block's inputs, with one line a site."""
        return self._inputs[:, self.block.inputs[name]]

    def output(self, name: str) -> Index:
        """The columns of B for one of the block's outputs, with one line a site."""
        return self._outputs[:, self.block.outputs[name]]

    def inputs(self, y: Vector) -> Vector:
        return self.gather.times(y, self._inputs.size).reshape(self._inputs.shape)

    def values(self, y: Vector, p: Vector) -> Vector:
        return self.block.values(self.inputs(y), p).ravel()

    def weights(self, row_weights: Vector) -> Vector:
        """How much each output counts in a weighted sum of the rows."""
        return self.scatter.transposed_times(row_weights, self._outputs.size)

    def gradient(self, y: Vector, p: Vector, row_weights: Vector) -> Vector:
        """The gradient by y of these sites' share in a weighted sum of the rows."""
        slopes = self.block.gradients(self.inputs(y), p, self.weights(row_weights).reshape(self.count, -1))
        return self.gather.transposed_times(slopes.ravel(), y.size)

    def moving(self, free: Mask) -> Mask:
        """The outputs that depend on a free unknown."""
        inputs = self.gather.reaches(free, self._inputs.size).reshape(self._inputs.shape)
        return (inputs @ self.block.depends.T).ravel()


class Table:
    """Numbered things with bounds and typical sizes: the entries of y, or the rows of a program."""

    def __init__(self) -> None:
        self.size = 0
        self._parts: list[Vector] = []

    def add(self, shape: tuple[int, ...], *lower_upper_typical: ArrayLike) -> Index:
        """Returns the numbers of the new ones, in the given shape."""
        part = np.empty((3, *shape))
        part[0], part[1], part[2] = lower_upper_typical
        self._parts.append(part.reshape(3, -1))
        self.size += part[0].size
        return np.arange(self.size - part[0].size, self.size).reshape(shape)

    @cached_property
    def limits(self) -> Vector:
        """The lower bounds, the upper bounds and the typical sizes."""
        return np.hstack(self._parts)


class Assembly:
    """The matrices and the rows of one program. Row 0 is the objective."""

    def __init__(self) -> None:
        self.linear, self.rows = Entries(), Table()
        self.sites: list[Sites] = []

    def add_sites(self, block: Block, count: int) -> Sites:
        self.sites.append(Sites(block, count))
        return self.sites[-1]

    def binding(self, free: Mask) -> Mask:
        """The rows that have a bound and depend on a free unknown."""
        rows = self.linear.reaches(free, self.rows.size)
        for sites in self.sites:
            rows |= sites.scatter.reaches(sites.moving(free), self.rows.size)
        return rows & np.isfinite(self.rows.limits[:2]).any(axis=0)
