"""Sparse matrices as three arrays. A tiny program is checked in less time than SciPy takes to build one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from orbitbench.modeling.expressions.body import Vector

Indices = NDArray[np.intp]

LARGEST_DENSE = 150  # unknowns, up to which a dense factorization is the faster
LONG_COLUMN = 10  # entries, over the root of the matrix's size: the usual rule of orderings
LEAST_PIVOT = 0.01  # on the diagonal, as a share of its column's largest entry
REFINEMENTS = 3  # of a solution, each of which costs little beside the factorization
ACCURATE = 1e-9  # the residual of a solve, relative to its right-hand side, that needs no second try


class Triplets(NamedTuple):
    """A matrix with `values` at `rows` and `columns`. Values at the same place add up."""

    rows: Indices
    columns: Indices
    values: Vector
    shape: tuple[int, int]

    @classmethod
    def zeros(cls, size: int) -> Triplets:
        return cls(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), (size, size))

    @classmethod
    def of(cls, matrix: Any) -> Triplets:
        """From one of SciPy's sparse arrays."""
        if matrix.format == "csr":  # much faster than SciPy's own conversion
            rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
            return cls(rows, matrix.indices.astype(np.intp), matrix.data, matrix.shape)
        entries = matrix.tocoo()
        return cls(entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data, entries.shape)

    @classmethod
    def join(cls, parts: Sequence[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Triplets:
        """From several runs of rows, columns and values."""
        rows, columns, values = (np.concatenate(runs) for runs in zip(*parts, strict=True))
        return cls(rows, columns, values, shape)

    def times(self, vector: Vector) -> Vector:
        return sum_by(self.rows, self.values * vector[self.columns], self.shape[0])

    def transposed_times(self, vector: Vector) -> Vector:
        return sum_by(self.columns, self.values * vector[self.rows], self.shape[1])

    def absolute(self) -> Triplets:
        return Triplets(self.rows, self.columns, np.abs(self.values), self.shape)

    def diagonal(self) -> Vector:
        return sum_by(self.rows, self.values * (self.rows == self.columns), self.shape[0])

    def dense(self) -> Vector:
        height, width = self.shape
        return sum_by(self.rows * width + self.columns, self.values, height * width).reshape(self.shape)

    def sparse(self) -> Any:
        from scipy.sparse import csc_array  # slow to import

        kept = self.values != 0
        return csc_array((self.values[kept], (self.rows[kept], self.columns[kept])), shape=self.shape)

    def by_rows(self) -> Any:
        """As SciPy's array by rows, sorted and with no zeros. Its own conversion is slow for a small one."""
        from scipy.sparse import csr_array  # slow to import

        height, width = self.shape
        keys = self.rows * width + self.columns
        order = np.argsort(keys)
        keys, values = keys[order], self.values[order]
        if (keys[1:] == keys[:-1]).any():
            keys, firsts = np.unique(keys, return_index=True)
            values = np.add.reduceat(values, firsts)
        if not values.all():
            keys, values = keys[values != 0], values[values != 0]
        rows, columns = np.divmod(keys, max(width, 1))
        starts = np.searchsorted(rows, np.arange(height + 1))
        return csr_array((values, columns.astype(np.int32), starts.astype(np.int32)), shape=self.shape)

    def compressed(self) -> Any:
        """By columns with indices of 32 bits, as solvers want it. No two values may have the same place."""
        from scipy.sparse import csc_matrix  # slow to import

        height, width = self.shape
        order = np.argsort(self.columns * height + self.rows)
        starts = np.searchsorted(self.columns[order], np.arange(width + 1))
        parts = self.values[order], self.rows[order].astype(np.int32), starts.astype(np.int32)
        return csc_matrix(parts, shape=self.shape)

    def pick_rows(self, picked: Indices, factors: Vector) -> Triplets:
        """The matrix of these rows, which may repeat, each times its factor. The entries must be by rows."""
        starts = np.searchsorted(self.rows, np.arange(self.shape[0] + 1))
        lengths = np.diff(starts)[picked]
        rows = np.repeat(np.arange(picked.size), lengths)
        new_starts = np.cumsum(lengths) - lengths
        sources = np.arange(rows.size) + (starts[picked] - new_starts)[rows]
        values = self.values[sources] * factors[rows]
        return Triplets(rows, self.columns[sources], values, (picked.size, self.shape[1]))

    def solve(self, right: Vector) -> Vector:
        """The solution of a symmetric system, or NaN if the matrix is singular."""
        try:
            if right.size <= LARGEST_DENSE:
                return np.asarray(np.linalg.solve(self.dense(), right), float)
            return _solve_sparse(self.sparse(), right)
        except (np.linalg.LinAlgError, RuntimeError):
            return np.full(right.size, np.nan)


def sum_by(groups: Indices, values: Vector, count: int) -> Vector:
    """The sum of the values in each of `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def _solve_sparse(matrix: Any, right: Vector) -> Vector:
    """Pivots on the diagonal keep the factors sparse. Others are taken only where those lose the answer."""
    from scipy.sparse.linalg import splu

    # Minimum degree gives much sparser factors, but takes quadratic time on a long column.
    has_long_column = np.diff(matrix.indptr).max() > LONG_COLUMN * np.sqrt(right.size)
    first_ordering = "COLAMD" if has_long_column else "MMD_AT_PLUS_A"
    for ordering, threshold in [(first_ordering, 0.0), ("COLAMD", LEAST_PIVOT)]:
        factors = splu(matrix, ordering, diag_pivot_thresh=threshold, options={"SymmetricMode": True})
        solution = factors.solve(right)
        for _ in range(REFINEMENTS):
            solution += factors.solve(right - matrix @ solution)
        if np.abs(right - matrix @ solution).max() <= ACCURATE * np.abs(right).max():
            break
    return solution
