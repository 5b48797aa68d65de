"""Final conditions that follow from the others, as the fourth entry of a quaternion does from three.

A transcription keeps such an invariant only to its own accuracy, so a solver that is given all four meets
nearly dependent equations. One of them is therefore left to the dynamics. The checker still tests it.
"""

import numpy as np
from scipy.linalg import qr

from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.program import Vector

MAX_STATES = 16


def final_bounds(problem: ControlProblem, typical: Vector) -> Vector:
    """The lower and upper bounds of the final state."""
    if "final bounds" not in problem.cache:
        bounds = np.where(np.isnan(problem.final), problem.state_bounds, problem.final)
        for state, room in _implied(problem, typical):
            around = problem.final[state] + np.array([-room, room])
            # The state's own bound gives way where the end lies on it, or it would repeat the condition.
            bounds[:, state] = around
        problem.cache["final bounds"] = bounds
    return problem.cache["final bounds"]


def _implied(problem: ControlProblem, typical: Vector) -> list[tuple[int, float]]:
    """Each final entry that a linear or quadratic invariant fixes, and the room in which it has no other root."""
    held = np.flatnonzero(~np.isnan(problem.initial + problem.final))
    if not 2 <= held.size <= MAX_STATES:
        return []
    e, random = problem.equations, np.random.default_rng(0)
    first, second = np.triu_indices(held.size)
    count = 2 * (held.size + first.size) + 8

    def samples(bounds: Vector, center: Vector, spread: Vector) -> Vector:
        low, high = np.clip([center - spread, center + spread], *bounds)
        return random.uniform(low, high, (count, center.size))

    x = samples(problem.state_bounds, np.nan_to_num(problem.initial), typical)
    u = samples(problem.control_bounds, np.clip(0, *problem.control_bounds), np.ones(e.nu))
    k = np.resize(np.nan_to_num(problem.chosen_guess, nan=1.0), e.k.numel()) * random.uniform(
        0.5, 1, (count, 1)
    )
    rates = problem.values(random.uniform(0, k[:, 0]), x, u, k)[0]
    if not np.isfinite(rates).all():
        return []
    z, speeds = (x / typical)[:, held], (rates / typical)[:, held]
    changes = np.hstack([speeds, z[:, first] * speeds[:, second] + z[:, second] * speeds[:, first]])
    sizes = np.linalg.norm(changes, axis=0)
    sizes[sizes == 0] = 1.0
    _, singular, directions = np.linalg.svd(changes / sizes, full_matrices=False)
    invariants = directions[singular < 1e-12] / sizes
    if not len(invariants):
        return []

    def terms(state: Vector) -> Vector:
        return np.append(state, state[first] * state[second])

    start, end, unit = (problem.initial / typical)[held], (problem.final / typical)[held], np.eye(held.size)
    invariants = qr(invariants.T, mode="economic")[0].T
    if abs(invariants @ (terms(end) - terms(start))).max() > 1e-3:
        return []  # the end cannot be reached, which is for the solver to find
    slopes = invariants @ np.array([(terms(end + step) - terms(end - step)) / 2 for step in unit]).T
    _, triangle, order = qr(slopes, mode="economic", pivoting=True)
    rank = int((abs(np.diag(triangle)) > 1e-3).sum())
    return [
        (int(held[i]), 0.25 * typical[held[i]] * min(1.0, np.linalg.norm(slopes[:, i]))) for i in order[:rank]
    ]
