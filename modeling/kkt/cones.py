"""A program with norms as one with second-order cones, whose multipliers exist where a norm has no slope."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from orbitbench.modeling.expressions.conic import conic_form
from orbitbench.modeling.expressions.triplets import Triplets, sum_by
from orbitbench.modeling.kkt.expansion import Expansion, admissible
from orbitbench.modeling.kkt.sizes import TINY
from orbitbench.modeling.program import Program, Vector

ROUNDING = 1e-15  # of a cone's entries: each half-space is widened by it, so that it holds the whole cone


class Cones:
    """The cone form of a convex program around a point.

    Its multipliers are those of the rows, and then for each cone a vector (head, tail) with |tail| <= head.

    Attributes:
        local: The form without its cones. Its variables are x, the norms and the sums of squares.
        matrix: The cones' vectors are matrix @ variables + shift.
        owners: The cone of each entry of those vectors.
        heads: The place of each cone's first entry.
    """

    def __init__(self, program: Program, x: Vector, sizes: Vector) -> None:
        form = conic_form(program)
        assert form is not None
        self.form = form
        count = form.cone_sizes.size
        self.owners = np.repeat(np.arange(count), form.cone_sizes)
        self.heads = np.cumsum(form.cone_sizes) - form.cone_sizes
        self.is_tail = ~np.isin(np.arange(self.owners.size), self.heads)

        is_norm = np.arange(count) < form.norms
        is_data = self.is_tail & ~np.isin(np.arange(self.owners.size), self.heads[~is_norm] + 1)
        lengths = self._lengths(is_data * (form.cones @ np.r_[x, np.zeros(count), 1]))
        spans = self._lengths(is_data * (abs(form.cones) @ np.r_[sizes, np.zeros(count), 1]))
        spans = np.where(spans > 0, spans, 1.0)
        powers = np.where(is_norm, 1, 2)
        balanced = self._balanced(form.cones, lengths, spans)
        self.matrix, self.shift = balanced[:, :-1], balanced[:, [-1]].toarray().ravel()

        y, free = np.r_[x, lengths**powers], np.full(count, np.inf)
        self.local = self._moved(
            Expansion(
                x=y,
                f=np.nan,
                gradient=form.cost,
                hessian=Triplets.of(form.quadratic),
                g=form.shift,
                jacobian=Triplets.of(form.matrix),
                lower=np.r_[program.lower, -free],
                upper=np.r_[program.upper, free],
                row_lower=program.constraint_lower,
                row_upper=program.constraint_upper,
                sizes=np.r_[sizes, spans**powers],
            ),
            y,
        )

    def _lengths(self, vectors: Vector) -> Vector:
        return np.sqrt(sum_by(self.owners, vectors**2, self.heads.size))

    def _balanced(self, cones: sparse.csr_array, lengths: Vector, spans: Vector) -> sparse.csr_array:
        """The same cones, with that of each sum of squares stated for a radius near its own.

        |w|^2 <= e is |(w, (e/r - r)/2)| <= (e/r + r)/2 for any r, but a far one loses digits.
        """
        norms, width = self.form.norms, cones.shape[1]
        first = self.heads[norms:]
        if not first.size:
            return cones
        stated = 2 * cones[:, [-1]].toarray().ravel()[first]
        radii = np.maximum(lengths[norms:], np.minimum(stated, spans[norms:]))
        sums, last = width - 1 - first.size + np.arange(first.size), np.full(first.size, width - 1)
        places = np.r_[first, first + 1, first, first + 1], np.r_[sums, sums, last, last]
        restated = sparse.csr_array((np.r_[1 / radii, 1 / radii, radii, -radii] / 2, places), cones.shape)
        is_kept = ~np.isin(np.arange(self.owners.size), places[0])
        return sparse.csr_array(cones * is_kept[:, None] + restated)

    def _moved(self, local: Expansion, y: Vector) -> Expansion:
        form = self.form
        bent = form.quadratic @ y
        f = float(y @ (bent / 2 + form.cost) + form.offset)
        return replace(local, x=y, f=f, gradient=bent + form.cost, g=form.matrix @ y + form.shift)

    def completed(self, multipliers: Vector, allowed: float) -> Vector:
        """The rows' multipliers with those of the cones that go with them. A vanishing norm gets no tail."""
        local = self.local
        multipliers = admissible(multipliers, local.row_lower, local.row_upper)
        vectors = self.matrix @ local.x + self.shift
        opposite = (
            np.where(self.is_tail, -vectors, vectors) / np.maximum(vectors[self.heads], TINY)[self.owners]
        )
        opposite[self.heads] = 1
        first = local.x.size - self.heads.size
        pulls = (self.matrix.T @ opposite)[first:]
        heads = np.maximum(local.slope(multipliers)[first:] / np.maximum(pulls, TINY), 0)
        is_norm = np.arange(heads.size) < self.form.norms
        vanishes = is_norm & (heads * vectors[self.heads] <= allowed / (2 * heads.size))
        opposite[self.is_tail & vanishes[self.owners]] = 0
        return np.r_[multipliers, heads[self.owners] * opposite]

    def expand(self, y: Vector, multipliers: Vector, allowed: float) -> tuple[Expansion, Vector]:
        """The form at y, with each cone replaced by the half-space that its multiplier names.

        So that a step can turn that multiplier too, each entry of a tail is a row, and each cone has a
        variable that resists a longer tail.

        Returns:
            The expansion, and the multipliers of its rows.
        """
        local = self._moved(self.local, y[: self.local.x.size])
        rows, heads, directions = self._split(multipliers)
        count, entries = heads.size, np.arange(self.owners.size)
        by_cone = sparse.csr_array((directions, (self.owners, entries)), shape=(count, entries.size))
        tails = np.flatnonzero(self.is_tail)
        jacobian = sparse.block_array(
            [[self.form.matrix, None], [by_cone @ self.matrix, None], [self.matrix[tails], by_cone.T[tails]]]
        )
        room = heads * (1 - self._lengths(directions * self.is_tail))
        added, size = local.x.size + np.arange(count), local.x.size + count
        hessian = Triplets(
            np.r_[local.hessian.rows, added],
            np.r_[local.hessian.columns, added],
            np.r_[local.hessian.values, room**2 / allowed],
            (size, size),
        )
        vectors = self.matrix @ local.x + self.shift
        rounding = ROUNDING * (abs(by_cone) @ (abs(self.matrix) @ np.abs(local.x) + np.abs(self.shift)))
        zeros, free, level = np.zeros(count), np.full(count, np.inf), np.zeros(tails.size)
        expansion = Expansion(
            x=np.r_[local.x, zeros],
            f=local.f,
            gradient=np.r_[local.gradient, zeros],
            hessian=hessian,
            g=np.r_[local.g, by_cone @ vectors + rounding, level],
            jacobian=Triplets.of(jacobian),
            lower=np.r_[local.lower, -free],
            upper=np.r_[local.upper, free],
            row_lower=np.r_[local.row_lower, zeros, level],
            row_upper=np.r_[local.row_upper, free, level],
            sizes=np.r_[local.sizes, allowed / np.maximum(heads, TINY)],
            leeway=np.r_[np.full(rows.size + count, np.nan), heads[self.owners[tails]]],
        )
        return expansion, np.r_[rows, heads, level]

    def updated(self, multipliers: Vector, stepped: Vector) -> Vector:
        """The multipliers after a step has changed those of the expansion's rows to `stepped`."""
        rows, _, directions = self._split(multipliers)
        new_rows, heads, turns = np.split(stepped, [rows.size, rows.size + self.heads.size])
        vectors = heads[self.owners] * directions
        vectors[self.is_tail] += turns
        return np.r_[new_rows, vectors]

    def _split(self, multipliers: Vector) -> tuple[Vector, Vector, Vector]:
        """The rows' multipliers, the heads, and each vector over its head, with a tail of at most 1."""
        rows, vectors = np.split(multipliers, [self.local.g.size])
        heads = np.maximum(vectors[self.heads], 0)
        divisors = np.maximum(np.maximum(heads, self._lengths(vectors * self.is_tail)), TINY)
        directions = np.where(self.is_tail, vectors / divisors[self.owners], 1.0)
        return admissible(rows, self.local.row_lower, self.local.row_upper), heads, directions
