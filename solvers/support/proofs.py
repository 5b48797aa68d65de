"""Tests a cone solver's proofs about: minimize x P x / 2 + q x, with b - A x in a product of cones.

The solver's own test is by norms, and so takes a solution far from the origin for none. Here each equation
must hold relative to its own terms: the proof is then exact for data within `ROUNDING` of each entry.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from orbitbench.modeling.program import Vector

ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """The rows are `equations`, then `inequalities`, then second-order cones of the lengths `cone_sizes`."""

    quadratic: sparse.csr_array
    cost: Vector
    matrix: sparse.csc_array
    limits: Vector
    equations: int
    inequalities: int
    cone_sizes: NDArray[np.intp]

    def is_refuted_by(self, weights: Vector) -> bool:
        """Whether these weights of the rows, which lie in the dual cone, add them up to 0 <= a negative."""
        return any(_vanishes(self.matrix.T, z) and self.limits @ z < 0 for z in _without_noise(weights))

    def descends_along(self, ray: Vector) -> bool:
        """Whether the objective falls without end in a direction that no row stops."""
        return any(
            self.cost @ d < 0 and _vanishes(self.quadratic, d) and self._allows(d)
            for d in _without_noise(ray)
        )

    def _allows(self, direction: Vector) -> bool:
        room, slack = -(self.matrix @ direction), ROUNDING * (abs(self.matrix) @ np.abs(direction))
        first_cone = self.equations + self.inequalities
        heads = first_cone + np.cumsum(self.cone_sizes) - self.cone_sizes
        shortfall = np.where(np.arange(room.size) < self.equations, np.abs(room), -room) - slack
        tails = np.maximum(np.abs(room) - slack, 0) ** 2
        tails[heads] = 0
        lengths = np.sqrt(np.add.reduceat(tails, heads)) if heads.size else 0.0
        return bool((shortfall[:first_cone] <= 0).all() and (lengths + shortfall[heads] <= 0).all())


def _vanishes(matrix: sparse.sparray, vector: Vector) -> bool:
    return bool((np.abs(matrix @ vector) <= ROUNDING * (abs(matrix) @ np.abs(vector))).all())


def _without_noise(vector: Vector) -> Iterator[Vector]:
    """An interior point has no zeros, and which of its entries stand for one is not known."""
    for level in 10.0 ** np.arange(-14, -1):
        yield np.where(np.abs(vector) > level * np.abs(vector).max(initial=0), vector, 0.0)
