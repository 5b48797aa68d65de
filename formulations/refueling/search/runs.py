"""The runs of the annealer: where they start, how they cool, and the best plan that they met."""

from collections.abc import Callable, Iterator
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import Records, drifts
from orbitbench.formulations.refueling.legs.ledger import DAY, LEG, Rules
from orbitbench.formulations.refueling.legs.tables import choose_sampling
from orbitbench.formulations.refueling.mission import Mission, Route
from orbitbench.formulations.refueling.search.annealing import DRAWS_A_STEP, Stage, anneal
from orbitbench.formulations.refueling.search.start import first_timing

NEIGHBORS = 10  # the planes that count as near
MOST_LEGS_A_SLOT = 3  # to it, to the station, and a sub-servicer's way home
CHEMICAL_EXHAUST = 1.5  # in orbital speeds: an Isp of 470 s
FITS_KG = 1e-5  # an overload this small is rounding, and well within the checker's tolerance

# The temperature and the penalty change between stages, and the clock is read there.
STEPS_A_STAGE = 200
USUAL_MOST_STAGES = 40
MOST_LEGS_A_STAGE = 4_000_000
# A change of one leg moves all later ones. Each that drifts, or may not wait, is then solved again.
NO_WAIT_SLOWDOWN = 10

# The penalty rises while the tank is over full and falls while it is not, so the search keeps near the limit.
PENALTY_RISE = 1.6
PENALTY_FALL = 1.2
PENALTY_RANGE = 1e6
TANKS_A_LATE_DAY = 0.03  # a day outside a window counts as this share of the tank over its capacity
BLUR_DAYS = 1.0  # at a temperature of one cheap leg; it falls as the root of the temperature

CLOCK_HASTE = 1.2  # a run ends before its time is up, to leave some for what follows
CLOCK_SLACK = 0.1  # by how much of a run the stages may lag the clock before it takes over

TIMING_STARTS = 4
TIMING_STEPS_A_LEG = 2000

Seed = tuple[int, ...]


class Cooling(NamedTuple):
    """The first and the last temperature of a run, over what a cheap leg costs."""

    first: float
    last: float


ROUTING = Cooling(0.2, 2e-3)
TIMING = Cooling(0.5, 2e-3)
POLISHING = Cooling(3e-3, 1e-9)


class MoveShares(NamedTuple):
    """The shares of the steps that change the tour, a round, and who is served. The rest change the times."""

    tour: float = 0.0
    rounds: float = 0.0
    skips: float = 0.0


TIMES_ONLY = MoveShares()


class Found(NamedTuple):
    """A timed route. `arcs` are those of its `legs`, as they were flown.

    `excess_kg` is zero for a plan that keeps the rules. It is the load over the capacities, and a like
    amount for the time outside the windows.
    """

    excess_kg: float
    objective: float
    route: Route
    legs: Records
    arcs: Records


def rank(found: Found) -> tuple[float, float]:
    """The key by which the best plan is least: first it must keep the rules."""
    return found.excess_kg, found.objective


