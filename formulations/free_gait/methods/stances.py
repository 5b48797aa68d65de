"""The method `stances`: a breadth-first search by the number of landings."""

from math import prod

import numpy as np
from pydantic import PositiveInt

from orbitbench.formulations.free_gait.terrain import SLACK_M, Integers, Stances, Terrain
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.free_gait.schema import FreeGait, Steps
from orbitbench.problems.mechanics.hexapod import LEGS

CURE = "Use 'lifetime' or fewer footholds"


def stances(instance: FreeGait, solve: Solve, *, max_stances: PositiveInt = 10_000_000) -> Steps:
    """The walk with the fewest landings. `max_stances` limits the memory, at up to 250 bytes each."""
    terrain = Terrain(instance)
    visits = _Visits(terrain)
    layers = [visits.keep_new(terrain.start)]  # the stances after each number of landings
    farthest_m = 0.0
    while len(layers[-1]):
        passed, horizon_m = terrain.coast(layers[-1])
        farthest_m = max(farthest_m, horizon_m.max())
        if farthest_m + SLACK_M >= terrain.distance_m:
            remark = "The search found no walk with fewer landings, and left none out."
            solve.rest_on(Outcome("success", iterations=sum(map(len, layers)), remark=remark))
            return terrain.steps(_trace_back(layers, int(horizon_m.argmax())))

        progress = f"No walk of {len(layers) - 1} landings gets beyond {farthest_m:.6g} m"
        landed: list[Stances] = []
        for leg in range(LEGS):
            if solve.remaining_s() <= 0:
                raise Stopped("limit", f"{progress}, and the time ran out. {CURE}, or raise the limit.")
            lifted, _ = visits.earliest(terrain.lift(passed, leg))
            room = max_stances - sum(len(held) for held in layers + landed)
            try:
                landed.append(visits.keep_new(terrain.land(lifted, leg, room)))
            except MemoryError:
                cause = f"{progress}, and there are too many stances to go on."
                raise Stopped("limit", f"{cause} {CURE}, or raise the option 'max_stances'.") from None
        layers.append(Stances.join(landed))
    cure = "Add footholds, or ease the margin or the reach."
    raise Stopped("infeasible", f"Every stance was tried, and no walk gets beyond {farthest_m:.6g} m. {cure}")


class _Visits:
    """The earliest place of the body at which each stance has been entered, by the stance's number."""

    def __init__(self, terrain: Terrain) -> None:
        self.choices = [reach.foothold.size for reach in terrain.reaches]
        count = prod(self.choices)
        if count > np.iinfo(np.int64).max:
            raise Stopped("limit", f"There are too many stances to number. {CURE}.")
        # The numbers stay sorted. This one is above all, so that every search ends on an entry.
        self.numbers = np.array([count])
        self.body_m = np.array([np.inf])

    def earliest(self, stances: Stances) -> tuple[Stances, Integers]:
        """Each distinct stance once, where it begins earliest, and its number. The numbers increase."""
        numbers = np.ravel_multi_index(tuple(stances.feet.T), self.choices, mode="wrap")
        order = np.lexsort((stances.body_m, numbers))
        rows = order[np.diff(numbers[order], prepend=-1) > 0]
        return stances[rows], numbers[rows]

    def keep_new(self, stances: Stances) -> Stances:
        """Record these stances, and return those that were not entered as early before."""
        stances, numbers = self.earliest(stances)
        places = self.numbers.searchsorted(numbers)
        is_new = self.numbers[places] != numbers
        is_earlier = ~is_new & (stances.body_m < self.body_m[places] - SLACK_M)
        self.body_m[places[is_earlier]] = stances.body_m[is_earlier]
        self.numbers = np.insert(self.numbers, places[is_new], numbers[is_new])
        self.body_m = np.insert(self.body_m, places[is_new], stances.body_m[is_new])
        return stances[is_new | is_earlier]


def _trace_back(layers: list[Stances], row: int) -> list[Stances]:
    """The stance after each landing on the way to this row of the last layer."""
    path = []
    for layer in reversed(layers[1:]):
        path.append(layer[[row]])
        row = int(layer.source[row])
    return path[::-1]
