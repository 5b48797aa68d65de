"""Programs of the form rows = A y + sum of B F(P y), where each F is one small function applied at many sites.

The derivatives are those of the small functions, placed by the constant sparse matrices. So building takes time
in proportion to the number of sites, even where one unknown, such as the duration, enters them all.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from orbitbench.modeling.control.batch import Batch
from orbitbench.modeling.control.problem import Index, Mask, pattern
from orbitbench.modeling.program import Vector
from orbitbench.modeling.symbols import column, join, slices


class Entries:
    """A sparse matrix that is filled first and read afterwards."""

    def __init__(self) -> None:
        self._parts: list[tuple[Any, ...]] = []

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1.0) -> None:
        """The three are broadcast together. Entries at one place add up."""
        self._parts.append(tuple(np.broadcast_arrays(rows, columns, values)))

    @cached_property
    def triplets(self) -> tuple[Index, Index, Vector]:
        rows, columns, values = (
            join((part[axis].ravel() for part in self._parts), kind)
            for axis, kind in enumerate((int, int, float))
        )
        filled = values != 0
        return rows[filled], columns[filled], values[filled]

    def times(self, vector: Vector, size: int) -> Vector:
        rows, columns, values = self.triplets
        return np.bincount(rows, values * vector[columns], size).astype(float)

    def transposed_times(self, vector: Vector, size: int) -> Vector:
        rows, columns, values = self.triplets
        return np.bincount(columns, values * vector[rows], size).astype(float)

    def reaches(self, marked: Mask, size: int) -> Mask:
        """The rows that have an entry in a marked column."""
        rows, columns, _ = self.triplets
        return np.bincount(rows[marked[columns]], minlength=size) > 0

    def scaled(self, row_factors: Vector, column_factors: Vector) -> ca.DM:
        """The matrix with its rows and columns multiplied, and without those whose factor is zero."""
        rows, columns, values = self.triplets
        values = values * row_factors[rows] * column_factors[columns]
        kept = values != 0
        row_numbers, column_numbers = np.cumsum(row_factors != 0), np.cumsum(column_factors != 0)
        places = row_numbers[rows[kept]] - 1, column_numbers[columns[kept]] - 1
        shape = int(np.count_nonzero(row_factors)), int(np.count_nonzero(column_factors))
        matrix = csc_array((values[kept], places), shape=shape)
        return ca.DM(
            ca.Sparsity(*shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data.tolist()
        )


class Block:
    """One small function of named columns, with its derivatives. They are built once for a model."""

    def __init__(self, inputs: Mapping[str, ca.SX], p: ca.SX, outputs: Mapping[str, ca.SX]) -> None:
        self.inputs = slices((name, part.numel()) for name, part in inputs.items())
        self.outputs = slices((name, part.numel()) for name, part in outputs.items())
        s, r = column(inputs.values()), ca.cse(ca.densify(column(outputs.values())))
        self.width, self.height = int(s.numel()), int(r.numel())
        weights = ca.SX.sym("weights", self.height)
        jacobian, gradient = ca.jacobian(r, s), ca.densify(ca.gradient(ca.dot(weights, r), s))
        self.depends = pattern(jacobian)
        self.value = ca.Function("value", [s, p], [r])
        self.jacobian = ca.Function("jacobian", [s, p], [jacobian])
        self.gradient = ca.Function("gradient", [s, p, weights], [gradient])
        self.values, self.gradients = Batch([s, p], r), Batch([s, p, weights], gradient)
        self._weighted = s, p, weights, gradient

    @cached_property
    def hessian(self) -> ca.Function:
        s, p, weights, gradient = self._weighted
        return ca.Function("hessian", [s, p, weights], [ca.jacobian(gradient, s, {"symmetric": True})])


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

    def moving(self, free: Mask) -> Mask:
        """The outputs that depend on a free unknown."""
        inputs = self.gather.reaches(free, self._inputs.size).reshape(self._inputs.shape)
        return (inputs @ self.block.depends.T).ravel()


class Assembly:
    """The matrices and the row bounds of one program. Row 0 is the objective."""

    def __init__(self) -> None:
        self.linear = Entries()
        self.sites: list[Sites] = []
        self.height = 0
        self._rows: list[Vector] = []

    def add_rows(self, shape: tuple[int, ...], lower: ArrayLike, upper: ArrayLike, scale: ArrayLike) -> Index:
        """New rows with these bounds and typical sizes. Returns their numbers, in the given shape."""
        table = np.empty((3, *shape))
        table[0], table[1], table[2] = lower, upper, scale
        self._rows.append(table.reshape(3, -1))
        self.height += table[0].size
        return np.arange(self.height - table[0].size, self.height).reshape(shape)

    def add_sites(self, block: Block, count: int) -> Sites:
        self.sites.append(Sites(block, count))
        return self.sites[-1]

    @cached_property
    def limits(self) -> Vector:
        """The lower bounds, the upper bounds and the typical sizes of all rows."""
        return np.hstack(self._rows)

    def moving(self, free: Mask) -> Mask:
        """The rows that depend on a free unknown."""
        rows = self.linear.reaches(free, self.height)
        for sites in self.sites:
            rows |= sites.scatter.reaches(sites.moving(free), self.height)
        return rows

    def gradient(self, y: Vector, p: Vector, row_weights: Vector, among: list[Sites] | None = None) -> Vector:
        """The gradient by y of a weighted sum of the rows, through all sites or only some."""
        total = self.linear.transposed_times(row_weights, y.size)
        for sites in among or self.sites:
            weights = sites.weights(row_weights).reshape(sites.count, -1)
            slopes = sites.block.gradients(sites.inputs(y), p, weights)
            total += sites.gather.transposed_times(slopes.ravel(), y.size)
        return total
