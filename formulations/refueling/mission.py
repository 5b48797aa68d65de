"""An instance as the formulations and methods see it, and the way back from legs to a plan."""

from collections.abc import Iterable, Sequence
from math import pi
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import (
    Records,
    arcs_between,
    crossing_lines,
    mass_ratio,
    transfers,
)
from orbitbench.formulations.refueling.legs.ledger import DAY, Ints, Rules, finish_time, weigh
from orbitbench.formulations.refueling.legs.tables import LegTable, Sampling, search_legs
from orbitbench.modeling.strategies.task import Task
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import RADIAN_S, SPEED_M_S
from orbitbench.problems.refueling.solution import Leg, Plan
from orbitbench.problems.refueling.targets import PRIMARY


class Route(NamedTuple):
    """The planes in the servicer's order, with 0 for a restock, and each plane's slots in its order."""

    tour: Ints
    members: Ints

    @classmethod
    def of(cls, tour: Iterable[int], rounds: Sequence[Sequence[int]]) -> "Route":
        """From the tour, and the order of service in each plane, the station's too."""
        return cls(np.fromiter(tour, np.int64), np.concatenate(rounds).astype(np.int64))

    def copy(self) -> "Route":
        return Route(self.tour.copy(), self.members.copy())


class Mission:
    """An instance as arrays by slot. Slot 0 is the station, and the targets follow.

    Attributes:
        planes: The slots of each. The servicer stops once in each, at its head, and the head serves the rest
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
        self.demand_kg = np.array([0.0, *(target.demand_kg for target in instance.targets)])
        self.planes = [[0], *instance.planes()]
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
        """How many targets the servicer itself visits."""
        return len(self.planes) - 1

    @property
    def has_rounds(self) -> bool:
        return self.stop_count < self.target_count

    @property
    def plane_demand_kg(self) -> Floats:
        return np.bincount(self.plane_of, self.demand_kg).astype(float)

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

    def plan(self, timed_legs: Records) -> Plan:
        """The burns and the least loads of legs whose times are set. Nothing is improved or tested."""
        rules, legs = self.rules, timed_legs.copy()
        costs, burns = self._burns(legs)
        legs["ratio"] = mass_ratio(costs, self.exhaust[legs["origin"], legs["destination"]])
        fuel_kg, _ = weigh(rules, self.demand_kg, legs)
        names = list(self.instance.slots())
        flown = []
        spare_kg = 0.0  # what the servicer carries beyond its need, under `full_tank`
        duration = 0.0
        for leg, burn1, burn2 in zip(legs, *(SPEED_M_S * burns).tolist(), strict=True):
            mass_kg = leg["mass"]
            loaded_kg = 0.0
            if leg["origin"] == 0:
                left_over_kg = spare_kg
                spare_kg = rules.dry_kg + rules.capacity_kg - mass_kg if rules.full_tank else 0.0
                loaded_kg = mass_kg + spare_kg - rules.dry_kg - left_over_kg
            if not leg["vehicle"]:
                mass_kg += spare_kg
                spare_kg /= leg["ratio"]
            arrival = leg["depart"] + leg["flight"]
            duration = max(duration, finish_time(rules, leg, arrival))
            flown.append(
                Leg(
                    vehicle=names[leg["vehicle"]] if leg["vehicle"] else PRIMARY,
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
        return Plan(fuel_kg=fuel_kg, duration_days=duration / DAY, legs=flown)

    def _burns(self, legs: Records) -> tuple[Floats, Floats]:
        """Costs and inertial burns. A leg with no arc gets no burns, so the checker finds that it misses."""
        arcs = self.arcs[legs["origin"], legs["destination"]]
        costs, burns = transfers(arcs["tilt"], arcs["lead"], legs["angle"], legs["flight"])
        has_no_arc = ~np.isfinite(costs)
        costs[has_no_arc] = 0
        burns[:, has_no_arc] = 0

        # The leg departs some turn later than its angle says. Half a turn mirrors all through the center.
        turn = (arcs["start"] + legs["depart"] - legs["angle"])[:, None]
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
    objective = instance.objective.of(plan.fuel_kg, plan.duration_days)
    return plan.model_copy(update={"sampled_bound": float(bound)}) if -np.inf < bound <= objective else plan
