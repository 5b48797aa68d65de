"""A sparse matrix that is filled first and read afterwards."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.program import Vector


class Triplets(NamedTuple):
    rows: Index
    columns: Index
    values: Vector


class Entries:
    """The entries of a sparse matrix, whose size is given only when it is used."""

    def __init__(self) -> None:
        self._parts: list[tuple[Any, ...]] = []

    @classmethod
    def stack(cls, matrices: Sequence["Entries"], offsets: Sequence[int], *, axis: int) -> "Entries":
        """Matrices one under another (`axis` 0) or side by side, each from its own offset on."""
        if len(matrices) == 1:
            return matrices[0]
        stacked = cls()
        for matrix, offset in zip(matrices, offsets, strict=False):
            rows, columns, values = matrix.triplets
            stacked.add(rows + offset * (axis == 0), columns + offset * (axis == 1), values)
        return stacked

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1.0) -> None:
        """Add entries. The three arrays are broadcast together, and entries at one place add up."""
        self._parts.append((rows, columns, values))

    @cached_property
    def triplets(self) -> Triplets:
        """The entries that are not zero. Nothing may be added once they have been read."""
        shapes = [np.broadcast(*part) for part in self._parts]
        table = np.empty((3, sum(shape.size for shape in shapes)))
        start = 0
        for part, shape in zip(self._parts, shapes, strict=True):
            for target, source in zip(table[:, start : start + shape.size], part, strict=True):
                target.reshape(shape.shape)[...] = source
            start += shape.size
        rows, columns, values = table[:, table[2] != 0]
        return Triplets(rows.astype(int), columns.astype(int), values)

    def times(self, vector: Vector, size: int) -> Vector:
        """The matrix, of `size` rows, times a vector."""
        rows, columns, values = self.triplets
        return np.bincount(rows, values * vector[columns], size).astype(float)

    def transposed_times(self, vector: Vector, size: int) -> Vector:
        """The transpose of the matrix, of `size` columns, times a vector."""
        rows, columns, values = self.triplets
        return np.bincount(columns, values * vector[rows], size).astype(float)

    def reaches(self, marked: Mask, size: int) -> Mask:
        """The rows that have an entry in a marked column."""
        rows, columns, _ = self.triplets
        return np.bincount(rows[marked[columns]], minlength=size) > 0

    def to_matrix(self, row_factors: Vector, column_factors: Vector, column_places: Index) -> ca.DM:
        """The matrix for CasADi.

        Args:
            row_factors: Each row is multiplied by its own, or left out where that is zero.
            column_factors: Each column is multiplied by its own.
            column_places: Where each column goes.
        """
        rows, columns, values = self.triplets
        values = values * row_factors[rows] * column_factors[columns]
        kept = np.flatnonzero(values)
        height = int(np.count_nonzero(row_factors))
        width = column_places.size
        if not kept.size:
            return ca.DM(height, width)

        # CasADi stores a matrix column by column. SciPy's would do this too, at several times the cost.
        row_places = (row_factors != 0).cumsum() - 1
        places = column_places[columns[kept]] * height + row_places[rows[kept]]
        order = places.argsort(kind="stable")
        places = places[order]
        firsts = np.flatnonzero(np.concatenate([[True], places[1:] != places[:-1]]))
        sums = np.add.reduceat(values[kept[order]], firsts)
        places = places[firsts]
        column_starts = places.searchsorted(np.arange(width + 1) * height)
        sparsity = ca.Sparsity(height, width, column_starts.tolist(), (places % height).tolist())
        return ca.DM(sparsity, sums.tolist())
