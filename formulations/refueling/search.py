"""The runs of the annealer: where they start, how they cool, and the best plan that they met."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.annealing import DICE, Heat, anneal
from orbitbench.formulations.refueling.arcs import Records
from orbitbench.formulations.refueling.ledger import DAY, FITS_KG, Rules
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.formulations.refueling.tables import leg_table, sampling_for

NEIGHBORS = 10
LEGS_A_STAGE = 4_000_000  # the clock is read between stages


class Found(NamedTuple):
    """Tuples compare as plans do: first by the load over capacity, then by the objective."""

    excess_kg: float
    objective: float
    route: Route
    arcs: Records
    legs: Records

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess_kg, self.objective


class Search:
    """What the runs on one mission share. Each run has its own state, so they may go on side by side."""

    def __init__(
        self,
        mission: Mission,
        remaining_s: Callable[[], float],
        rules: Rules | None = None,
        hurried: bool = False,
    ) -> None:
        self.mission, self.remaining_s, self.rules = mission, remaining_s, rules or mission.rules
        self.sampling = sampling_for(mission.targets, 2.0 if hurried else remaining_s() / 2)
        self.table = leg_table(mission.arcs, self.rules.longest, self.sampling)
        self.arcs, costs = self._first_timing()
        self.apart = mission.between_planes(costs)
        closeness = self.apart + self.apart.T + np.diag(np.full(len(self.apart), inf))
        self.nearest = np.ascontiguousarray(closeness.argsort(kind="stable")[:, :NEIGHBORS])

    def _first_timing(self) -> tuple[Records, np.ndarray]:
        """Each arc at the flight time that is best for a vehicle of middling mass, and what it costs there."""
        mission, rules, table = self.mission, self.rules, self.table
        mass = rules.dry + min(rules.capacity, mission.demand.sum()) / 3
        lifted = mass * np.exp(np.minimum(mission.arcs["tilt"][0, :, None] / rules.exhaust, 3))
        per_kg = rules.per_kg + 0.1 * rules.per_time * DAY / rules.capacity
        per_time = rules.per_time / np.where(mission.in_round, len(mission.planes) - 1, 1)
        costs = (per_kg * lifted / mission.exhaust)[..., None] * table.cost + per_time[
            ..., None
        ] * table.flight
        best, arcs = costs.argmin(axis=-1, keepdims=True), mission.arcs.copy()
        arcs["flight"], arcs["split"], least = (
            np.take_along_axis(values, best, -1)[..., 0] for values in (table.flight, table.split, costs)
        )
        return arcs, least

    def first_route(self) -> Route:
        """Always on to the nearest plane, with a restock whenever the tank would be too small."""
        mission, rules = self.mission, self.rules
        ratios = np.exp(np.minimum(mission.between_planes(self._first_costs()), 50))
        payloads = np.bincount(mission.plane_of, mission.demand)
        left, tour, mass = set(range(1, len(payloads))), [0], rules.dry + rules.capacity
        while left:
            plane = min(left, key=self.apart[tour[-1]].__getitem__)
            mass = mass / ratios[tour[-1], plane] - payloads[plane]
            if tour[-1] and mass / ratios[plane, 0] < 1.1 * rules.dry:
                tour.append(0)
                mass = rules.dry + rules.capacity
            else:
                tour.append(plane)
                left.remove(plane)
        return mission.route(tour + [0] * (tour.count(0) + len(payloads) // 10 + 2))

    def _first_costs(self) -> np.ndarray:
        chosen = abs(self.table.flight - self.arcs["flight"][..., None]).argmin(axis=-1, keepdims=True)
        return np.take_along_axis(self.table.cost, chosen, -1)[..., 0] / self.rules.exhaust

    def run(
        self,
        start: Route | Found,
        steps: int,
        seed: tuple[int, ...],
        *,
        warmth: tuple[float, float] = (0.1, 1e-3),
        tour_share: float = 0.0,
        round_share: float = 0.0,
    ) -> Found:
        """Cool from one warmth to the other; warmth is the temperature over the mean cost of a leg."""
        mission, rules, random = self.mission, self.rules, np.random.default_rng(seed)
        route, arcs = (start.route, start.arcs) if isinstance(start, Found) else (start, self.arcs)
        route, arcs, legs = (
            Route(route.tour.copy(), route.members.copy()),
            arcs.copy(),
            mission.room_for_legs(),
        )
        state = (mission.demand, arcs, self.nearest, *route, mission.starts, legs)

        def stage(heat: Heat, count: int, best: Found | None) -> tuple[Found, bool]:
            flown, objective, excess = anneal(rules, heat, *state, random.random((count, DICE)))
            rank = (0.0 if excess <= FITS_KG else excess, objective) if objective < inf else (inf, inf)
            if best is None or rank < best.rank:
                best = Found(*rank, Route(*map(np.copy, route)), arcs.copy(), legs[:flown].copy())
            return best, rank[0] == 0

        best, _ = stage(Heat(0.0, 0.0, 0.0, 0.0), 0, None)
        leg_cost = rules.per_kg * rules.dry / 10 + rules.per_time * DAY
        least_penalty = penalty = 2 * rules.per_kg + 10 * leg_cost / rules.capacity
        slowness = 1 if rules.waits else 10
        stages = max(min(steps // 200, 40), steps * len(best.legs) * slowness // LEGS_A_STAGE, 1)
        for level in np.geomspace(*warmth, stages):
            if self.remaining_s() <= 0:
                break
            heat = Heat(level * leg_cost, penalty, tour_share, round_share * mission.has_rounds)
            best, fits = stage(heat, steps // stages, best)
            penalty = max(penalty / 1.2, least_penalty) if fits else min(penalty * 1.6, 1e6 * least_penalty)
        return best

    def polish(self, found: Found, steps: int, seed: tuple[int, ...]) -> Found:
        """Only the times change, and at last only for the better."""
        return self.run(found, steps, seed, warmth=(3e-3, 1e-9))
