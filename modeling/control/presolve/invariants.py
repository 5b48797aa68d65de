"""Final conditions that follow from the others, as the fourth entry of a quaternion does from three.

A transcription keeps such an invariant only to its own accuracy, so a solver that is given all four meets
nearly dependent equations. One of them is therefore left to the dynamics. The checker still tests it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from orbitbench.modeling.control.problem import ControlProblem, Points, Prepared
from orbitbench.modeling.program import Vector

MAX_STATES = 16  # the search grows with the fourth power of their number
SAMPLES_A_TERM = 3
SPARE_SAMPLES = 8  # beyond the number of terms, so that no invariant is found by chance
CONSERVED = 1e-13  # the relative rate of change of an invariant
NOTABLE = 1e-3  # an invariant's change between the ends, or its slope, in typical sizes
ROOM = 0.5  # of the distance to the other root, such as the quaternion's negative
Sampler = Callable[[int], Points]


def relax_implied_ends(problem: Prepared, typical: Vector, sample: Sampler) -> Prepared:
    """Give slack to the final values that others imply. `sample` draws so many random points."""
    slack = np.zeros(typical.size)
    for state, room in _implied(problem, typical, sample):
        slack[state] = room
    return replace(problem, final_slack=slack) if slack.any() else problem


def _implied(problem: ControlProblem, typical: Vector, sample: Sampler) -> list[tuple[int, float]]:
    """Each final entry that a linear or quadratic invariant fixes, and the room that has no other root."""
    held = np.flatnonzero(~np.isnan(problem.initial + problem.final))
    if not 1 <= held.size <= MAX_STATES:
        return []
    first, second = np.tri(held.size).T.nonzero()
    t, x, u, k = sample(SAMPLES_A_TERM * (held.size + first.size) + SPARE_SAMPLES)
    rates = problem.values(t, x, u, k).rates
    sound = np.isfinite(rates[:, held]).all(axis=1)
    z = (x / typical)[sound][:, held]
    speeds = (rates / typical)[sound][:, held]
    # An invariant is a sum of the states and their products whose rate vanishes at every sample.
    changes = np.hstack([speeds, z[:, first] * speeds[:, second] + z[:, second] * speeds[:, first]])
    if len(changes) < changes.shape[1] + SPARE_SAMPLES:
        return []
    sizes = np.linalg.norm(changes, axis=0)
    sizes[sizes == 0] = 1.0
    _, singular, directions = np.linalg.svd(changes / sizes, full_matrices=False)
    invariants = directions[singular < CONSERVED] / sizes
    if not len(invariants):
        return []

    def terms(state: Vector) -> Vector:
        return np.append(state, state[first] * state[second])

    start = (problem.initial / typical)[held]
    end = (problem.final / typical)[held]
    invariants = qr(invariants.T, mode="economic")[0].T
    if abs(invariants @ (terms(end) - terms(start))).max() > NOTABLE:
        return []  # the end cannot be reached, which is for the solver to find
    slopes = (
        invariants @ np.array([(terms(end + step) - terms(end - step)) / 2 for step in np.eye(held.size)]).T
    )
    _, triangle, order = qr(slopes, mode="economic", pivoting=True)
    rank = int((abs(np.diag(triangle)) > NOTABLE).sum())
    return [
        (int(held[i]), ROOM * typical[held[i]] * min(1.0, np.linalg.norm(slopes[:, i]))) for i in order[:rank]
    ]
