"""A correction in the coordinates where it is best conditioned. The methods and the steps work in them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.correction.instance import Correction
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats

BEZIER_TO_POWERS = np.array([[1, 0, 0, 0], [-3, 3, 0, 0], [3, -6, 3, 0], [-1, 3, -3, 1]], float)
SAG_OF_POWERS = (0.25, 0.385)  # the greatest of s - s^2 and of s - s^3, between 0 and 1
UNMOVED = 2e-10  # a combination of parameters with less reach than this is moved only by the splines' error
NEGLIGIBLE_MISS = 5e-9  # half the checker's tolerance: such a share of the miss may be left
NOISES_LEFT = 100  # or so many times the noise of an integrated N, which a flight then judges


class Cubics(NamedTuple):
    """The response in the form that compiled code takes.

    Attributes:
        knots: The times between which it is a cubic.
        powers: The coefficients (piece, 4, parameter, 3) in each piece's own time, from 0 to 1. A last,
            constant piece holds the end.
        slack: How far the response strays from its chord, as a heap over runs of pieces. Single pieces are
            in its second half.
        rays: The engine's, one a row; none if it pushes any way in its axes.
    """

    knots: Floats
    powers: Floats
    slack: Floats
    rays: Floats


@dataclass(frozen=True, eq=False)
class Plant:
    """A system with uncorrelated parameters, each of which 1 m/s moves by at most 1.

    Attributes:
        system: In the user's parameters.
        basis: Turns those into the plant's, one a row.
        unmoved: The combinations of the user's parameters that the engine does not move at all.
        cubics: The plant's response.
    """

    system: System
    basis: Floats
    unmoved: Floats
    cubics: Cubics

    def response(self, times: ArrayLike, derivative: int = 0) -> Floats:
        return self.basis @ self.system.response(times, derivative)

    def out_of_reach(self, direction: Floats) -> Stopped:
        """The ending for a miss with a part along `direction`, which is in the user's parameters."""
        by_name = self.by_name(direction)
        along = ", ".join(f"{name} {value:.4g}" for name, value in by_name.items())
        return Stopped(
            "infeasible",
            f"No thrust that the engine can give in the window moves the parameters along ({along}), as the "
            "miss needs: free a parameter, widen the window or allow more directions.",
            certificate={"direction": by_name},
        )

    def by_name(self, direction: Floats) -> dict[str, float]:
        """A direction in the user's parameters, as the unit vector of a certificate."""
        unit = direction / np.linalg.norm(direction)
        return dict(zip(self.system.names, unit.tolist(), strict=True))


class Aim(NamedTuple):
    """A normalized correction: move the plant by the unit vector `goal`. Velocities are in `unit_m_s`.

    Where nothing needs doing, both are zero.
    """

    plant: Plant
    goal: Floats
    unit_m_s: float


def aim_of(instance: Correction) -> Aim:
    """Normalize an instance, with its whole miss as the goal.

    Ends the run as infeasible if the engine does not move some part of a miss that has no tolerance.
    """
    plant, shift = plant_of(instance.system), instance.shift
    if len(plant.unmoved) and not instance.margins.any():
        beyond = plant.unmoved @ shift
        negligible = max(NEGLIGIBLE_MISS, NOISES_LEFT * plant.system.noise)
        if np.linalg.norm(beyond) > negligible * plant.system.size(shift):
            raise plant.out_of_reach(beyond @ plant.unmoved)
    return _aim_at(plant, shift)


def aim_near(instance: Correction, solution: Any) -> Aim:
    """As `aim_of`, with the goal as near to what a solution does as the tolerance allows."""
    shift, margins = instance.shift, instance.margins
    if not margins.any():
        return aim_of(instance)
    made = instance.shift_by(solution)
    return _aim_at(plant_of(instance.system), made.clip(shift - margins, shift + margins))


def _aim_at(plant: Plant, shift: Floats) -> Aim:
    goal = plant.basis @ shift
    unit_m_s = float(np.linalg.norm(goal))
    return Aim(plant, goal / (unit_m_s or 1), unit_m_s)


@lru_cache(maxsize=8)
def plant_of(system: System) -> Plant:
    """The plant along the principal axes of the response at the knots."""
    last_pieces = system.knots[1:].searchsorted(system.open_s[:, 1])
    at_knots = np.concatenate([system.controls[:, 0], system.controls[last_pieces, 3]])
    at_knots = at_knots @ system.directions.T / system.scale[:, None]
    columns = at_knots.swapaxes(1, 2).reshape(-1, len(system.names))
    rotation = np.linalg.svd(np.linalg.qr(columns, mode="r")).Vh
    rotated = rotation @ at_knots
    reach = np.sqrt(np.vecdot(rotated, rotated).max(axis=0))
    is_moved = reach > max(UNMOVED, system.noise)
    basis = rotation[is_moved] / reach[is_moved, None] / system.scale

    pieces, rank = len(system.controls), len(basis)
    controls = (basis @ system.controls).reshape(pieces, 4, -1)
    powers = np.zeros((pieces + 1, 4, rank, 3))
    powers[:-1] = (BEZIER_TO_POWERS @ controls).reshape(pieces, 4, rank, 3)
    powers[-1, 0] = powers[-2].sum(axis=0)
    cubics = Cubics(system.knots, powers, _slack_heap(powers), system.ray_directions)
    return Plant(system, basis, rotation[~is_moved] / system.scale, cubics)


def _slack_heap(powers: Floats) -> Floats:
    """A run strays from its chord by no more than its halves do, plus the sag of its middle."""
    pieces = len(powers) - 1
    flat = powers.reshape(pieces + 1, 4, -1)
    leaves = 1 << (pieces - 1).bit_length()
    slack = np.zeros(2 * leaves)
    ends = flat[np.minimum(np.arange(leaves + 1), pieces), 0]
    bends = np.sqrt(np.vecdot(flat[:-1, 2:], flat[:-1, 2:]))
    jumps = flat[:-1].sum(axis=1) - flat[1:, 0]  # where the window closes or opens
    slack[leaves : leaves + pieces] = bends @ SAG_OF_POWERS + np.sqrt(np.vecdot(jumps, jumps))
    while leaves > 1:
        sag = ends[1::2] - (ends[:-1:2] + ends[2::2]) / 2
        halves = slack[leaves : 2 * leaves]
        slack[leaves // 2 : leaves] = np.maximum(halves[::2], halves[1::2]) + np.sqrt(np.vecdot(sag, sag))
        leaves, ends = leaves // 2, ends[::2]
    return slack
