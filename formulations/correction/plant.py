"""A correction's system in the coordinates where it is best conditioned."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.correction.instance import Correction
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats

POWERS = np.array([[1, 0, 0, 0], [-3, 3, 0, 0], [3, -6, 3, 0], [-1, 3, -3, 1]], float)
UNMOVED = 2e-10


class Cubics(NamedTuple):
    """The response for compiled code: `powers` (piece, 4, parameter, 3) of each piece's own time, 0 to 1.

    A last, constant piece holds the end. `slack` is a heap over runs of pieces, with single ones in its
    second half: how far the response strays from its chord there.
    """

    knots: Floats
    powers: Floats
    slack: Floats
    rays: int


@dataclass(frozen=True, eq=False)
class Plant:
    """`basis` turns the parameters into uncorrelated ones that 1 m/s moves by at most 1.

    `unmoved` holds the combinations of parameters that the engine does not move at all.
    """

    system: System
    basis: Floats
    unmoved: Floats
    cubics: Cubics

    def response(self, times: ArrayLike, derivative: int = 0) -> Floats:
        return self.basis @ self.system.response(times, derivative)

    def grid(self, points: int) -> Floats:
        return np.unique(np.linspace(self.system.start, self.system.end, points))

    def out_of_reach(self, direction: Floats) -> Stopped:
        """The ending for a miss with a part along `direction`, in the user's parameters."""
        named = self.named(direction)
        along = ", ".join(f"{name} {value:.4g}" for name, value in named.items())
        return Stopped(
            "infeasible",
            f"No thrust that the engine can give in the window moves the parameters along ({along}), as the "
            "miss needs: free a parameter, widen the window or allow more directions.",
            certificate={"direction": named},
        )

    def named(self, direction: Floats) -> dict[str, float]:
        return dict(zip(self.system.names, (direction / np.linalg.norm(direction)).tolist(), strict=True))


class Aim(NamedTuple):
    """Move the plant by `goal`, a unit vector. One unit of velocity is then `unit_m_s`."""

    plant: Plant
    goal: Floats
    unit_m_s: float


def aim_of(instance: Correction) -> Aim:
    """Ends the run as infeasible if the miss has a part that the engine does not move."""
    plant, shift = plant_of(instance.system), instance.shift
    if len(plant.unmoved):
        beyond = plant.unmoved @ shift
        if np.linalg.norm(beyond) > 5e-9 * plant.system.size(shift):
            raise plant.out_of_reach(beyond @ plant.unmoved)
    goal = plant.basis @ shift
    unit = float(np.linalg.norm(goal))
    return Aim(plant, goal / (unit or 1), unit)


def cleaned(effects: Floats) -> Floats:
    """Without the entries that are only rounding, of which linear solvers complain."""
    return np.where(np.abs(effects) > 2e-9, effects, 0)


@lru_cache(maxsize=8)
def plant_of(system: System) -> Plant:
    ends = np.concatenate([system.controls[:, 0], system.controls[-1:, 3]]) / system.scale[:, None]
    columns = ends.swapaxes(1, 2).reshape(-1, len(system.names))
    turn = np.linalg.svd(np.linalg.qr(columns, mode="r"))[2]
    turned = turn @ ends
    reach = np.sqrt(np.vecdot(turned, turned).max(axis=0))
    moved = reach > UNMOVED
    basis = turn[moved] / reach[moved, None] / system.scale

    pieces, rank = len(system.controls), len(basis)
    powers = np.zeros((pieces + 1, 4, rank, 3))
    powers[:-1] = (POWERS @ (basis @ system.controls).reshape(pieces, 4, -1)).reshape(pieces, 4, rank, 3)
    powers[-1, 0] = powers[-2].sum(axis=0)
    cubics = Cubics(system.knots, powers, _slack(powers), len(system.rays))
    return Plant(system, basis, turn[~moved] / system.scale, cubics)


def _slack(powers: Floats) -> Floats:
    pieces = len(powers) - 1
    flat, leaves = powers.reshape(pieces + 1, 4, -1), 1 << (pieces - 1).bit_length()
    slack, ends = np.zeros(2 * leaves), flat[np.minimum(np.arange(leaves + 1), pieces), 0]
    bends = np.sqrt(np.vecdot(flat[:-1, 2:], flat[:-1, 2:]))
    slack[leaves : leaves + pieces] = bends @ (0.25, 0.385)  # The greatest of s - s^2 and of s - s^3.
    while leaves > 1:
        sag, halves = ends[1::2] - (ends[:-1:2] + ends[2::2]) / 2, slack[leaves : 2 * leaves]
        slack[leaves // 2 : leaves] = np.maximum(halves[::2], halves[1::2]) + np.sqrt(np.vecdot(sag, sag))
        leaves, ends = leaves // 2, ends[::2]
    return slack
