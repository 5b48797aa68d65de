"""Lower bounds on the objective that rest on the searched tables of legs."""

from math import ceil, inf

import numpy as np
from scipy.optimize import linear_sum_assignment

from orbitbench.formulations.refueling.legs.arcs import mass_ratio
from orbitbench.formulations.refueling.legs.ledger import Rules
from orbitbench.formulations.refueling.legs.relaxed import least_ratios
from orbitbench.formulations.refueling.legs.tables import LegTable
from orbitbench.formulations.refueling.methods.linear_program import LinearProgram
from orbitbench.formulations.refueling.methods.pricing import NEVER, Prices, Pricing, Trip
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.mechanics.vectors import Floats

# Beyond these, in targets, the pricing takes longer than the search for the plan.
MOST_PRICED = 32
MOST_IN_ROUND = 8

MOST_PRICINGS = 60
TRIPS_A_PRICING = 10
CLOSE_ENOUGH = 5e-4  # the share of the objective that further pricing could still add to the bound
# Wentges (1997): the prices lean toward the best so far, and less each time that they find no new trip.
FIRST_SMOOTHING = 0.6
SMOOTHING_STEP = 0.2
SLACK_COST = 2.0  # in known objectives: dearer than any trip that matters
MOST_TANKS = 1e6  # a trip that loads more would only spoil the master's scaling
ROUNDING = 1e-9  # must not add a trip


def suits_tour_pricing(mission: Mission) -> bool:
    """Whether `lagrangian_bound` can take the fleet. Its tour stops at every plane, and skips none."""
    is_small = mission.target_count <= MOST_PRICED and max(map(len, mission.planes)) <= MOST_IN_ROUND
    return is_small and not mission.is_optional.any()


def assignment_bound(mission: Mission, table: LegTable) -> float:
    """Each plane is entered and left once by an empty servicer. Every delivery comes the cheapest way.

    No target may be optional.
    """
    rules, stop_count = _share_time(mission), mission.stop_count
    ratio = mass_ratio(table.least_cost, mission.exhaust[..., None])
    lift = least_ratios(ratio.min(axis=-1))
    fuel_kg = rules.dry_kg * lift[:, None, None] * (ratio - 1)
    leg_costs = (rules.per_kg * fuel_kg + rules.per_time * table.soonest).min(axis=-1)

    # The station stands once for each trip that there could be. Beyond the fewest, one may stay unused.
    fewest_trips = max(ceil(mission.demand_kg @ lift / rules.capacity_kg - ROUNDING), 1)
    stops = np.r_[1 : stop_count + 1, np.zeros(stop_count, int)]
    costs = mission.between_planes(leg_costs)[np.ix_(stops, stops)]
    costs[stops[:, None] == stops] = NEVER
    optional = np.flatnonzero(stops == 0)[fewest_trips:]
    costs[optional, optional] = 0

    deliveries = rules.per_kg * mission.demand_kg @ (lift - 1)
    services = rules.per_time * rules.service * stop_count
    return float(deliveries + services + costs[linear_sum_assignment(costs)].sum())


def _share_time(mission: Mission) -> Rules:
    """The rules for a servicer's own time: the duration is at least the mean of those."""
    return mission.rules._replace(per_time=mission.rules.per_time / mission.servicer_count)


