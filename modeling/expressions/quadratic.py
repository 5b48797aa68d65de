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

from orbitbench.modeling.expressions.affine import LinearForm
from orbitbench.modeling.expressions.lifting import Lifted
from orbitbench.modeling.expressions.triplets import Indices, Triplets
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
        """From a matrix, the constants, and a row (function, left, right, weight) for each product."""
        if not isinstance(linear, Triplets):
            linear = Triplets.of(sparse.csr_array(linear, dtype=float))
        height, width = linear.shape
        weights, pairs = _weigh_pairs(np.asarray(products, float).reshape(-1, 4), height, width)
        return cls(linear.by_rows(), np.asarray(constant, float), weights, *np.divmod(pairs, width))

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
        linear = _scale(self.linear, rows, variables)
        weights = _scale(self.weights, rows, variables[self.left] * variables[self.right])
        return QuadraticRows(linear, rows * self.constant, weights, self.left, self.right)

    def select(self, functions: list[int]) -> QuadraticRows:
        """The functions of these numbers, which may repeat."""
        linear, constant, weights = self.linear[functions], self.constant[functions], self.weights[functions]
        return QuadraticRows(linear, constant, weights, self.left, self.right)

    @property
    def has_linear_constraints(self) -> bool:
        return bool(self.weights.indptr[1] == self.weights.nnz)

    @cached_property
    def linear_part(self) -> LinearForm:
        """The functions without their products."""
        linear, (height, width) = self.linear, self.linear.shape
        first = linear.indptr[1]  # of the constraints' entries
        cost = np.zeros(width)
        cost[linear.indices[:first]] = linear.data[:first]
        constraints = linear.data[first:], linear.indices[first:], linear.indptr[1:] - first
        matrix = sparse.csr_array(constraints, shape=(height - 1, width), copy=True)
        return LinearForm(cost, float(self.constant[0]), matrix, self.constant[1:])

    def objective_hessian(self) -> sparse.csr_array:
        width, count = self.linear.shape[1], self.weights.indptr[1]
        if not count:
            return sparse.csr_array((width, width))
        weights, products = self.weights.data[:count], self.weights.indices[:count]
        left, right = self.left[products], self.right[products]
        return Triplets.join([(left, right, weights), (right, left, weights)], (width, width)).by_rows()

    def expression(self, x: Any) -> Any:
        """The column of the functions of a CasADi symbol."""
        rows = to_casadi(self.linear) @ x + self.constant
        if self.left.size:
            rows += to_casadi(self.weights) @ (x[self.left.tolist(), 0] * x[self.right.tolist(), 0])
        return ca.densify(rows)


def _weigh_pairs(products: NDArray[np.float64], height: int, width: int) -> tuple[sparse.csr_array, Indices]:
    """Each function's weight of each pair of variables that occurs, and the pairs as left * width + right."""
    if not products.size:
        return sparse.csr_array((height, 0)), np.empty(0, np.intp)
    function, first, second = products[:, :3].astype(np.intp).T
    keys = np.minimum(first, second) * width + np.maximum(first, second)
    pairs, pair_of_product = np.unique(keys, return_inverse=True)
    weights = Triplets(function, pair_of_product, products[:, 3], (height, pairs.size)).by_rows()
    is_used = np.bincount(weights.indices, minlength=pairs.size) > 0
    return (weights, pairs) if is_used.all() else (weights[:, is_used], pairs[is_used])


def _scale(matrix: sparse.csr_array, rows: Vector, columns: Vector) -> sparse.csr_array:
    values = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)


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
    def matrices(self) -> QuadraticRows:
        return self.rows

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

    @property
    def is_linear(self) -> bool:
        return not self._rows.left.size

    def matrix(self, parameters: Vector) -> sparse.csr_array:
        return self._matrix

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        rows = self._rows
        (height, width), count = rows.linear.shape, rows.left.size
        linear, weights = Triplets.of(rows.linear), Triplets.of(rows.weights)
        has_constant = np.flatnonzero(rows.constant)
        whole = Triplets.join(
            [
                (linear.rows, linear.columns, linear.values),
                (weights.rows, width + weights.columns, weights.values),
                (has_constant, np.full(has_constant.size, width + count), rows.constant[has_constant]),
                (height + np.arange(2 * count), np.concatenate([rows.left, rows.right]), np.ones(2 * count)),
            ],
            shape=(height + 2 * count, width + count + 1),
        )
        return whole.by_rows()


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
