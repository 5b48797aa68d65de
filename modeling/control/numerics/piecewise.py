"""Piecewise polynomials over the fraction of the duration."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from orbitbench.modeling.control.numerics.nodes import binomials
from orbitbench.modeling.declaring.symbols import join
from orbitbench.modeling.program import Vector

NARROWEST = 1e-13  # of the duration: a narrower piece would be lost to rounding
NEGLIGIBLE = 1e-4  # of the slack: a coefficient so small would only spoil the roots
ANGLE_SLACK = 1e-10  # by which an angle may pass the end of its turn, as rounding makes it
JUMP_OFFSET = NARROWEST / 10  # a fraction that rounding has put so far past a jump still lies before it
# An angle that winds further, or more often within one piece, comes from a solver that has diverged.
MOST_TURNS = 100
MOST_TURNS_A_PIECE = 10


@dataclass(frozen=True, eq=False)
class Piecewise:
    """`coefficients[n, k, j]` multiplies s^n in column j, as s runs from 0 to 1 over piece k."""

    points: Vector
    coefficients: Vector

    @classmethod
    def linear(cls, points: Vector, values: Vector) -> Self:
        """The straight lines through `values`, which have a row for each of the points."""
        return cls(points, np.array([values[:-1], values[1:] - values[:-1]]))

    @cached_property
    def widths(self) -> Vector:
        return self.points[1:] - self.points[:-1]

    @property
    def terms(self) -> int:
        return len(self.coefficients)

    def __call__(self, fractions: Vector) -> Vector:
        """One row for each fraction. At a jump this is the value before it."""
        piece = self.points[1:-1].searchsorted(fractions - JUMP_OFFSET)
        position = (fractions - self.points[piece]) / self.widths[piece]
        powers = np.vander(position, self.terms, increasing=True)
        return np.einsum("pn,npj->pj", powers, self.coefficients.take(piece, 1))

    def everywhere(self, positions: Vector) -> Vector:
        """The values at the same positions in every piece, of shape (pieces, positions, columns)."""
        return np.vander(positions, self.terms, increasing=True) @ self.coefficients.swapaxes(0, 1)

    def means(self) -> Vector:
        """The mean of each column over each piece."""
        return np.tensordot(1 / np.arange(1, self.terms + 1), self.coefficients, 1)

    def derivative(self) -> "Piecewise":
        """The derivative by s, not by the fraction of the duration."""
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

    def clip(self, bounds: Vector, slack: Vector) -> "Piecewise":
        """Held within bounds, by new points where it crosses them. An excess within `slack` is left."""
        if np.isinf(bounds).all():
            return self
        lower, upper = bounds
        least, greatest = self._hull()
        crossings = [
            self._crossings(piece, j, bound[j], slack[j])
            for bound, outside in ((lower, least < lower - slack), (upper, greatest > upper + slack))
            for piece, j in np.argwhere(outside)
        ]
        whole = self.cut(merge_points(self.points, join(crossings))) if crossings else self
        middle = whole.everywhere(np.array([0.5]))[:, 0]
        held = middle.clip(lower, upper)
        coefficients = np.where(held == middle, whole.coefficients, 0.0)
        coefficients[0] = np.where(held == middle, coefficients[0], held)
        return Piecewise(whole.points, coefficients)

    def wrap(self, j: int, lower: float, period: float) -> "Piecewise":
        """With column j moved by whole periods into the one that begins at `lower`."""
        turns = np.floor((np.array(self._hull())[..., j] - lower) / period)
        least, greatest = turns.clip(-MOST_TURNS, MOST_TURNS).astype(int)
        winds = (least < greatest) & (greatest - least < MOST_TURNS_A_PIECE)
        crossings = [
            self._crossings(piece, j, lower + turn * period, ANGLE_SLACK)
            for piece in np.flatnonzero(winds).tolist()
            for turn in range(least[piece] + 1, greatest[piece] + 1)
        ]
        whole = self.cut(merge_points(self.points, join(crossings)))
        coefficients = whole.coefficients.copy()
        coefficients[0, :, j] -= period * np.floor((whole.means()[:, j] - lower) / period)
        return Piecewise(whole.points, coefficients)

    def multiply_columns(self, factors: Mapping[int, int]) -> "Piecewise":
        """With each column j of `factors` multiplied by the column `factors[j]`."""
        if not factors:
            return self
        columns = list(factors)
        coefficients = np.pad(self.coefficients, [(0, self.terms - 1), (0, 0), (0, 0)])
        coefficients[..., columns] = 0.0
        for power, row in enumerate(self.coefficients[..., list(factors.values())]):
            coefficients[power : power + self.terms, :, columns] += row * self.coefficients[..., columns]
        return Piecewise(self.points, coefficients)

    def _hull(self) -> tuple[Vector, Vector]:
        """Limits on each piece's values, from its Bernstein coefficients."""
        hull = binomials(self.terms) / binomials(self.terms)[-1] @ self.coefficients.swapaxes(0, 1)
        return hull.min(axis=1), hull.max(axis=1)

    def _crossings(self, piece: int, j: int, level: float, slack: float) -> Vector:
        """The fractions of the duration at which column j passes a level within one piece."""
        polynomial = self.coefficients[:, piece, j].copy()
        polynomial[0] -= level
        polynomial[abs(polynomial) < NEGLIGIBLE * slack] = 0
        roots = np.roots(polynomial[::-1])
        is_inside = (roots.imag == 0) & (roots.real > 0) & (roots.real < 1)
        return self.points[piece] + roots.real[is_inside] * self.widths[piece]


def merge_points(points: Vector, others: Vector, gap: float = NARROWEST) -> Vector:
    """The points, with those of the others that keep a gap from every point before and after them."""
    others = np.sort(others)
    after = np.searchsorted(points, others).clip(1, points.size - 1)
    clear = (others - points[after - 1] > gap) & (points[after] - others > gap)
    return np.union1d(points, others[clear & (np.diff(others, prepend=-1.0) > gap)])
