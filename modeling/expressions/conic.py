"""The second-order cone form of a program whose norms and squares all bend the convex way."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from orbitbench.modeling.expressions.affine import LinearForm
from orbitbench.modeling.expressions.triplets import LARGEST_DENSE, Triplets

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from orbitbench.modeling.expressions.quadratic import QuadraticRows
    from orbitbench.modeling.program import Program, Vector

Matrix: TypeAlias = sparse.csr_array
ROUNDING = 1e-13  # how far below zero an eigenvalue of a convex form, scaled to a unit diagonal, may lie
NEGLIGIBLE_ROOT = 100 * ROUNDING  # a row of a factor whose square is smaller comes from that allowance alone


@dataclass(frozen=True, eq=False)
class ConicForm(LinearForm):
    """Minimize y @ quadratic @ y / 2 + cost @ y + offset, with g = matrix @ y + shift.

    y is x, then a variable above each of the `norms` norms, then one above each quadratic row's squares.
    `cones` @ (y, 1) is a run of vectors (t, v) with |v| <= t, of the lengths `cone_sizes`.
    """

    quadratic: Matrix
    cones: Matrix
    cone_sizes: NDArray[np.intp]
    norms: int

    @cached_property
    def quadratic_entries(self) -> Triplets:
        return Triplets.of(self.quadratic)


class _Remembered(NamedTuple):
    numbers: tuple[bytes, ...]
    form: ConicForm | None


def conic_form(program: Program) -> ConicForm | None:
    """The cone form at the program's parameters and bounds; None if it is not convex in this way."""
    arrays = program.parameters, program.constraint_lower, program.constraint_upper
    numbers = tuple(array.tobytes() for array in arrays)
    cache = program.symbolic.cache
    if _Remembered not in cache or cache[_Remembered].numbers != numbers:
        try:
            form = _build(program)
        except _NotConvex:
            form = None
        cache[_Remembered] = _Remembered(numbers, form)
    return cache[_Remembered].form


class _NotConvex(Exception):
    pass


class _Squares(NamedTuple):
    """Sums of squares: affine `rows` over (x, 1), and for each the number of the sum that it is in."""

    owners: NDArray[np.intp]
    rows: Matrix

    @classmethod
    def of_one_sum(cls, owner: int | np.intp, rows: Matrix) -> _Squares:
        return cls(np.full(rows.shape[0], owner), rows)

    @classmethod
    def join(cls, parts: list[_Squares]) -> _Squares:
        owners = np.concatenate([part.owners for part in parts])
        return cls(owners, sparse.vstack([part.rows for part in parts], format="csr"))


@dataclass(frozen=True)
class _Products:
    """Products left * right of affine rows over (x, 1). A row of `weights` is one weighted sum of them."""

    left: Matrix
    right: Matrix

    def form(self, weights: Matrix) -> Matrix:
        """The symmetric matrix over (x, 1) of one sum."""
        used = weights.indices
        half = self.left[used].T @ (self.right[used] * weights.data[:, None])
        return Matrix((half + half.T) / 2)

    def are_squares(self, weights: Matrix) -> NDArray[np.bool_]:
        """Which sums hold only squares, with positive weights."""
        unequal = abs(self.left - self.right).sum(axis=1)
        negative = (abs(weights) - weights).sum(axis=1)
        return abs(weights) @ unequal + negative == 0

    def squares(self, weights: Matrix, chosen: NDArray[np.bool_]) -> _Squares:
        """The chosen sums, which hold only squares, with each weight taken into its row."""
        entries = weights.tocoo()
        kept = chosen[entries.row]
        rows = self.left[entries.col[kept]] * np.sqrt(entries.data[kept, None])
        return _Squares(entries.row[kept], Matrix(rows))


class _Terms(NamedTuple):
    """Expressions as `affine` over (x, 1), plus `norms` times norms, plus `weights` times products."""

    affine: Matrix
    norms: Matrix
    weights: Matrix

    def part(self, start: int, stop: int) -> _Terms:
        return _Terms(*(matrix[start:stop] for matrix in self))


def _build(program: Program) -> ConicForm:
    given = program.symbolic.matrices
    return _from_matrices(given) if given and given.has_linear_constraints else _from_terms(program)


