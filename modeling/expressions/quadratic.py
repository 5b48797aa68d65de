"""Linear and quadratic functions that are given as sparse matrices, as a model file gives them.

Solvers of such programs and their checker work on the matrices, so the expression graph, which costs
microseconds and a few hundred bytes for each entry, is built only for those that ask for it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from orbitbench.modeling.expressions.lifting import Lifted
from orbitbench.modeling.program import Program, Symbolic, Vector


@dataclass(frozen=True, eq=False)
class QuadraticRows:
    """The functions `linear @ x + constant + weights @ (x[left] * x[right])`, the objective first."""

    linear: sparse.csr_array
    constant: Vector
    weights: sparse.csr_array
    left: NDArray[np.intp]
    right: NDArray[np.intp]

    @classmethod
    def of_terms(cls, linear: Any, constant: Vector, products: Any = ()) -> QuadraticRows:
        """From a sparse matrix, the constants, and a row (function, left, right, weight) for each product."""
        function, first, second, weight = np.asarray(products, float).reshape(-1, 4).T
        pairs = np.sort(np.c_[first, second].astype(np.intp), axis=1)
        pairs, product = np.unique(pairs, axis=0, return_inverse=True)
        shape = (len(constant), len(pairs))
        weights = sparse.csr_array((weight, (function.astype(np.intp), product.ravel())), shape=shape)
        linear = sparse.csr_array(linear, dtype=float)
        for matrix in linear, weights:
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
        is_used = np.bincount(weights.indices, minlength=len(pairs)) > 0
        return cls(linear, np.asarray(constant, float), weights[:, is_used], *pairs[is_used].T)

    @property
    def products(self) -> NDArray[np.float64]:
        """A row (function, left, right, weight) for each product, as `of_terms` takes them."""
        entries = self.weights.tocoo()
        return np.c_[entries.row, self.left[entries.col], self.right[entries.col], entries.data]

    def __call__(self, x: Vector) -> Vector:
        values = self.linear @ x + self.constant
        return values + self.weights @ (x[self.left] * x[self.right]) if self.left.size else values

    def scaled(self, rows: Vector, variables: Vector | None = None) -> QuadraticRows:
        """The functions `rows * self(variables * x)`."""
        variables = np.ones(self.linear.shape[1]) if variables is None else variables
        linear = self.linear * rows[:, None] * variables
        weights = self.weights * rows[:, None] * (variables[self.left] * variables[self.right])
        return QuadraticRows(linear.tocsr(), rows * self.constant, weights.tocsr(), self.left, self.right)

    def pick(self, factors: NDArray[np.intp]) -> sparse.csr_array:
        """The matrix that takes `x[factors]` from x."""
        count = factors.size
        return sparse.csr_array(
            (np.ones(count), (np.arange(count), factors)), shape=(count, self.linear.shape[1])
        )

    def expression(self, x: Any) -> Any:
        """The column of the functions of a CasADi symbol."""
        rows = to_casadi(self.linear) @ x + self.constant
        if self.left.size:
            rows += to_casadi(self.weights) @ (x[self.left.tolist(), 0] * x[self.right.tolist(), 0])
        return ca.densify(rows)


class Quadratic(Symbolic):
    """A body with one objective and no parameters, whose `rows` are known as matrices."""

    rows: QuadraticRows

    def __init__(self, rows: QuadraticRows) -> None:
        vars(self).update(rows=rows, p=ca.SX(0, 1), cache={}, derivatives={}, objectives=1)

    @cached_property
    def x(self) -> Any:
        return ca.SX.sym("x", self.rows.linear.shape[1])

    @cached_property
    def f(self) -> Any:
        return self._expression[0]

    @cached_property
    def g(self) -> Any:
        return self._expression[1:, 0]

    @cached_property
    def _expression(self) -> Any:
        return self.rows.expression(self.x)

    @cached_property
    def bent(self) -> NDArray[np.bool_]:
        return np.diff(self.rows.weights.indptr) > 0

    @cached_property
    def lifted(self) -> Lifted:
        return _LiftedRows(self.rows)

    def evaluate(self, x: Vector, p: Vector) -> tuple[Vector, Vector]:
        values = self.rows(np.asarray(x, float).ravel())
        return values[:1], values[1:]

    @property
    def has_matrices(self) -> bool:
        return True

    def in_units(self, x: Vector, g: Vector, f: float) -> Quadratic:
        return Quadratic(self.rows.scaled(1 / np.r_[f, g], x))

    def __repr__(self) -> str:
        return f"Quadratic({self.rows.linear.shape[1]} variables, {self.rows.constant.size - 1} constraints)"


class _LiftedRows(Lifted):
    """The lifted form of such rows, which has its matrix at hand."""

    _rows: QuadraticRows

    def __init__(self, rows: QuadraticRows) -> None:
        products = ca.SX(rows.left.size, 1)  # only their number is asked for
        vars(self).update(_rows=rows, norms=ca.SX(0, 1), products=products, left=products, right=products)

    def matrix(self, parameters: Vector) -> sparse.csr_array:
        return self._matrix

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        rows = self._rows
        functions = sparse.hstack([rows.linear, rows.weights, rows.constant[:, None]], format="csr")
        factors = rows.pick(np.r_[rows.left, rows.right])
        factors.resize(factors.shape[0], functions.shape[1])
        return sparse.vstack([functions, factors], format="csr")


def quadratic_rows(program: Program) -> QuadraticRows | None:
    """The matrices of a program with one objective at its parameter values; None if it is not quadratic."""
    body = program.body
    if isinstance(body, Quadratic):
        return body.rows
    if not isinstance(body, Symbolic) or body.objectives != 1:
        return None
    if body.lifted is None or not body.lifted.norms.is_empty():
        return None
    whole = body.lifted.matrix(program.parameters)
    n, count, height = program.lower.size, body.lifted.products.numel(), 1 + program.constraint_lower.size
    affine, weights = whole[:, np.r_[:n, n + count]], whole[:height, n : n + count]
    left, right = affine[height : height + count], affine[height + count :]

    # A product of two affine factors multiplies out into products of variables, and affine terms.
    affine, products = affine[:height].tolil(), [np.empty((0, 4))]
    for row in np.flatnonzero(np.diff(weights.indptr)):
        terms = weights[[row]]
        form = sparse.csr_array(left[terms.indices].T @ (right[terms.indices] * terms.data[:, None]))
        affine[[row]] += form[[n]] + sparse.hstack([form[:n, [n]].T, sparse.csr_array((1, 1))])
        pairs = form[:n, :n].tocoo()
        products.append(np.c_[np.full(pairs.nnz, row), pairs.row, pairs.col, pairs.data])
    affine = affine.tocsr()
    return QuadraticRows.of_terms(affine[:, :n], affine[:, [n]].toarray().ravel(), np.vstack(products))


def to_casadi(matrix: Any) -> ca.DM:
    """A SciPy sparse matrix as CasADi's."""
    columns = sparse.csc_array(matrix)
    columns.sort_indices()
    pattern = ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    return ca.DM(pattern, columns.data) if columns.nnz else ca.DM(pattern)
