"""Lower bounds on the objective that rest on the searched tables of legs."""

from collections.abc import Callable
from math import ceil, inf

import numpy as np
from scipy.optimize import linear_sum_assignment, linprog

from orbitbench.formulations.refueling.legs.relaxed import STEEPEST, least_ratios
from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.methods.pricing import NEVER, Prices, Pricing, Trip
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.mechanics.vectors import Floats

MOST_PRICED, MOST_IN_ROUND = 32, 8  # targets
MOST_PRICINGS = 60
CLOSE_ENOUGH = 5e-4


def sampled_bound(
    mission: Mission, table: LegTable, objective: float, remaining_s: Callable[[], float]
) -> float:
    """`objective` is that of a known plan. It sets the scale of the prices, and is no part of the proof."""
    bound = assignment_bound(mission, table)
    if (
        mission.targets <= MOST_PRICED
        and max(map(len, mission.planes)) <= MOST_IN_ROUND
        and remaining_s() > 0
    ):
        return max(bound, lagrangian_bound(mission, table, objective, remaining_s))
    return bound


def assignment_bound(mission: Mission, table: LegTable) -> float:
    """Each plane is entered and left once by an empty servicer. Every delivery comes the cheapest way."""
    rules, payloads = mission.rules, np.bincount(mission.plane_of, mission.demand)
    growth = np.expm1(np.minimum(table.least_cost / mission.exhaust[..., None], STEEPEST))
    lift = least_ratios(1 + growth.min(axis=-1))
    legs = (rules.per_kg * rules.dry * lift[:, None, None] * growth + rules.per_time * table.soonest).min(
        axis=-1
    )
    trips = min(max(ceil(mission.demand @ lift / rules.capacity - 1e-9), 1), len(payloads) - 1)
    stops = np.r_[np.arange(1, len(payloads)), np.zeros(len(payloads) - 1, int)]
    costs = mission.between_planes(legs)[np.ix_(stops, stops)]
    costs[stops[:, None] == stops] = NEVER
    unused = np.flatnonzero(stops == 0)[trips:]
    costs[unused, unused] = 0
    fixed = rules.per_kg * mission.demand @ (lift - 1) + rules.per_time * rules.service * (len(payloads) - 1)
    return float(fixed + costs[linear_sum_assignment(costs)].sum())


def lagrangian_bound(
    mission: Mission, table: LegTable, objective: float, remaining_s: Callable[[], float]
) -> float:
    """Any prices give a bound. Column generation looks for the best, and leans toward the best so far."""
    pricing, rules = Pricing(mission, table), mission.rules
    master = _Master(mission, objective)
    delivered = rules.per_kg * mission.demand.sum()
    bound, best, lean = -inf, None, 0.6
    for _ in range(MOST_PRICINGS):
        reachable, duals = master.solve()
        if duals is None or min(reachable - delivered, objective) - bound <= CLOSE_ENOUGH * objective:
            break
        duals = duals if best is None else lean * best + (1 - lean) * duals
        prices = master.prices(duals)
        if (found := pricing.solve(prices) - prices.visit.sum() - delivered) > bound:
            bound, best = found, duals
        if not master.add(pricing.trips(10)):
            if not lean:
                break
            lean = max(lean - 0.2, 0)
        if remaining_s() <= 0:
            break
    return bound


class _Master:
    """The linear program that mixes trips, in units of the known objective.

    Each plane is visited once, each place in the order is taken once, no end is later than the duration, and
    the mean load fits the tank. The order matters only where rounds may outlast the servicer.
    """

    def __init__(self, mission: Mission, objective: float) -> None:
        self.rules, self.unit, self.stops = mission.rules, max(objective, 1e-300), len(mission.planes) - 1
        self.ordered = mission.has_rounds and self.rules.per_time > 0
        self.equations = self.stops * (1 + self.ordered)
        rows = np.eye(self.equations + self.stops + 2)
        duration = -rows[self.equations : -1].sum(axis=0)
        self.columns = {tuple(column): 2.0 for column in (*rows[: self.equations], -rows[-1])}
        self.columns[tuple(duration)] = 1.0

    def add(self, trips: list[Trip]) -> bool:
        """Whether any of them is new."""
        count, rules = len(self.columns), self.rules
        for trip in trips:
            visits = np.bincount(trip.planes, minlength=self.stops + 1)[1:]
            places = np.isin(range(self.equations - self.stops), trip.first + np.arange(len(trip.planes)))
            delays = trip.delays if self.ordered else np.r_[0 * visits, trip.delays[-1]]
            column = np.r_[
                visits, places, delays * rules.per_time / self.unit, trip.load_kg / rules.capacity - 1
            ]
            if column[-1] < 1e6:
                self.columns[tuple(column)] = rules.per_kg * trip.load_kg / self.unit
        return len(self.columns) > count

    def solve(self) -> tuple[float, Floats | None]:
        equal, under = np.split(np.array(list(self.columns)).T, [self.equations])
        answer = linprog(list(self.columns.values()), under, np.zeros(len(under)), equal, np.ones(len(equal)))
        if not answer.success:
            return inf, None
        return answer.fun * self.unit, -np.r_[answer.eqlin.marginals, answer.ineqlin.marginals.clip(max=0)]

    def prices(self, duals: Floats) -> Prices:
        rules, tank = self.rules, duals[-1] * self.unit
        delay = duals[self.equations : -1] * self.ordered
        delay /= max(delay.sum(), 1)
        delay[-1] += 1 - delay.sum()
        visit = np.r_[0, duals[: self.stops] * self.unit]
        return Prices(rules.per_kg + tank / rules.capacity, -tank, visit, rules.per_time * delay)