class Search:
    """What the runs on one mission share. Each has its own state, so they may go on side by side.

    Args:
        mission: The instance.
        remaining_s: The run's clock.
        rules: In place of the mission's own.

    Attributes:
        work_a_leg: How dear it is to weigh a leg, in the units of the budgets of steps.
        is_cut_short: Whether the time limit has changed a run.
    """

    def __init__(
        self, mission: Mission, remaining_s: Callable[[], float], rules: Rules | None = None
    ) -> None:
        self.mission = mission
        self.remaining_s = remaining_s
        self.rules = rules or mission.rules
        self.late_kg = TANKS_A_LATE_DAY * self.rules.capacity_kg / DAY
        solved_again = drifts(mission.arcs).mean() if self.rules.allow_waiting else 1
        self.work_a_leg = min(1 + round(2 * solved_again * NO_WAIT_SLOWDOWN), NO_WAIT_SLOWDOWN)
        finest = choose_sampling(mission.target_count, inf)
        affordable = choose_sampling(mission.target_count, remaining_s() / 2)
        self.sampling = finest if finest in mission.tables else affordable
        self.is_cut_short = self.sampling != finest
        self.table = mission.leg_table(self.sampling)
        self.first_timing = first_timing(mission, self.rules, self.table)
        there_and_back = self.first_timing.objective + self.first_timing.objective.T
        np.fill_diagonal(there_and_back, inf)
        self._nearest = np.ascontiguousarray(there_and_back.argsort(kind="stable")[:, :NEIGHBORS])

    def run(
        self,
        start: Route | Found,
        steps: int,
        seed: Seed,
        cooling: Cooling = ROUTING,
        shares: MoveShares = TIMES_ONLY,
    ) -> Found:
        """Anneal from a route or an earlier plan, and return the best plan with which a stage ended."""
        rules = self.rules
        random = np.random.default_rng(seed)
        arcs = self.first_timing.arcs.copy()
        if isinstance(start, Found):
            arcs[start.legs["origin"], start.legs["destination"]] = start.arcs
        route = (start.route if isinstance(start, Found) else start).copy()
        best = self._run_stage(Stage(0.0, 0.0, 0.0, 0.0, *shares), route, arcs, np.empty((0, DRAWS_A_STEP)))

        # A cheap leg takes a day and a tenth of the dry mass, or less with an electric engine.
        thrift = min(CHEMICAL_EXHAUST / rules.exhaust, 1.0)
        cheap_leg = thrift * rules.per_kg * rules.dry_kg / 10 + rules.per_time * DAY
        dearest_skip = self.mission.slots["skip_cost"].max(initial=0, where=self.mission.is_optional)
        penalty = least_penalty = 2 * rules.per_kg + 10 * max(cheap_leg, dearest_skip) / rules.capacity_kg
        blur = BLUR_DAYS * DAY * (self.mission.servicer_count > 1)
        work = steps * len(best.legs) * self.work_a_leg
        stages = max(min(steps // STEPS_A_STAGE, USUAL_MOST_STAGES), work // MOST_LEGS_A_STAGE, 1)
        for progress in self._progress(stages):
            temperature = cheap_leg * cooling.first * (cooling.last / cooling.first) ** progress
            draws = random.random((steps // stages, DRAWS_A_STEP))
            stage = Stage(temperature, penalty, self.late_kg, blur * sqrt(temperature / cheap_leg), *shares)
            found = self._run_stage(stage, route, arcs, draws)
            best = min(best, found, key=rank)
            if found.excess_kg:
                penalty = min(PENALTY_RISE * penalty, PENALTY_RANGE * least_penalty)
            else:
                penalty = max(penalty / PENALTY_FALL, least_penalty)
        return best

    def _run_stage(self, stage: Stage, route: Route, arcs: Records, draws: np.ndarray) -> Found:
        """Change the route and the arcs in place, and return a copy of where they end."""
        mission = self.mission
        legs = np.zeros(MOST_LEGS_A_SLOT * (mission.target_count + 1), LEG)
        count, objective, overload_kg, lateness = anneal(
            self.rules,
            stage,
            mission.slots,
            arcs,
            self._nearest,
            *route,
            mission.plane_starts,
            legs,
            draws,
        )
        excess_kg = (overload_kg if overload_kg > FITS_KG else 0.0) + self.late_kg * lateness
        if not objective < inf:
            objective = excess_kg = inf
        legs = legs[:count]
        in_use = legs["origin"], legs["destination"]
        found = Found(excess_kg, objective, route.copy(), legs, arcs[in_use])
        if stage.tour_share or stage.round_share:  # arcs out of use forget the times that chance left them
            np.copyto(arcs.view(float), self.first_timing.arcs.view(float))
            arcs[in_use] = found.arcs
        return found

    def _progress(self, stages: int) -> Iterator[float]:
        """From 0 to 1, by stages or, where that is faster, by the clock."""
        allowed_s = self.remaining_s()
        for stage in range(stages):
            spent = self._share_spent(allowed_s)
            if spent >= 1:
                self.is_cut_short = True
                return
            self.is_cut_short |= spent > CLOCK_SLACK + stage / stages
            yield max((stage + 1) / stages, spent - CLOCK_SLACK)

    def _share_spent(self, allowed_s: float) -> float:
        if allowed_s == inf:
            return 0.0
        return CLOCK_HASTE * (1 - self.remaining_s() / allowed_s) if allowed_s > 0 else 1.0

    def polish(self, found: Found, steps: int, seed: Seed) -> Found:
        """Change only the times, and at last only for the better."""
        return self.run(found, steps, seed, POLISHING)

    def time_route(self, route: Route, seed: Seed, effort: float = 1.0) -> Found:
        """The best times for a route, from several starts."""
        steps = int(effort * TIMING_STEPS_A_LEG * (self.mission.target_count + 1))
        starts = [self.run(route, steps, (*seed, k), TIMING) for k in range(TIMING_STARTS)]
        return self.polish(min(starts, key=rank), 2 * steps, seed)
