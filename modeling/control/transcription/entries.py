"""A sparse matrix that is filled first and read afterwards."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.program import Vector


class Entries:
    def __init__(self) -> None:
        self._parts: list[tuple[Any, ...]] = []

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1.0) -> None:
        """The three are broadcast together. Entries at one place add up."""
        self._parts.append((rows, columns, values))

    @cached_property
    def triplets(self) -> tuple[Index, Index, Vector]:
        shapes = [np.broadcast(*part) for part in self._parts]
        table, start = np.empty((3, sum(shape.size for shape in shapes))), 0
        for part, shape in zip(self._parts, shapes, strict=True):
            for target, source in zip(table[:, start : start + shape.size], part, strict=True):
                target.reshape(shape.shape)[...] = source
            start += shape.size
        rows, columns, values = table[:, table[2] != 0]
        return rows.astype(int), columns.astype(int), values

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

    def scaled(self, row_factors: Vector, column_factors: Vector, column_places: Index) -> ca.DM:
        """Its rows and columns multiplied, without the rows whose factor is zero, and its columns moved."""
        rows, columns, values = self.triplets
        values = values * row_factors[rows] * column_factors[columns]
        kept = values.nonzero()[0]
        height, width = int(np.count_nonzero(row_factors)), column_places.size
        if not kept.size:
            return ca.DM(height, width)
        places = column_places[columns[kept]] * height + (row_factors != 0).cumsum()[rows[kept]] - 1
        order = places.argsort(kind="stable")
        places = places[order]
        firsts = np.concatenate([[True], places[1:] != places[:-1]]).nonzero()[0]
        places, sums = places[firsts], np.add.reduceat(values[kept[order]], firsts)
        starts = places.searchsorted(np.arange(width + 1) * height)
        return ca.DM(ca.Sparsity(height, width, starts.tolist(), (places % height).tolist()), sums.tolist())
