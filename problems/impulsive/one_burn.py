"""A proof that no single burn, at any time in the window, makes a shift."""

import numpy as np
from numpy.typing import NDArray

from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats

NEGLIGIBLE = 1e-7  # ten times the checker's tolerance of the miss
ROUNDING = 1e-12  # an axis with no more response than this is not in use
HALVINGS = 40  # down to about the rounding of a time
MOST_PIECES = 10_000  # so many stay undecided only if one burn does suffice along a stretch
FIRST_HALF = np.array([[8, 0, 0, 0], [4, 4, 0, 0], [2, 4, 2, 0], [1, 3, 3, 1]]) / 8


def undecided_share(system: System, shift: Floats) -> float:
    """The share of the pieces on which one burn is not ruled out; 0 is a proof.

    A piece is ruled out if every burn there also moves the parameters across the shift, or if the burn would
    have to be 1e7 times the shift's `size`. Pieces that neither test decides are halved.
    """
    controls, goal = system.controls / system.scale[:, None], shift / system.scale
    goal = goal / np.linalg.norm(goal)
    if system.rays:
        pieces = np.concatenate([controls @ ray[:, None] for ray in system.directions])
    else:
        _, sizes, axes = np.linalg.svd(controls.reshape(-1, 3), full_matrices=False)
        pieces = controls @ axes[: max(np.count_nonzero(sizes > ROUNDING), 1)].T
    share = 1 / len(pieces)
    spans_parameters = pieces.shape[3] >= len(goal) and not system.rays  # then halving decides nothing
    for _ in range(1 if spans_parameters else HALVINGS):
        pieces = pieces[~_moves_across_goal(pieces, goal)]
        pieces = pieces[~_falls_short(pieces, goal, bool(system.rays))]
        if not 0 < len(pieces) < MOST_PIECES:
            break
        pieces = np.concatenate(
            [np.einsum("ij,pjmk->pimk", FIRST_HALF, half) for half in (pieces, pieces[:, ::-1])]
        )
        share /= 2
    return len(pieces) * share


def _moves_across_goal(pieces: Floats, goal: Floats) -> NDArray[np.bool_]:
    """Where the part of the response across the goal keeps its full rank: Weyl's inequality."""
    if pieces.shape[3] >= len(goal):
        return np.zeros(len(pieces), bool)
    across = pieces - goal[:, None] * (goal @ pieces)[:, :, None, :]
    middle = across.mean(axis=1)
    wander = np.linalg.norm(across - middle[:, None], axis=(2, 3)).max(axis=1)
    margin = NEGLIGIBLE * np.linalg.norm(pieces, axis=(2, 3)).max(axis=1)
    return np.linalg.svd(middle, compute_uv=False)[:, -1] > wander + margin


def _falls_short(pieces: Floats, goal: Floats, one_way: bool) -> NDArray[np.bool_]:
    """Where the goal itself, or its part that the middle of the piece cannot make, bounds the cost."""
    middle = pieces.mean(axis=1)
    damped = middle.swapaxes(1, 2) @ middle + NEGLIGIBLE**2 * np.eye(pieces.shape[3])
    unmade = goal - (middle @ np.linalg.solve(damped, (goal @ middle)[..., None]))[..., 0]
    short = np.zeros(len(pieces), bool)
    for direction in (np.broadcast_to(goal, unmade.shape), unmade):
        primer = np.einsum("pm,pjmk->pjk", direction, pieces)
        reach = (primer[..., 0] if one_way else np.linalg.norm(primer, axis=2)).max(axis=1)
        needed = direction @ goal
        short |= (needed > NEGLIGIBLE) & (reach < NEGLIGIBLE * needed)
    return short
