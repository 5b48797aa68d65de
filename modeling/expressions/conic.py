"""The second-order cone form of a program whose norms and squares all bend the convex way."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from orbitbench.modeling.program import Program, Vector

Matrix: TypeAlias = sparse.csr_array
ROUNDING = 1e-13  # how far below zero an eigenvalue of a convex form, scaled to a unit diagonal, may lie


@dataclass(frozen=True, eq=False)
class ConicForm:
    """Minimize y @ quadratic @ y / 2 + cost @ y + offset, with g = matrix @ y + shift.

    y is x, then a variable above each of the `norms` norms, then one above each quadratic row's squares.
    `cones` @ (y, 1) is a run of vectors (t, v) with |v| <= t, of the lengths `cone_sizes`.
    """

    quadratic: Matrix
    cost: Vector
    offset: float
    matrix: Matrix
    shift: Vector
    cones: Matrix
    cone_sizes: NDArray[np.intp]
    norms: int


def conic_form(program: Program) -> ConicForm | None:
    """The cone form at the program's parameters and bounds; None if it is not convex in this way."""
    key = tuple(a.tobytes() for a in (program.parameters, program.constraint_lower, program.constraint_upper))
    cache = program.symbolic.cache
    if cache.get("conic", (None,))[0] != key:
        try:
            cache["conic"] = key, _build(program)
        except _NotConvex:
            cache["conic"] = key, None
    return cache["conic"][1]


def at_apex(program: Program, x: Vector, tolerance: float = 1e-5) -> NDArray[np.bool_]:
    """The variables of a conic program that are under a norm which vanishes at x, and so has no gradient."""
    form = conic_form(program) if program.kind == "conic" else None
    if form is None:
        return np.zeros(x.size, bool)
    owners = np.repeat(np.arange(form.cone_sizes.size), form.cone_sizes)
    under = form.cones[:, : x.size]
    values = under @ x + form.cones[:, [-1]].toarray().ravel()
    scales = np.maximum(1.0, abs(under) @ np.abs(x))
    apart = np.bincount(owners, np.abs(values) > tolerance * scales, form.cone_sizes.size) > 0
    return abs(under).T @ (~apart[owners] & (owners < form.norms)) > 0


class _NotConvex(Exception):
    pass


@dataclass(frozen=True)
class _Products:
    """Products left * right of affine rows over (x, 1)."""

    left: Matrix
    right: Matrix

    def form(self, weights: Matrix) -> Matrix:
        """The symmetric matrix of one weighted sum of them."""
        half = self.left[weights.indices].T @ (self.right[weights.indices] * weights.data[:, None])
        return Matrix((half + half.T) / 2)

    def are_squares(self, weights: Matrix) -> NDArray[np.bool_]:
        """Which rows of weights sum only squares, with positive weights."""
        unequal = abs(self.left - self.right).sum(axis=1)
        return abs(weights) @ unequal + (abs(weights) - weights).sum(axis=1) == 0

    def roots(self, weights: Matrix, chosen: NDArray[np.bool_]) -> tuple[NDArray[np.intp], Matrix]:
        """For the chosen sums of squares, the rows that are squared, and the sum that each is in."""
        entries = weights.tocoo()
        kept = chosen[entries.row]
        return entries.row[kept], Matrix(self.left[entries.col[kept]] * np.sqrt(entries.data[kept, None]))


