"""An instance as the formulations and methods see it, and the way back from legs to a plan."""

from collections.abc import Iterable, Sequence
from copy import copy
from math import pi
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import (
    Records,
    arcs_between,
    crossing_lines,
    lead_at,
    mass_ratio,
    transfers,
)
from orbitbench.formulations.refueling.legs.ledger import (
    DAY,
    NEXT_SERVICER,
    Bools,
    Ints,
    Rules,
    finish_time,
    slots_of,
    weigh,
)
from orbitbench.formulations.refueling.legs.tables import LegTable, Sampling, search_legs
from orbitbench.modeling.strategies.task import Task
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import RADIAN_S, SPEED_M_S
from orbitbench.problems.refueling.solution import Leg, Plan


class Route(NamedTuple):
    """Who visits whom, and in which order. The fields are those of `lay_out`."""

    tour: Ints
    members: Ints
    skipped: Bools

    @classmethod
    def of(cls, tour: Iterable[int], rounds: Sequence[Sequence[int]], skipped: Iterable[int] = ()) -> "Route":
        """From the tour, the order of the slots in each plane, the station's too, and the slots left out."""
        members = np.concatenate(rounds).astype(np.int64)
        return cls(np.fromiter(tour, np.int64), members, np.isin(np.arange(len(members)), list(skipped)))

    def copy(self) -> "Route":
        return Route(self.tour.copy(), self.members.copy(), self.skipped.copy())


