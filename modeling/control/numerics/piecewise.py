"""Piecewise polynomials over the fraction of the duration."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from orbitbench.modeling.control.numerics.nodes import binomials
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.declaring.symbols import join
from orbitbench.modeling.program import Vector

NARROWEST = 1e-13


@dataclass(frozen=True, eq=False)
class Piecewise:
    """`coefficients[n, k, j]` multiplies s^n in column j, as s runs from 0 to 1 over piece k."""

    points: Vector
    coefficients: Vector

    @classmethod
    def linear(cls, points: Vector, values: Vector) -> Self:
        return cls(points, np.array([values[:-1], values[1:] - values[:-1]]))

    @cached_property
    def widths(self) -> Vector:
        return self.points[1:] - self.points[:-1]

    @property
    def terms(self) -> int:
        return len(self.coefficients)

    def __call__(self, fractions: Vector) -> Vector:
        """One row for each fraction. At a jump this is the value before it."""
        piece = self.points[1:-1].searchsorted(fractions - NARROWEST / 10)
        return self.local(piece, (fractions - self.points[piece]) / self.widths[piece])

    def local(self, piece: Index, position: Vector) -> Vector:
        return np.einsum(
            "pn,npj->pj", np.vander(position, self.terms, True), self.coefficients.take(piece, 1)
        )

    def everywhere(self, positions: Vector) -> Vector:
        """The values at the same positions in every piece, of shape (pieces, positions, columns)."""
        return np.vander(positions, self.terms, True) @ self.coefficients.swapaxes(0, 1)

    def means(self) -> Vector:
        """Over each piece."""
        return np.tensordot(1 / np.arange(1, self.terms + 1), self.coefficients, 1)

    def derivative(self) -> "Piecewise":
        """By s, not by the fraction."""
        factors = np.arange(1, self.terms)[:, None, None]
        return Piecewise(self.points, self.coefficients[1:] * factors)

    def cut(self, points: Vector) -> "Piecewise":
        """The same function in smaller pieces. `points` include the present ones."""
        if points.size == self.points.size:
            return self
        parent = np.searchsorted(self.points, points[:-1], side="right") - 1
        start = (points[:-1] - self.points[parent]) / self.widths[parent]
        ratio = np.diff(points) / self.widths[parent]
        n, m = np.indices((self.terms, self.terms))
        shift = binomials(self.terms) * start[:, None, None] ** (n - m).clip(0) * ratio[:, None, None] ** m
        return Piecewise(points, np.einsum("pnm,npj->mpj", shift, self.coefficients[:, parent]))

    def clipped(self, bounds: Vector, slack: Vector) -> "Piecewise":
        """Held within bounds, by new points where it crosses them. An excess within `slack` is left."""
        if np.isinf(bounds).all():
            return self
        (lower, upper), (least, greatest) = bounds, self._hull()
        crossings = [
            self._crossings(piece, j, bound[j], slack[j])
            for bound, outside in ((lower, least < lower - slack), (upper, greatest > upper + slack))
            for piece, j in np.argwhere(outside)
        ]
        whole = self.cut(merged(self.points, join(crossings))) if crossings else self
        middle = whole.everywhere(np.array([0.5]))[:, 0]
        held = middle.clip(lower, upper)
        coefficients = np.where(held == middle, whole.coefficients, 0.0)
        coefficients[0] = np.where(held == middle, coefficients[0], held)
        return Piecewise(whole.points, coefficients)

    def wrapped(self, j: int, lower: float, period: float) -> "Piecewise":
        """With column j moved by whole periods into the one that begins at `lower`."""
        least, greatest = (
            np.floor((side[:, j] - lower) / period).clip(-100, 100).astype(int) for side in self._hull()
        )
        crossings = [
            self._crossings(piece, j, lower + turn * period, 1e-10)
            for piece in np.flatnonzero((least < greatest) & (greatest - least < 10)).tolist()
            for turn in range(least[piece] + 1, greatest[piece] + 1)
        ]
        whole = self.cut(merged(self.points, join(crossings)))
        coefficients = whole.coefficients.copy()
        coefficients[0, :, j] -= period * np.floor((whole.means()[:, j] - lower) / period)
        return Piecewise(whole.points, coefficients)

    def scaled(self, factors: Mapping[int, int]) -> "Piecewise":
        """With each column j of `factors` multiplied by the column `factors[j]`."""
        if not factors:
            return self
        columns, coefficients = (
            list(factors),
            np.pad(self.coefficients, [(0, self.terms - 1), (0, 0), (0, 0)]),
        )
        coefficients[..., columns] = 0.0
        for power, row in enumerate(self.coefficients[..., list(factors.values())]):
            coefficients[power : power + self.terms, :, columns] += row * self.coefficients[..., columns]
        return Piecewise(self.points, coefficients)

    def _hull(self) -> tuple[Vector, Vector]:
        """Limits on each piece's values, from its Bernstein coefficients."""
        hull = binomials(self.terms) / binomials(self.terms)[-1] @ self.coefficients.swapaxes(0, 1)
        return hull.min(axis=1), hull.max(axis=1)

    def _crossings(self, piece: int, j: int, level: float, slack: float) -> Vector:
        polynomial = self.coefficients[:, piece, j].copy()
        polynomial[0] -= level
        polynomial[abs(polynomial) < 1e-4 * slack] = 0
        roots = np.roots(polynomial[::-1])
        return (
            self.points[piece]
            + roots.real[(roots.imag == 0) & (abs(roots.real - 0.5) < 0.5)] * self.widths[piece]
        )


def merged(points: Vector, others: Vector, gap: float = NARROWEST) -> Vector:
    """The points, with those of the others that keep a gap from every point before and after them."""
    others = np.sort(others)
    after = np.searchsorted(points, others).clip(1, points.size - 1)
    clear = (others - points[after - 1] > gap) & (points[after] - others > gap)
    return np.union1d(points, others[clear & (np.diff(others, prepend=-1.0) > gap)])