def _from_matrices(rows: QuadraticRows) -> ConicForm:
    """The form of a program with linear constraints, which needs no cone."""
    linear, width = rows.linear_part, rows.linear.shape[1]
    form = ConicForm(
        quadratic=rows.objective_hessian(),
        cost=linear.cost,
        offset=linear.offset,
        matrix=linear.matrix,
        shift=linear.shift,
        cones=Matrix((0, width + 1)),
        cone_sizes=np.empty(0, np.intp),
        norms=0,
    )
    if not form.quadratic.nnz:
        return form
    if not all(np.isfinite(part).all() for part in (rows.linear.data, rows.constant, rows.weights.data)):
        raise _NotConvex
    if not _is_plainly_convex(form.quadratic_entries):
        _factor(form.quadratic)  # only to see that it is convex
    return form


def _is_plainly_convex(form: Triplets) -> bool:
    """The test of `_factor`, where it needs no sparse matrices: for a diagonal form, or a small one."""
    diagonal = form.diagonal()
    if (diagonal[form.rows] <= 0).any():
        return False
    if (form.rows == form.columns).all():
        return True
    is_used = diagonal > 0
    size = int(is_used.sum())
    if size > LARGEST_DENSE:
        return False
    places, scale = is_used.cumsum() - 1, np.sqrt(diagonal)
    values = form.values / scale[form.rows] / scale[form.columns]
    unit = Triplets(places[form.rows], places[form.columns], values, (size, size))
    try:
        np.linalg.cholesky(unit.dense() + ROUNDING * np.eye(size))
    except np.linalg.LinAlgError:
        return False
    return True


def _from_terms(program: Program) -> ConicForm:
    rows, radicands, products = _read_terms(program)
    sides = _convex_sides(program, rows, radicands)
    n, norms = program.lower.size, radicands.affine.shape[0]

    objective = products.form(rows.weights[[0]])
    if not products.are_squares(rows.weights[[0]])[0]:
        _factor(objective[:n, :n])  # only to see that it is convex

    # Each quadratic constraint gets a variable above its squares, and becomes linear in that.
    has_products = np.diff(rows.weights.indptr) > 0
    quadratic = 1 + np.flatnonzero((has_products * sides)[1:])
    count = quadratic.size
    squares, remainder = _as_squares(products, Matrix(rows.weights[quadratic] * sides[quadratic, None]))
    placing = Matrix((sides[quadratic], (quadratic, np.arange(count))), shape=(sides.size, count))
    affine = rows.affine + placing @ remainder
    linear = sparse.hstack([affine[:, :n], rows.norms, placing], format="csr")
    shift = _dense(affine[:, [n]])

    limits = np.where(
        np.isfinite(program.constraint_upper), program.constraint_upper, program.constraint_lower
    )
    room = limits[quadratic - 1] - shift[quadratic]
    cones, cone_sizes = _cones(_radicand_squares(products, radicands), norms, squares, room)

    last = _dense(objective[[n]])
    added = norms + count
    return ConicForm(
        quadratic=sparse.block_diag([2 * objective[:n, :n], Matrix((added, added))], format="csr"),
        cost=_dense(linear[[0]]) + np.r_[2 * last[:n], np.zeros(added)],
        offset=float(shift[0] + last[n]),
        matrix=linear[1:],
        shift=shift[1:],
        cones=cones,
        cone_sizes=cone_sizes,
        norms=norms,
    )


def _read_terms(program: Program) -> tuple[_Terms, _Terms, _Products]:
    """The objective with the constraints under it, the radicands of the norms, and the products."""
    lifted = program.symbolic.lifted
    if lifted is None or program.body.objectives > 1:
        raise _NotConvex
    whole = lifted.matrix(program.parameters)
    if not program.body.objectives:
        whole = sparse.vstack([Matrix((1, whole.shape[1])), whole], format="csr")
    if not lifted.is_linear and not np.isfinite(whole.data).all():
        raise _NotConvex

    n, norms = program.lower.size, lifted.norms.numel()
    terms = _Terms(
        affine=whole[:, np.r_[:n, whole.shape[1] - 1]],
        norms=whole[:, n : n + norms],
        weights=whole[:, n + norms : -1],
    )
    first_radicand = 1 + program.constraint_lower.size
    first_left = first_radicand + norms
    first_right = first_left + lifted.left.numel()
    products = _Products(terms.affine[first_left:first_right], terms.affine[first_right:])
    return terms.part(0, first_radicand), terms.part(first_radicand, first_left), products


def _convex_sides(program: Program, rows: _Terms, radicands: _Terms) -> Vector:
    """1 for each row that must be convex and -1 for each that must be concave, if their norms bend so."""
    has_lower = np.isfinite(program.constraint_lower)
    has_upper = np.isfinite(program.constraint_upper)
    sides = np.r_[1.0, has_upper.astype(float) - has_lower]
    is_curved = np.diff(rows.norms.indptr) + np.diff(rows.weights.indptr) > 0
    curved_between_bounds = is_curved[1:] & has_lower & has_upper
    bent_the_wrong_way = (rows.norms * sides[:, None]).data < 0
    if curved_between_bounds.any() or bent_the_wrong_way.any() or radicands.norms.nnz:
        raise _NotConvex
    return sides


