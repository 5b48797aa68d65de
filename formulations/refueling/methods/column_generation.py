"""A mix of trips that visits every plane at the least cost: its prices give a bound, and its trips a route.

The mix knows the tank, the skips, the number of servicers and the longest duration. It does not know the
waits, the windows, the rounds, or on which day a target that drifts passes each sector.
"""

from math import inf

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import Records
from orbitbench.formulations.refueling.legs.ledger import DAY, NEXT_SERVICER, Bools, finish_time
from orbitbench.formulations.refueling.legs.network import Network
from orbitbench.formulations.refueling.methods.labeling import Labeling, Prices, Trip
from orbitbench.formulations.refueling.methods.linear_program import LinearProgram
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.formulations.refueling.search.runs import Found
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.refueling.plane_change import least_duration_days

# The work is counted in pricings, so that a run repeats on any machine. `effort` scales the counts.
FIRST_PRICINGS = 400
PRICINGS_A_DIVE = 15  # after each trip that is fixed
FEWEST_EXACT, MOST_EXACT = 2, 12  # pricings
EXACT_ARCS = 300_000  # within those numbers, all exact pricings together look at so many
PRICINGS_BETWEEN_EXACT = 300  # in all
TRIPS_A_PRICING = 30
USUAL_MOST_STOPS = 420  # a larger network gets fewer quick pricings, so that a whole catalog takes minutes

# Neame (1999): the prices move only some of the way to the master's, and farther while they find no new trip.
PRICE_STEP = 0.15
CLOSE_ENOUGH = 1e-3  # the share of the master's cost that further pricing could still add to the bound
WORTH_ADDING = 1e-4  # a reduced cost, in the costs of a mean visit
MOST_TRIPS_A_PLANE = 8  # with more in the master, the dearer half goes
SLACK_COST = 2.0  # in known objectives, for a plane that no trip visits: dearer than any trip that matters
WHOLE = 0.99  # a trip with this share is fixed at once
SPARE_RESTOCKS = 3  # the annealer moves restocks but adds none


