"""Tests of a library's proof that a program is infeasible or unbounded."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from orbitbench.modeling.expressions.affine import linear_form
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector

ROUNDING = 1e-7  # a proof must be exact for some data within this part of each entry
NOISE_LEVELS = 10.0 ** np.arange(-14, -1)  # relative to a proof's largest entry
ZERO, INFINITE = 1e-12, 1e20  # what linear solvers round to zero and to infinity


def doubt_rounded_proof(outcome: Outcome, program: Program, zero: float = ZERO) -> Outcome:
    """Turn a linear solver's proof into `failed` if it rounded some numbers, and so solved another program.

    Args:
        outcome: The solver's.
        program: What it was given.
        zero: The size up to which it drops an entry of the matrix.
    """
    if not (outcome.is_proof or outcome.cause == "unbounded-if-feasible") or program.kind != "linear":
        return outcome
    form = linear_form(program)
    entries = np.abs(form.matrix.data)
    limits = np.abs(np.r_[program.lower, program.upper, program.constraint_lower, program.constraint_upper])
    largest = np.r_[entries, np.abs(form.cost), limits[limits < np.inf]].max()
    if (entries > zero).all() and largest < INFINITE:
        return outcome
    word = f"{outcome.solver_status}, with numbers beyond {zero:g} to {INFINITE:g}"
    return replace(outcome, status="failed", solver_status=word, cause=None)


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimize x quadratic x / 2 + cost x, with limits - matrix x in a product of cones.

    The rows are `equations`, then `inequalities`, then second-order cones of the lengths `cone_sizes`.
    A cone solver tests its proofs by norms, and so takes a solution far from the origin for none. Here each
    equation must hold relative to its own terms.
    """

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
        room = -(self.matrix @ direction)
        slack = ROUNDING * (abs(self.matrix) @ np.abs(direction))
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
    for level in NOISE_LEVELS:
        yield np.where(np.abs(vector) > level * np.abs(vector).max(initial=0), vector, 0.0)