def lagrangian_bound(mission: Mission, table: LegTable, objective: float, solve: Solve) -> float:
    """Any prices give a bound, and column generation looks for the best.

    Args:
        mission: An instance that `suits_tour_pricing`.
        table: Its legs.
        objective: That of a known plan. It sets the scale of the prices, and is no part of the proof.
        solve: The run, for its clock and its record.
    """
    pricing = Pricing(mission, table)
    master = _Master(mission, objective, solve)
    delivered = mission.rules.per_kg * mission.demand_kg.sum()  # is loaded, but not burned
    bound = -inf
    best_duals = None
    smoothing = FIRST_SMOOTHING
    for _ in range(MOST_PRICINGS):
        master_cost, duals = master.solve()
        highest_possible = min(master_cost - delivered, objective)
        if duals is None or highest_possible - bound <= CLOSE_ENOUGH * objective:
            break
        if best_duals is not None:
            duals = smoothing * best_duals + (1 - smoothing) * duals
        prices = master.prices(duals)
        found = pricing.solve(prices) - prices.visit.sum() - delivered
        if found > bound:
            bound, best_duals = found, duals
        if not master.add(pricing.cheapest_trips(TRIPS_A_PRICING)):
            if not smoothing:
                break
            smoothing = max(smoothing - SMOOTHING_STEP, 0)
        if solve.remaining_s() <= 0:
            break
    return bound


class _Master:
    """The linear program that mixes trips, in units of the known objective. It only proposes prices.

    Each plane is visited once, each place in the order is taken once, no end is later than the duration, and
    the mean load fits the tank. The order matters only where rounds may outlast a lone servicer.
    """

    def __init__(self, mission: Mission, objective: float, solve: Solve) -> None:
        self.rules = _share_time(mission)
        self.unit = max(objective, np.finfo(float).tiny)
        self.stop_count = mission.stop_count
        self.is_ordered = mission.has_rounds and self.rules.per_time > 0 and mission.servicer_count == 1
        self.place_count = self.stop_count if self.is_ordered else 0
        self.equations = self.stop_count + self.place_count
        end_count = self.stop_count + 1
        identity = np.eye(self.equations + end_count + 1)
        is_equation = np.arange(len(identity)) < self.equations
        limits = np.where(is_equation, 1, -inf), np.where(is_equation, 1.0, 0)
        # The program has many optimal duals, and those of a fresh start lead to the best prices sooner.
        self.program = LinearProgram(*limits, solve, is_warm=False)
        for slack in (*identity[: self.equations], -identity[-1]):
            self.program.add(SLACK_COST, slack)
        self.program.add(1.0, -identity[self.equations : -1].sum(axis=0))  # the duration
        self.columns: set[tuple[float, ...]] = set()

    def add(self, trips: list[Trip]) -> bool:
        """Add these trips, and say whether any is new."""
        rules = self.rules
        count = len(self.columns)
        for trip in trips:
            visits = np.bincount(trip.planes, minlength=self.stop_count + 1)[1:]
            places = np.isin(range(self.place_count), trip.first + np.arange(len(trip.planes)))
            delays = trip.delays if self.is_ordered else np.r_[np.zeros(self.stop_count), trip.delays[-1]]
            tanks_over = trip.load_kg / rules.capacity_kg - 1
            column = tuple(np.r_[visits, places, delays * rules.per_time / self.unit, tanks_over])
            if tanks_over < MOST_TANKS and column not in self.columns:
                self.columns.add(column)
                self.program.add(rules.per_kg * trip.load_kg / self.unit, column)
        return len(self.columns) > count

    def solve(self) -> tuple[float, Floats | None]:
        """The least cost and the rows' duals, or no duals if the program fails."""
        if not self.program.solve():
            return inf, None
        equal, under = np.split(self.program.duals, [self.equations])
        return self.program.cost * self.unit, -np.r_[equal, under.clip(max=0)]

    def prices(self, duals: Floats) -> Prices:
        """The duals in the objective's units. Those of the ends are made to sum to the price of time."""
        rules = self.rules
        tank_price = duals[-1] * self.unit
        delay_shares = duals[self.equations : -1] * self.is_ordered
        delay_shares /= max(delay_shares.sum(), 1)
        delay_shares[-1] += 1 - delay_shares.sum()
        return Prices(
            load=rules.per_kg + tank_price / rules.capacity_kg,
            trip=-tank_price,
            visit=np.r_[0, duals[: self.stop_count] * self.unit],
            delay=rules.per_time * delay_shares,
        )
