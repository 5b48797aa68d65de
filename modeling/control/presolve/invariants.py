"""Final conditions that follow from the others, as the fourth entry of a quaternion does from three.

A transcription keeps such an invariant only to its own accuracy, so a solver that is given all four meets
nearly dependent equations. One of them is therefore left to the dynamics. The checker still tests it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from orbitbench.modeling.control.problem import ControlProblem, Index, Points, Prepared
from orbitbench.modeling.program import Vector

MAX_STATES = 16  # the search grows with the fourth power of their number
SAMPLES_A_TERM = 3
SPARE_SAMPLES = 8  # beyond the number of terms, so that no invariant is found by chance
CONSERVED = 1e-13  # the relative rate of change of an invariant
NOTABLE = 1e-3  # an invariant's change between the ends, or its slope, in typical sizes
ROOM = 0.5  # of the distance to the other root, such as the quaternion's negative
Sampler = Callable[[int], Points]


def relax_implied_ends(problem: Prepared, typical: Vector, sample: Sampler) -> Prepared:
    """Give slack to each final value that a linear or quadratic invariant implies from the others.

    Args:
        problem: It is returned as it is if there is no such value.
        typical: The sizes of the states.
        sample: Draws so many random points.
    """
    held = np.flatnonzero(~np.isnan(problem.initial + problem.final))
    if not 1 <= held.size <= MAX_STATES:
        return problem
    invariants = _find_invariants(problem, held, typical, sample)
    if not len(invariants):
        return problem
    start = (problem.initial / typical)[held]
    end = (problem.final / typical)[held]
    if abs(invariants @ (_terms(end) - _terms(start))).max() > NOTABLE:
        return problem  # the end cannot be reached, which is for the solver to find

    # The entries on which the invariants depend most steeply are those that they fix best.
    term_slopes = np.array([(_terms(end + step) - _terms(end - step)) / 2 for step in np.eye(held.size)])
    slopes = invariants @ term_slopes.T
    _, triangle, order = qr(slopes, mode="economic", pivoting=True)
    implied = order[: np.count_nonzero(abs(np.diag(triangle)) > NOTABLE)]
    if not implied.size:
        return problem
    steepness = np.linalg.norm(slopes[:, implied], axis=0)
    slack = np.zeros(typical.size)
    slack[held[implied]] = ROOM * typical[held[implied]] * steepness.clip(max=1.0)
    return replace(problem, final_slack=slack)


def _terms(states: Vector) -> Vector:
    """The states, and then the product of each pair."""
    first, second = np.triu_indices(states.size)
    return np.append(states, states[first] * states[second])


def _find_invariants(problem: ControlProblem, held: Index, typical: Vector, sample: Sampler) -> Vector:
    """Orthonormal rows of weights on the `_terms` of the scaled `held` states, whose sums never change."""
    first, second = np.triu_indices(held.size)
    terms = held.size + first.size
    points = sample(SAMPLES_A_TERM * terms + SPARE_SAMPLES)
    rates = (problem.values(*points).rates / typical)[:, held]
    is_finite = np.isfinite(rates).all(axis=1)
    if is_finite.sum() < terms + SPARE_SAMPLES:
        return np.zeros((0, terms))
    states = (points.x / typical)[is_finite][:, held]
    rates = rates[is_finite]
    product_rates = states[:, first] * rates[:, second] + states[:, second] * rates[:, first]
    term_rates = np.hstack([rates, product_rates])

    sizes = np.linalg.norm(term_rates, axis=0)
    sizes[sizes == 0] = 1.0
    _, singular_values, directions = np.linalg.svd(term_rates / sizes, full_matrices=False)
    invariants = directions[singular_values < CONSERVED] / sizes
    if not len(invariants):
        return invariants
    basis, _ = qr(invariants.T, mode="economic")
    return basis.T
