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

MAX_STATES = 16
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
    t, x, u, k = sample(3 * (held.size + first.size) + 8)
    rates = problem.values(t, x, u, k)[0]
    sound = np.isfinite(rates[:, held]).all(axis=1)
    z, speeds = (x / typical)[sound][:, held], (rates / typical)[sound][:, held]
    changes = np.hstack([speeds, z[:, first] * speeds[:, second] + z[:, second] * speeds[:, first]])
    if len(changes) < changes.shape[1] + 8:
        return []
    sizes = np.linalg.norm(changes, axis=0)
    sizes[sizes == 0] = 1.0
    _, singular, directions = np.linalg.svd(changes / sizes, full_matrices=False)
    invariants = directions[singular < 1e-13] / sizes
    if not len(invariants):
        return []

    def terms(state: Vector) -> Vector:
        return np.append(state, state[first] * state[second])

    start, end = (problem.initial / typical)[held], (problem.final / typical)[held]
    invariants = qr(invariants.T, mode="economic")[0].T
    if abs(invariants @ (terms(end) - terms(start))).max() > 1e-3:
        return []  # the end cannot be reached, which is for the solver to find
    slopes = (
        invariants @ np.array([(terms(end + step) - terms(end - step)) / 2 for step in np.eye(held.size)]).T
    )
    _, triangle, order = qr(slopes, mode="economic", pivoting=True)
    rank = int((abs(np.diag(triangle)) > 1e-3).sum())
    return [
        (int(held[i]), 0.5 * typical[held[i]] * min(1.0, np.linalg.norm(slopes[:, i]))) for i in order[:rank]
    ]
