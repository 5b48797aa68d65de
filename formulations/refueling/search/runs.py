"""The runs of the annealer: where they start, how they cool, and the best plan that they met."""

from collections.abc import Callable, Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import Records
from orbitbench.formulations.refueling.legs.ledger import DAY, FITS_KG, Rules
from orbitbench.formulations.refueling.legs.tables import leg_table, sampling_for
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.formulations.refueling.search.annealing import DICE, Heat, anneal
from orbitbench.formulations.refueling.search.start import first_timing

NEIGHBORS = 10
LEGS_A_STAGE = 4_000_000  # the clock is read between stages
Seed = tuple[int, ...]


class Found(NamedTuple):
    """A timed route. `arcs` are those of its `legs`, as they were flown."""

    excess_kg: float
    objective: float
    route: Route
    legs: Records
    arcs: Records


def rank(found: Found) -> tuple[float, float]:
    return found.excess_kg, found.objective


class Search:
    """What the runs on one mission share. Each has its own state, so they may go on side by side.

    `cut_short` says that the time limit has changed a run.
    """

    def __init__(
        self, mission: Mission, remaining_s: Callable[[], float], rules: Rules | None = None
    ) -> None:
        self.mission, self.remaining_s, self.rules = mission, remaining_s, rules or mission.rules
        self.sampling = sampling_for(mission.targets, remaining_s() / 2)
        self.cut_short = self.sampling != sampling_for(mission.targets, inf)
        self.table = leg_table(mission.arcs, self.rules.longest, self.sampling)
        self.arcs, self.apart, self.ratios = first_timing(mission, self.rules, self.table)
        closeness = self.apart + self.apart.T + np.diag(np.full(len(self.apart), inf))
        self.nearest = np.ascontiguousarray(closeness.argsort(kind="stable")[:, :NEIGHBORS])

    def run(
        self,
        start: Route | Found,
        steps: int,
        seed: Seed,
        warmth: tuple[float, float] = (0.2, 2e-3),
        shares: tuple[float, float] = (0.0, 0.0),
    ) -> Found:
        """Cool from one warmth to the other: the temperature over what a cheap leg costs.

        `shares` are those of the steps that change the tour and the rounds. The rest change the times.
        """
        mission, rules, random = self.mission, self.rules, np.random.default_rng(seed)
        arcs, legs = self.arcs.copy(), mission.room_for_legs()
        if isinstance(start, Found):
            arcs[start.legs["origin"], start.legs["destination"]] = start.arcs
        route = Route(*map(np.copy, start.route if isinstance(start, Found) else start))

        def stage(heat: Heat, count: int) -> Found:
            dice = random.random((count, DICE))
            flown, objective, excess = anneal(
                rules, heat, mission.demand, arcs, self.nearest, *route, mission.starts, legs, dice
            )
            used = legs["origin"][:flown], legs["destination"][:flown]
            excess, objective = (excess * (excess > FITS_KG), objective) if objective < inf else (inf, inf)
            found = Found(excess, objective, Route(*map(np.copy, route)), legs[:flown].copy(), arcs[used])
            if any(shares):  # arcs out of use forget the times that chance left them with
                np.copyto(arcs.view(float), self.arcs.view(float))
                arcs[used] = found.arcs
            return found

        best = stage(Heat(0.0, 0.0, 0.0, 0.0), 0)
        leg_cost = rules.per_kg * rules.dry / 10 + rules.per_time * DAY
        least_penalty = penalty = 2 * rules.per_kg + 10 * leg_cost / rules.capacity
        stages = max(
            min(steps // 200, 40), steps * len(best.legs) * (1 if rules.waits else 10) // LEGS_A_STAGE, 1
        )
        for progress in self._progress(stages):
            temperature = leg_cost * warmth[0] * (warmth[1] / warmth[0]) ** progress
            found = stage(Heat(temperature, penalty, *shares), steps // stages)
            best = min(best, found, key=rank)
            penalty = (
                min(1.6 * penalty, 1e6 * least_penalty)
                if found.excess_kg
                else max(penalty / 1.2, least_penalty)
            )
        return best

    def _progress(self, stages: int) -> Iterator[float]:
        """From 0 to 1, by stages or, where that is faster, by the clock. Time is left for what follows."""
        allowed = self.remaining_s()
        for stage in range(stages):
            spent = (
                0.0 if allowed == inf else 1.2 * (1 - self.remaining_s() / allowed) if allowed > 0 else 1.0
            )
            if spent >= 1:
                self.cut_short = True
                return
            self.cut_short |= spent > 0.1 + stage / stages
            yield max((stage + 1) / stages, spent - 0.1)

    def polish(self, found: Found, steps: int, seed: Seed) -> Found:
        """Only the times change, and at last only for the better."""
        return self.run(found, steps, seed, (3e-3, 1e-9))

    def timed(self, route: Route, seed: Seed, effort: float = 1.0) -> Found:
        """The best times for a route, from several starts."""
        steps = int(effort * 2000 * (self.mission.targets + 1))
        found = min((self.run(route, steps, (*seed, k), (0.5, 2e-3)) for k in range(4)), key=rank)
        return self.polish(found, 2 * steps, seed)