class Mission:
    """An instance as arrays by slot. Slot 0 is the station, and the targets follow.

    Attributes:
        slots: What each asks.
        servicer_count: As many of the servicers as could have work.
        planes: The slots of each. A servicer stops once in each, at its head, and the head serves the rest
            in a round. Plane 0 holds the station alone. In `one-to-many` each other plane holds one target.
        plane_starts: Where each plane begins among a route's `members`.
        plane_of: By slot.
        arcs: By origin and destination, as are the next two.
        in_round: Whether the arc lies within a plane, so that a sub-servicer flies it.
        exhaust: That of the vehicle that flies it.
        tables: The tables of legs that have been searched so far.
    """

    def __init__(self, instance: Refueling) -> None:
        self.instance = instance
        self.rules = Rules.of(instance)
        self.orbits = instance.orbits()
        self.target_count = len(instance.targets)
        self.slots = slots_of(instance)
        self.demand_kg: Floats = self.slots["demand_kg"].copy()
        self.is_optional: Bools = self.slots["skip_cost"] < np.inf
        self.planes = [[0], *instance.planes()]
        self.servicer_count = min(instance.servicer.count, self.stop_count)
        self.plane_starts = np.cumsum([0, *map(len, self.planes)])
        self.plane_of = np.empty(len(self.demand_kg), np.int64)
        for plane, slots in enumerate(self.planes):
            self.plane_of[slots] = plane
        self.arcs = arcs_between(self.orbits)
        self.in_round = self.plane_of[:, None] == self.plane_of
        self.exhaust = np.where(self.in_round, self.rules.sub_exhaust, self.rules.exhaust)
        self.tables: dict[Sampling, LegTable] = {}

    @property
    def stop_count(self) -> int:
        """How many targets the servicers themselves visit, if none is skipped."""
        return len(self.planes) - 1

    @property
    def has_rounds(self) -> bool:
        return self.stop_count < self.target_count

    @property
    def has_windows(self) -> bool:
        return bool(self.slots["earliest"].any() or self.slots["latest"].min() < np.inf)

    @property
    def has_deadlines(self) -> bool:
        """Whether haste may be needed, whatever it costs."""
        return bool(min(self.slots["latest"].min(), self.rules.longest_duration) < np.inf)

    @property
    def has_drift(self) -> bool:
        return bool((self.orbits.rate != 1).any())

    @property
    def is_dated(self) -> bool:
        """Whether the day on which a leg is flown matters, for more than the duration."""
        return self.has_windows or self.has_deadlines or self.has_drift

    @property
    def is_campaign(self) -> bool:
        """Whether it asks more than the paper does: dates, several servicers, or a choice of targets."""
        return self.is_dated or self.servicer_count > 1 or bool(self.is_optional.any())

    @property
    def least_handed_kg(self) -> Floats:
        """By slot, the demands that a servicer must hand over if it stops there."""
        required_kg = np.bincount(self.plane_of, self.demand_kg * ~self.is_optional)
        return required_kg[self.plane_of] + self.demand_kg * self.is_optional

    @property
    def plane_skip_cost(self) -> Floats:
        """What it costs to leave out a whole plane. It is infinite if the plane must be visited."""
        return np.bincount(self.plane_of, self.slots["skip_cost"]).astype(float)

    @property
    def plane_demand_kg(self) -> Floats:
        return np.bincount(self.plane_of, self.demand_kg).astype(float)

    def without_limits(self) -> "Mission":
        """The same with no window, no longest duration and no cost for a skip. It shares the tables."""
        free = copy(self)
        free.rules = self.rules._replace(longest_duration=np.inf)
        free.slots = self.slots.copy()
        free.slots["earliest"] = 0
        free.slots["latest"] = np.inf
        free.slots["skip_cost"][self.is_optional] = 0
        return free

    def leg_table(self, sampling: Sampling) -> LegTable:
        """The table of all arcs, which is searched once."""
        if sampling not in self.tables:
            self.tables[sampling] = search_legs(self.arcs, self.rules.longest_flight, sampling)
        return self.tables[sampling]

    def between_planes(self, by_slots: Floats) -> Floats:
        """The least of a matrix over the slots of each two planes."""
        order = np.concatenate(self.planes)
        starts = self.plane_starts[:-1]
        by_plane_and_slot = np.minimum.reduceat(by_slots[np.ix_(order, order)], starts, axis=0)
        return np.minimum.reduceat(by_plane_and_slot, starts, axis=1)

    def route_of(self, legs: Sequence[tuple[int, int, int]]) -> Route:
        """The route of some legs in their order, each as its servicer, vehicle and destination."""
        tour: list[int] = []
        rounds: list[list[int]] = [[] for _ in self.planes]
        for servicer, vehicle, destination in legs:
            plane = int(self.plane_of[destination])
            if not vehicle:
                tour += [NEXT_SERVICER] * (servicer - tour.count(NEXT_SERVICER)) + [plane]
            if destination != vehicle:
                rounds[plane].append(destination)
        tour += [plane for plane, served in enumerate(rounds) if not served]  # the station among them
        tour += [NEXT_SERVICER] * (self.servicer_count - 1 - tour.count(NEXT_SERVICER))
        unserved = [[slot for slot in slots if slot not in rounds[p]] for p, slots in enumerate(self.planes)]
        members = [served + rest for served, rest in zip(rounds, unserved, strict=True)]
        return Route.of(tour, members, skipped=[slot for rest in unserved[1:] for slot in rest])

    def plan(self, timed_legs: Records) -> Plan:
        """The burns and the least loads of legs whose times are set. Nothing is improved or tested."""
        rules, legs = self.rules, timed_legs.copy()
        costs, burns = self._burns(legs)
        legs["ratio"] = mass_ratio(costs, self.exhaust[legs["origin"], legs["destination"]])
        fuel_kg, _ = weigh(rules, self.slots, legs)
        names = list(self.instance.slots())
        servicers = self.instance.servicer.names()
        flown = []
        spares_kg = np.zeros(len(servicers))  # what each carries beyond its need, under `full_tank`
        duration = 0.0
        for leg, burn1, burn2 in zip(legs, *(SPEED_M_S * burns).tolist(), strict=True):
            mass_kg = leg["mass"]
            loaded_kg = 0.0
            spare_kg = spares_kg[leg["servicer"]]
            if leg["origin"] == 0:
                left_over_kg = spare_kg
                spare_kg = rules.dry_kg + rules.capacity_kg - mass_kg if rules.full_tank else 0.0
                loaded_kg = mass_kg + spare_kg - rules.dry_kg - left_over_kg
            if not leg["vehicle"]:
                mass_kg += spare_kg
                spares_kg[leg["servicer"]] = spare_kg / leg["ratio"]
            arrival = leg["depart"] + leg["flight"]
            duration = max(duration, finish_time(rules, leg, arrival))
            flown.append(
                Leg(
                    vehicle=names[leg["vehicle"]] if leg["vehicle"] else servicers[leg["servicer"]],
                    origin=names[leg["origin"]],
                    destination=names[leg["destination"]],
                    depart_s=leg["depart"] * RADIAN_S,
                    arrive_s=arrival * RADIAN_S,
                    burn1_m_s=burn1,
                    burn2_m_s=burn2,
                    loaded_kg=loaded_kg,
                    delivered_kg=leg["handed"],
                    burned_kg=mass_kg * (1 - 1 / leg["ratio"]),
                )
            )
        is_left_out = self.is_optional & ~np.isin(np.arange(len(names)), legs["destination"])
        skipped = [names[slot] for slot in np.flatnonzero(is_left_out)]
        return Plan(fuel_kg=fuel_kg, duration_days=duration / DAY, legs=flown, skipped=skipped)

    def _burns(self, legs: Records) -> tuple[Floats, Floats]:
        """Costs and inertial burns. A leg with no arc gets no burns, so the checker finds that it misses."""
        arcs = self.arcs[legs["origin"], legs["destination"]]
        lead = lead_at(arcs, legs["depart"])
        costs, burns = transfers(
            arcs["tilt"], lead, legs["angle"], legs["flight"], arcs["rate"], arcs["goal_rate"]
        )
        has_no_arc = ~np.isfinite(costs)
        costs[has_no_arc] = 0
        burns[:, has_no_arc] = 0

        # The leg departs some turn later than its angle says. Half a turn mirrors all through the center.
        turn = (arcs["start"] + arcs["rate"] * legs["depart"] - legs["angle"])[:, None]
        mirror = np.where(np.rint(turn / pi) % 2, -1, 1)
        line = crossing_lines(self.orbits, legs["origin"], legs["destination"])
        normal = self.orbits.normal[legs["origin"]]
        across = np.cross(normal, line)
        x_axis = np.cos(turn) * line + np.sin(turn) * across
        y_axis = np.cos(turn) * across - np.sin(turn) * line
        return costs, np.einsum("bka,akx->bkx", burns, np.array([x_axis, y_axis, mirror * normal]))


def mission_of(task: Task[Refueling]) -> Mission:
    """The mission that a model was posed from, so that a step need not search the legs again."""
    return task.posed.data.get("mission") or Mission(task.instance)


def with_bound(instance: Refueling, plan: Plan, bound: float) -> Plan:
    """The plan with this sampled bound, unless the plan itself disproves it."""
    skip_cost = instance.skip_cost(set(plan.skipped))
    objective = instance.objective.of(plan.fuel_kg, plan.duration_days) + skip_cost
    return plan.model_copy(update={"sampled_bound": float(bound)}) if -np.inf < bound <= objective else plan
