"""Programs whose rows are A y + sum of B F(P y), where each F is one small function at many sites.

The derivatives are those of the small functions, placed by the constant sparse matrices. So building takes
time in proportion to the number of sites, even where one unknown, such as the duration, enters them all.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.problem import Index, Mask, pattern
from orbitbench.modeling.control.transcription.entries import Entries
from orbitbench.modeling.declaring.symbols import column, slices
from orbitbench.modeling.program import Vector

# The nodes of an expression between which finding its equal parts saves more time than it takes.
LEAST_SHARED = 200
MOST_SHARED = 20_000


def _share_parts(expression: ca.SX) -> ca.SX:
    """The expression with equal parts computed once, where that pays."""
    return ca.cse(expression) if LEAST_SHARED < ca.n_nodes(expression) < MOST_SHARED else expression


class Block:
    """One small function with its derivatives, which are built once for a model.

    Args:
        inputs: Named columns of symbols, which differ from site to site.
        p: The parameters, which all sites share.
        outputs: Named columns of expressions.
    """

    def __init__(self, inputs: Mapping[str, ca.SX], p: ca.SX, outputs: Mapping[str, ca.SX]) -> None:
        self.inputs = slices((name, part.numel()) for name, part in inputs.items())
        self.outputs = slices((name, part.numel()) for name, part in outputs.items())
        self._symbols = column(inputs.values())
        self._p = p
        self._rows = _share_parts(ca.densify(column(outputs.values())))
        self.width = int(self._symbols.numel())
        self.height = int(self._rows.numel())
        self._weights = ca.SX.sym("weights", self.height)
        self._gradient = ca.densify(ca.gradient(ca.dot(self._weights, self._rows), self._symbols))
        self._weighted: dict[tuple[int, ...], ca.Function] = {}
        jacobian = _share_parts(ca.jacobian(self._rows, self._symbols))
        self.depends = pattern(jacobian)
        self.value = ca.Function("value", [self._symbols, p], [self._rows])
        self.jacobian = ca.Function("jacobian", [self._symbols, p], [jacobian])

    @cached_property
    def values(self) -> Batch:
        return Batch([self._symbols, self._p], self._rows)

    @cached_property
    def gradients(self) -> Batch:
        """The gradient of a weighted sum of the outputs."""
        return Batch([self._symbols, self._p, self._weights], self._gradient)

    @cached_property
    def hessian(self) -> ca.Function:
        hessian = _share_parts(ca.jacobian(self._gradient, self._symbols, {"symmetric": True}))
        return ca.Function("hessian", [self._symbols, self._p, self._weights], [hessian])

    def weighted(self, outputs: tuple[int, ...]) -> ca.Function:
        """A weighted sum of only these outputs, and its gradient."""
        if outputs not in self._weighted:
            weights = ca.SX.sym("weights", len(outputs))
            total = ca.dot(weights, self._rows[list(outputs), 0])
            arguments = [self._symbols, self._p, weights]
            gradient = ca.densify(ca.gradient(total, self._symbols))
            self._weighted[outputs] = ca.Function("weighted", arguments, [total, gradient])
        return self._weighted[outputs]


class Sites:
    """A block at `count` sites: `gather` is P, from y to their inputs, and `scatter` is B."""

    def __init__(self, block: Block, count: int) -> None:
        self.block = block
        self.count = count
        self.gather = Entries()
        self.scatter = Entries()
        self._inputs = np.arange(count * block.width).reshape(count, block.width)
        self._outputs = np.arange(count * block.height).reshape(count, block.height)

    def input(self, name: str) -> Index:
        """The rows of P for one of the block's inputs, with one line a site."""
        return self._inputs[:, self.block.inputs[name]]

    def output(self, name: str) -> Index:
        """The columns of B for one of the block's outputs, with one line a site."""
        return self._outputs[:, self.block.outputs[name]]

    def inputs(self, y: Vector) -> Vector:
        """P y, with one line a site."""
        return self.gather.times(y, self._inputs.size).reshape(self._inputs.shape)

    def values(self, y: Vector, p: Vector) -> Vector:
        """F(P y): the outputs of one site after another."""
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


class Limits(NamedTuple):
    lower: Vector
    upper: Vector
    typical: Vector


class Table:
    """Numbered things with bounds and typical sizes: the entries of y, or the rows of a program."""

    def __init__(self) -> None:
        self.size = 0
        self._parts: list[Vector] = []

    def add(self, shape: tuple[int, ...], lower: ArrayLike, upper: ArrayLike, typical: ArrayLike) -> Index:
        """Add an array of them, and return their numbers in that shape."""
        part = np.empty((3, *shape))
        part[0] = lower
        part[1] = upper
        part[2] = typical
        self._parts.append(part.reshape(3, -1))
        self.size += part[0].size
        return np.arange(self.size - part[0].size, self.size).reshape(shape)

    @cached_property
    def limits(self) -> Limits:
        """Those of all entries. Nothing may be added once they have been read."""
        return Limits(*np.hstack(self._parts))


class Assembly:
    """The matrices and the rows of one program. Row 0 is the objective."""

    def __init__(self) -> None:
        self.linear = Entries()
        self.rows = Table()
        self.sites: list[Sites] = []

    def add_sites(self, block: Block, count: int) -> Sites:
        """Apply a block at `count` sites, whose `gather` and `scatter` the caller then fills."""
        self.sites.append(Sites(block, count))
        return self.sites[-1]

    def binding(self, free: Mask) -> Mask:
        """The rows that have a bound and depend on a free unknown."""
        rows = self.linear.reaches(free, self.rows.size)
        for sites in self.sites:
            rows |= sites.scatter.reaches(sites.moving(free), self.rows.size)
        limits = self.rows.limits
        return rows & (np.isfinite(limits.lower) | np.isfinite(limits.upper))
