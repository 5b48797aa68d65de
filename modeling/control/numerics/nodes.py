"""Piecewise polynomials, held as their values at nodes. A position runs from 0 to 1 within its interval."""

from collections.abc import Callable
from functools import cache
from math import comb

import numpy as np
from numpy.polynomial import legendre

from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.program import Vector

Family = Callable[[int], Vector]


@cache
def radau(count: int) -> Vector:
    """The Radau points that include the right end."""
    roots = np.sort(legendre.legroots([0] * (count - 1) + [-1, 1]).real)
    return np.append((roots[:-1] + 1) / 2, 1.0)


@cache
def radau_and_start(count: int) -> Vector:
    """The left end, followed by `count` - 1 Radau points."""
    return np.append(0.0, radau(count - 1)) if count > 1 else radau(1)


@cache
def chebyshev(count: int) -> Vector:
    """The Chebyshev points that include both ends."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


@cache
def even(count: int) -> Vector:
    """Equally spaced points that include both ends."""
    return np.linspace(0, 1, count)


@cache
def power_basis(family: Family, count: int) -> Vector:
    """The matrix from values at the nodes to the coefficients of 1, s, s^2, ..."""
    return np.linalg.inv(np.vander(family(count), increasing=True)).astype(float)


@cache
def differentiation(family: Family, count: int) -> Vector:
    """The matrix from values at the nodes to derivatives there."""
    gaps = np.subtract.outer(family(count), family(count)) + np.eye(count)
    products = gaps.prod(axis=1)
    matrix = np.divide.outer(products, products) / gaps
    return matrix - np.diag(matrix.sum(axis=1))


@cache
def quadrature(family: Family, count: int) -> Vector:
    """The weights that integrate over the interval from values at the nodes."""
    moments = legendre.legvander(2 * family(count) - 1, count - 1)
    return np.linalg.solve(moments.T, np.eye(count)[0])


@cache
def binomials(count: int) -> Vector:
    """Pascal's triangle: the entry (n, k) is n choose k."""
    return np.array([[comb(n, k) for k in range(count)] for n in range(count)], float)


class Nodes:
    """`counts[k]` nodes in interval k, of which the first is the last of interval k - 1 where `joined[k]`.

    Attributes:
        size: The number of nodes.
        index: For each interval, the numbers of its nodes, padded with its last.
        groups: Each count of nodes that occurs, with the intervals that have it.
        interval: For each node, the first interval that has it.
        position: For each node, where it lies in that interval.
    """

    def __init__(self, family: Family, counts: Index, joined: Mask) -> None:
        self.family = family
        self.counts = counts
        own = counts - joined
        self.size = int(own.sum())
        first = np.cumsum(own) - counts
        self.index = first[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        self.groups = [
            (int(count), np.flatnonzero(counts == count)) for count in np.bincount(counts).nonzero()[0]
        ]
        self._table = np.full((counts.max() + 1, counts.max()), np.nan)
        for count, _ in self.groups:
            self._table[count, :count] = family(count)
        self.interval = np.repeat(np.arange(counts.size), own)
        self.position = self._table[counts[self.interval], np.arange(self.size) - first[self.interval]]

    def interpolation(self, interval: Index, position: Vector) -> tuple[Index, Vector]:
        """For each point, the nodes that give its value and their weights."""
        nodes = self._table[self.counts[interval]]
        with np.errstate(divide="ignore", invalid="ignore"):
            factors = (position[:, None] - nodes)[:, None, :] / (nodes[:, :, None] - nodes[:, None, :])
        weights = np.where(np.isfinite(factors), factors, 1.0).prod(axis=2)
        return self.index[interval], np.where(np.isnan(nodes), 0.0, weights)

    def nearest(self, interval: Index, position: Vector) -> Index:
        """For each point, the place of the nearest node among those of its interval."""
        return np.fmin(abs(self._table[self.counts[interval]] - position[:, None]), np.inf).argmin(axis=1)

    def to_powers(self, count: int) -> Vector:
        """The matrix from an interval's unknowns to the coefficients of 1, s, s^2, ..."""
        return power_basis(self.family, count)

    def coefficients(self, values: Vector, terms: int) -> Vector:
        """The coefficients of 1, s, s^2, ... in each interval, of shape (terms, intervals, columns)."""
        result = np.zeros((terms, self.counts.size, values.shape[1]))
        for count, intervals in self.groups:
            local = values[self.index[intervals, :count]]
            result[:count, intervals] = (self.to_powers(count) @ (local - local[:, :1])).swapaxes(0, 1)
            result[0, intervals] += local[:, 0]
        return result


class Hull(Nodes):
    """The unknowns are Bernstein coefficients, so bounds on them hold between the nodes too."""

    def interpolation(self, interval: Index, position: Vector) -> tuple[Index, Vector]:
        degree = self.counts[interval, None] - 1
        term = np.arange(self.counts.max())
        powers = position[:, None] ** term * (1 - position[:, None]) ** (degree - term).clip(0)
        return self.index[interval], binomials(term.size)[degree, term] * powers

    def to_powers(self, count: int) -> Vector:
        return np.linalg.inv(binomials(count) / binomials(count)[-1])


def steps(intervals: int) -> Nodes:
    """One value for each interval."""
    return Nodes(radau, np.ones(intervals, np.intp), np.zeros(intervals, bool))