class ColumnGeneration:
    """The master and its pricing. Row 0 limits the servicers' time, and row p asks for a visit to plane p.

    Args:
        mission: The instance.
        network: Its legs.
        known: A plan. It gives the first trips and prices, and is no part of the proof.
        solve: The run, for its clock and its record.
        effort: Scales the number of pricings.
    """

    def __init__(self, mission: Mission, network: Network, known: Found, solve: Solve, effort: float) -> None:
        self._mission = mission
        self._remaining_s = solve.remaining_s
        self._effort = effort
        self._quick_share = min(USUAL_MOST_STOPS / len(network.slot), 1)
        self._labeling = Labeling(mission, network)
        self._unit = max(known.objective, np.finfo(float).tiny) / mission.stop_count
        self._least_duration = least_duration_days(mission.instance) * DAY

        rows = len(mission.planes)
        # A second visit is allowed, which keeps the prices positive and steady. But a target that drifts is
        # near to many others here, and would serve as a stepping stone again and again.
        self._is_drifting: Bools = np.bincount(mission.plane_of, mission.orbits.rate != 1) > 0
        self._least_visits = np.r_[0, np.ones(rows - 1)]
        self._most_visits = np.where(self._is_drifting, 1, inf)
        self._program = LinearProgram(self._least_visits, self._most_visits, solve)
        rules, identity = mission.rules, np.eye(rows)
        longest_days = max(rules.longest_duration, self._least_duration) / DAY
        day_cost = rules.per_time * DAY / self._unit
        self._program.add(
            day_cost, mission.servicer_count * identity[0], self._least_duration / DAY, longest_days
        )
        for plane, skip_cost in enumerate(mission.plane_skip_cost[1:], 1):
            self._program.add(min(skip_cost / self._unit, SLACK_COST * mission.stop_count), identity[plane])
        self._is_mixed = False  # whether quick pricings have come near the best mix of all planes
        self._trips: list[Trip] = []  # their columns follow those of the duration and the skips
        self._prices = Prices(np.zeros(rows), rules.per_time / mission.servicer_count)
        for legs in np.split(known.legs, np.flatnonzero(known.legs["origin"] == 0))[1:]:
            self._add_known(legs[legs["vehicle"] == 0])

    def _add_known(self, legs: Records) -> None:
        """Add the trip of these legs, and share its cost among its visits as the first prices."""
        rules = self._mission.rules
        planes = self._mission.plane_of[legs["destination"][:-1]]
        fuel_cost = rules.per_kg * (legs["mass"] * (1 - 1 / legs["ratio"])).sum()
        time = finish_time(rules, legs, legs["flight"]).sum()
        self._add(Trip(tuple(planes.tolist()), fuel_cost, time))
        self._prices.visit[planes] = (fuel_cost + self._prices.time * time) / len(planes)

    def _add(self, trip: Trip) -> None:
        column = np.bincount(trip.planes, minlength=len(self._mission.planes)).astype(float)
        column[0] = -trip.time / DAY
        self._program.add(trip.fuel_cost / self._unit, column)
        self._trips.append(trip)

    def _master_prices(self) -> Prices:
        duals = self._program.duals.clip(np.where(self._is_drifting, -inf, 0)) * self._unit
        return Prices(np.r_[0, duals[1:]], duals[0] / DAY)

    def _add_improving(self, trips: list[Trip]) -> bool:
        """Add those that would lower the master's cost, and say whether there were any."""
        prices = self._master_prices()
        count = len(self._trips)
        for trip in trips:
            gain = prices.visit[list(trip.planes)].sum() - trip.fuel_cost - prices.time * trip.time
            if gain > WORTH_ADDING * self._unit:
                self._add(trip)
        return len(self._trips) > count

    def _solve_master(self) -> bool:
        """Solve it, and keep it small."""
        if not self._program.solve():
            return False
        first = len(self._mission.planes)
        if len(self._trips) <= MOST_TRIPS_A_PLANE * first:
            return True
        reduced_costs = self._program.reduced_costs[first:]
        is_dear = reduced_costs > max(np.median(reduced_costs), WORTH_ADDING)
        self._program.remove((first + np.flatnonzero(is_dear)).tolist())
        self._trips = [trip for trip, dear in zip(self._trips, is_dear, strict=True) if not dear]
        return self._program.solve()

    def _move_prices(self, step: float) -> None:
        old, new = self._prices, self._master_prices()
        self._prices = Prices(
            old.visit + step * (new.visit - old.visit), old.time + step * (new.time - old.time)
        )

    def _generate(self, pricings: int, is_open: Bools | None = None) -> bool:
        """Add trips by quick pricings, until those find none. Says whether the master is solved."""
        step = PRICE_STEP
        is_solved = self._solve_master()
        for _ in range(self._scaled(self._quick_share * pricings)):
            if not is_solved or self._remaining_s() <= 0:
                break
            self._move_prices(step)
            if self._add_improving(self._labeling.price(self._prices, TRIPS_A_PRICING, True, is_open).trips):
                is_solved = self._solve_master()
                step = PRICE_STEP
            elif step == 1:
                break
            else:
                step = min(2 * step, 1)
        return is_solved

    def _scaled(self, count: float) -> int:
        return max(round(count * self._effort), 1)

    def bound(self) -> float:
        """The best bound of some exact pricings, with quick ones between them."""
        if not self._is_mixed:
            self._generate(FIRST_PRICINGS)
        bound = -inf
        exact_count = min(max(EXACT_ARCS // self._mission.target_count**2, FEWEST_EXACT), MOST_EXACT)
        for done in range(self._scaled(exact_count)):
            if done:
                self._generate(PRICINGS_BETWEEN_EXACT // exact_count)
            if self._remaining_s() <= 0 or not self._solve_master():
                break
            priced = self._labeling.price(self._prices, TRIPS_A_PRICING, is_quick=False)
            bound = max(bound, self._bound_at_prices(priced.least, priced.least_a_kg))
            if bound >= (1 - CLOSE_ENOUGH) * self._program.cost * self._unit:
                break
            self._add_improving(priced.trips)
        return bound

    def _bound_at_prices(self, least: float, least_a_kg: float) -> float:
        """A plan costs at least what its visits earn, plus its trips' reduced costs and its unpriced time."""
        mission, rules, prices = self._mission, self._mission.rules, self._prices
        unpriced = rules.per_time - mission.servicer_count * prices.time
        if unpriced < 0 and rules.longest_duration == inf:  # by the master's rounding alone
            unpriced = 0.0
        duration = self._least_duration if unpriced >= 0 else rules.longest_duration
        earned = np.minimum(prices.visit, mission.plane_skip_cost).sum() + unpriced * duration
        by_trips = earned + mission.stop_count * least
        if not rules.per_kg:
            return float(by_trips)
        # All trips together load the demands and the fuel, which costs at most the objective less its time.
        loaded_kg = mission.demand_kg.sum() - rules.per_time * self._least_duration / rules.per_kg
        by_loads = (earned + least_a_kg * loaded_kg) / (1 - least_a_kg / rules.per_kg)
        return float(max(by_trips, by_loads))

    def dive(self) -> Route | None:
        """A route: fix the trip with the largest share, mix the other planes anew, and so on.

        Each plane must be one target. Those that drift are left out and marked as skipped, since the mix does
        not know where they are. The master is left as it was, but for the trips that it gained. There is no
        route if time ran out.
        """
        is_drifting = self._is_drifting
        is_open = ~is_drifting
        is_open[0] = False
        for plane in np.flatnonzero(is_drifting).tolist():
            self._program.limit_row(plane, 0)
        self._generate(FIRST_PRICINGS, is_open)
        self._is_mixed = not is_drifting.any()
        first_prices = self._prices
        fixed: list[Trip] = []
        while is_open.any() and self._remaining_s() > 0 and self._generate(PRICINGS_A_DIVE, is_open):
            shares = self._program.values[len(is_open) :]
            # A trip that was found before may pass planes that are now closed, and is worth only the rest.
            used = [
                k for k in np.flatnonzero(shares > WORTH_ADDING) if is_open[list(self._trips[k].planes)].any()
            ]
            if not used:
                break
            worth = [shares[k] * _open_share(self._trips[k], is_open) for k in used]
            for k in (k for k, each in zip(used, worth, strict=True) if each >= min(max(worth), WHOLE)):
                planes = [plane for plane in dict.fromkeys(self._trips[k].planes) if is_open[plane]]
                fixed.append(self._trips[k]._replace(planes=tuple(planes)))
                is_open[planes] = False
                for plane in planes:
                    self._program.limit_row(plane, 0)
            self._program.limit_row(0, sum(trip.time for trip in fixed) / DAY)
        for row in range(len(is_open)):
            self._program.limit_row(row, self._least_visits[row], self._most_visits[row])
        self._prices = first_prices
        return self._as_route(fixed, is_open, is_drifting) if self._remaining_s() > 0 else None

    def _as_route(self, trips: list[Trip], is_unvisited: Bools, is_drifting: Bools) -> Route:
        """The longest trips first, each for the servicer that is home soonest."""
        mission = self._mission
        tours: list[list[int]] = [[] for _ in range(mission.servicer_count)]
        ends = np.zeros(len(tours))
        for trip in sorted(trips, key=lambda trip: -trip.time):
            tours[ends.argmin()] += [*trip.planes, 0]
            ends[ends.argmin()] += trip.time
        tours[-1] += np.flatnonzero(is_unvisited | is_drifting).tolist() + [0] * SPARE_RESTOCKS
        tour = [stop for stops in tours for stop in (NEXT_SERVICER, *stops)][1:]
        return Route.of(
            tour, mission.planes, np.flatnonzero(is_drifting | is_unvisited & mission.is_optional)
        )


def _open_share(trip: Trip, is_open: Bools) -> float:
    """The share of a trip's visits that are its first to an open plane."""
    return float(is_open[list(set(trip.planes))].sum() / len(trip.planes))
