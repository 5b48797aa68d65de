"""Sparse matrices as three arrays. A tiny program is checked in less time than SciPy takes to build one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitbench.modeling.program import Vector

Indices = NDArray[np.intp]

LARGEST_DENSE = 150  # unknowns, up to which a dense factorization is the faster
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
        entries = matrix.tocoo()
        return cls(entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data, entries.shape)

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

    for threshold in (0.0, 0.01):
        factors = splu(matrix, "COLAMD", diag_pivot_thresh=threshold, options={"SymmetricMode": True})
        solution = factors.solve(right)
        for _ in range(3):
            solution += factors.solve(right - matrix @ solution)
        if np.abs(right - matrix @ solution).max() <= ACCURATE * np.abs(right).max():
            break
    return solution