def _build(program: Program) -> ConicForm:
    lifted = program.symbolic.lifted
    if lifted is None or program.body.objectives > 1:
        raise _NotConvex
    n, m, k, q = program.lower.size, program.constraint_lower.size, lifted.norms.numel(), lifted.left.numel()
    whole = lifted.matrix(program.parameters)
    if not program.body.objectives:
        whole = sparse.vstack([Matrix((1, whole.shape[1])), whole], format="csr")
    if not lifted.is_linear and not np.isfinite(whole.data).all():
        raise _NotConvex
    affine, norms, weights = whole[:, np.r_[:n, n + k + q]], whole[:, n : n + k], whole[:, n + k : -1]
    rows, radicands = slice(0, 1 + m), slice(1 + m, 1 + m + k)
    products = _Products(affine[1 + m + k : 1 + m + k + q], affine[1 + m + k + q :])

    below, above = np.isfinite(program.constraint_lower), np.isfinite(program.constraint_upper)
    curved = np.diff(norms[rows].indptr) + np.diff(weights[rows].indptr) > 0
    side = np.r_[1.0, above.astype(float) - below]
    wrong_way = (norms[rows] * side[:, None]).data < 0
    if (curved[1:] & below & above).any() or wrong_way.any() or norms[radicands].nnz:
        raise _NotConvex

    objective = products.form(weights[[0]])
    if not products.are_squares(weights[[0]])[0]:
        _factor(objective[:n, :n])
    quadratic = 1 + np.flatnonzero((np.diff(weights[rows].indptr) * side)[1:])
    e = quadratic.size
    square_owners, squares, remainder = _squares(products, Matrix(weights[quadratic] * side[quadratic, None]))
    placing = Matrix((side[quadratic], (quadratic, np.arange(e))), shape=(1 + m, e))
    linear = affine[rows] + placing @ remainder
    full = sparse.hstack([linear[:, :n], norms[rows], placing], format="csr")
    shift = linear[:, [n]].toarray().ravel()

    # |w|^2 <= e is |(w, (e/r - r)/2)| <= (e/r + r)/2, best conditioned where r is the radius.
    room = (
        np.where(above, program.constraint_upper, program.constraint_lower)[quadratic - 1] - shift[quadratic]
    )
    radius = np.where(room == 0, 1.0, np.sqrt(np.abs(room)))
    width, own = n + k + e + 1, np.arange(e)
    slope = Matrix((0.5 / radius, (own, n + k + own)), shape=(e, width))
    level = Matrix((0.5 * radius, (own, np.full(e, width - 1))), shape=(e, width))
    norm_owners, under_norms = _under_norms(products, weights[radicands], affine[radicands])
    under = sparse.vstack([under_norms, squares], format="csr")
    under = sparse.hstack([under[:, :n], Matrix((under.shape[0], k + e)), under[:, [n]]])
    cones = sparse.vstack(
        [sparse.eye_array(k, width, k=n), slope + level, slope - level, under], format="csr"
    )
    owners = np.r_[:k, k + own, k + own, norm_owners, k + square_owners].astype(np.intp)

    last = objective[[n]].toarray().ravel()
    return ConicForm(
        quadratic=sparse.block_diag([2 * objective[:n, :n], Matrix((k + e, k + e))], format="csr"),
        cost=full[[0]].toarray().ravel() + np.r_[2 * last[:n], np.zeros(k + e)],
        offset=float(shift[0] + last[n]),
        matrix=full[1:],
        shift=shift[1:],
        cones=cones[np.argsort(owners, kind="stable")],
        cone_sizes=np.bincount(owners),
        norms=k,
    )


def _squares(products: _Products, weights: Matrix) -> tuple[NDArray[np.intp], Matrix, Matrix]:
    """Each weighted sum of products as squares plus an affine remainder: owners, squared rows, remainders."""
    plain = products.are_squares(weights)
    parts = [products.roots(weights, plain)]
    remainder = sparse.lil_array((weights.shape[0], products.left.shape[1]))
    for row in np.flatnonzero(~plain):
        form = products.form(weights[[row]])
        root = _factor(form[:-1, :-1])
        parts.append((np.full(root.shape[0], row), sparse.hstack([root, Matrix((root.shape[0], 1))])))
        remainder[[row]] = sparse.hstack([2 * form[-1:, :-1], form[-1:, -1:]])
    return *_joined(parts), remainder.tocsr()


def _under_norms(products: _Products, weights: Matrix, affine: Matrix) -> tuple[NDArray[np.intp], Matrix]:
    """Each radicand as a sum of squares and nothing else: owners, and the squared rows."""
    constant = affine[:, [-1]].toarray().ravel()
    plain = products.are_squares(weights) & (np.diff(affine.indptr) == (constant > 0))
    padded = np.flatnonzero(plain & (constant > 0))
    parts = [products.roots(weights, plain), (padded, affine[padded].sqrt())]
    one = sparse.eye_array(1, affine.shape[1], k=affine.shape[1] - 1)
    for row in np.flatnonzero(~plain):
        half = one.T @ affine[[row]] / 2
        root = _factor(products.form(weights[[row]]) + half + half.T)
        parts.append((np.full(root.shape[0], row), root))
    return _joined(parts)


def _joined(parts: list[tuple[NDArray[np.intp], Matrix]]) -> tuple[NDArray[np.intp], Matrix]:
    owners, rows = zip(*parts, strict=True)
    return np.concatenate(owners), sparse.vstack(rows, format="csr")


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
    return root[(root * root).sum(axis=1) > 100 * ROUNDING] @ spread