def _cones(
    under_norms: _Squares, norms: int, squares: _Squares, room: Vector
) -> tuple[Matrix, NDArray[np.intp]]:
    """The `cones` and `cone_sizes` of the form. `room` is what each quadratic row leaves to its squares."""
    n, count = under_norms.rows.shape[1] - 1, room.size
    width, own = n + norms + count + 1, np.arange(count)
    norm_heads = sparse.eye_array(norms, width, k=n)

    # |w|^2 <= e is |(w, (e/r - r)/2)| <= (e/r + r)/2, best conditioned where r is the radius.
    radius = np.where(room == 0, 1.0, np.sqrt(np.abs(room)))
    slope = Matrix((0.5 / radius, (own, n + norms + own)), shape=(count, width))
    level = Matrix((0.5 * radius, (own, np.full(count, width - 1))), shape=(count, width))

    tails = sparse.vstack([under_norms.rows, squares.rows], format="csr")
    tails = sparse.hstack([tails[:, :n], Matrix((tails.shape[0], norms + count)), tails[:, [n]]])
    cones = sparse.vstack([norm_heads, slope + level, slope - level, tails], format="csr")
    owners = np.r_[:norms, norms + own, norms + own, under_norms.owners, norms + squares.owners]
    owners = owners.astype(np.intp)
    return cones[np.argsort(owners, kind="stable")], np.bincount(owners)


def _as_squares(products: _Products, weights: Matrix) -> tuple[_Squares, Matrix]:
    """Each weighted sum of products as squares, plus an affine remainder."""
    is_plain = products.are_squares(weights)
    parts = [products.squares(weights, is_plain)]
    remainder = sparse.lil_array((weights.shape[0], products.left.shape[1]))
    for row in np.flatnonzero(~is_plain):
        form = products.form(weights[[row]])
        root = _factor(form[:-1, :-1])
        no_constants = Matrix((root.shape[0], 1))
        parts.append(_Squares.of_one_sum(row, sparse.hstack([root, no_constants])))
        remainder[[row]] = sparse.hstack([2 * form[-1:, :-1], form[-1:, -1:]])
    return _Squares.join(parts), remainder.tocsr()


def _radicand_squares(products: _Products, radicands: _Terms) -> _Squares:
    """Each radicand as a sum of squares and nothing else."""
    affine, weights = radicands.affine, radicands.weights
    has_constant = _dense(affine[:, [-1]]) > 0
    has_no_other_term = np.diff(affine.indptr) == has_constant
    is_plain = products.are_squares(weights) & has_no_other_term
    padded = np.flatnonzero(is_plain & has_constant)
    parts = [products.squares(weights, is_plain), _Squares(padded, affine[padded].sqrt())]
    one = sparse.eye_array(1, affine.shape[1], k=affine.shape[1] - 1)
    for row in np.flatnonzero(~is_plain):
        half = one.T @ affine[[row]] / 2
        form = products.form(weights[[row]]) + half + half.T
        parts.append(_Squares.of_one_sum(row, _factor(form)))
    return _Squares.join(parts)


def _dense(row_or_column: Matrix) -> Vector:
    return row_or_column.toarray().ravel()


def _factor(form: Matrix) -> Matrix:
    """A sparse R with R.T @ R = form, by elimination without pivoting, if the form is convex."""
    used = np.flatnonzero(abs(form).sum(axis=1))
    diagonal = form.diagonal()[used]
    if (diagonal <= 0).any():
        raise _NotConvex
    if not used.size:
        return Matrix((0, form.shape[1]))
    scale = np.sqrt(diagonal)
    unit = form[used][:, used] / scale / scale[:, None] + ROUNDING * sparse.eye_array(used.size)
    try:
        factors = splu(unit.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise _NotConvex from None
    pivots = factors.U.diagonal()
    if (pivots <= 0).any() or (factors.perm_r != factors.perm_c).any():
        raise _NotConvex
    root = Matrix(Matrix(factors.U) / np.sqrt(pivots[:, None]))[:, factors.perm_c]
    spread = Matrix((scale, (np.arange(used.size), used)), shape=(used.size, form.shape[1]))
    is_kept = (root * root).sum(axis=1) > NEGLIGIBLE_ROOT
    return root[is_kept] @ spread
