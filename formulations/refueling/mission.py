"""An instance as the formulations see it, and the way back from legs to a plan."""

from collections.abc import Iterable, Sequence
from math import pi
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import Records, arcs_between, crossing_lines, transfers
from orbitbench.formulations.refueling.legs.ledger import DAY, LEG, Ints, Rules, lay_out, weigh
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import RADIAN_S, SPEED_M_S
from orbitbench.problems.refueling.solution import Leg, Plan
from orbitbench.problems.refueling.targets import PRIMARY, STATION


class Route(NamedTuple):
    """The planes in the servicer's order, with 0 for a restock, and each plane's slots in its order."""

    tour: Ints
    members: Ints


class Mission:
    """Plane 0 holds the station alone. In `one-to-many` each other plane holds one target."""

    def __init__(self, instance: Refueling) -> None:
        self.instance, self.rules, self.orbits = instance, Rules.of(instance), instance.orbits()
        self.arcs = arcs_between(self.orbits)
        self.demand = np.array([0.0, *(target.demand_kg for target in instance.targets)])
        self.planes = [[0], *instance.planes()]
        self.starts = np.cumsum([0, *map(len, self.planes)])
        self.plane_of = np.empty(len(self.demand), np.int64)
        self.plane_of[np.concatenate(self.planes)] = np.repeat(range(len(self.planes)), np.diff(self.starts))
        self.in_round = self.plane_of[:, None] == self.plane_of
        self.exhaust = np.where(self.in_round, self.rules.sub_exhaust, self.rules.exhaust)

    @property
    def targets(self) -> int:
        return len(self.demand) - 1

    @property
    def has_rounds(self) -> bool:
        return len(self.planes) < len(self.demand)

    def route(self, tour: Iterable[int], rounds: Sequence[Sequence[int]] | None = None) -> Route:
        return Route(np.fromiter(tour, np.int64), np.concatenate(rounds or self.planes).astype(np.int64))

    def between_planes(self, by_slots: Floats) -> Floats:
        """The least of a matrix over the slots of each two planes."""
        order, starts = np.concatenate(self.planes), self.starts[:-1]
        return np.minimum.reduceat(
            np.minimum.reduceat(by_slots[np.ix_(order, order)], starts), starts, axis=1
        )

    def room_for_legs(self) -> Records:
        return np.zeros(3 * len(self.demand), LEG)

    def legs_of(self, route: Route) -> Records:
        legs = self.room_for_legs()
        return legs[: lay_out(self.rules, *route, self.starts, legs)]

    def plan(self, timed: Records, bound: float | None = None) -> Plan:
        """The burns and loads of legs whose times are set. A bound that the plan disproves is dropped."""
        rules, legs = self.rules, timed.copy()
        costs, burns = self._burns(legs)
        legs["ratio"] = np.exp(costs / self.exhaust[legs["origin"], legs["destination"]])
        fuel_kg = weigh(rules, self.demand, legs)[0]
        done = legs["depart"] + legs["flight"] + rules.service * (legs["destination"] != legs["vehicle"])
        names = [STATION, *(target.name for target in self.instance.targets)]
        flown, tank, spare = [], 0.0, 0.0  # `spare` is what a full tank holds beyond the need
        for leg, burn1, burn2 in zip(legs, *(SPEED_M_S * burns).tolist(), strict=True):
            mass, loaded = leg["mass"], 0.0
            if leg["origin"] == 0:
                spare = rules.full_tank * (rules.dry + rules.capacity - mass)
                loaded = mass + spare - rules.dry - tank
            if not leg["vehicle"]:
                mass += spare
                tank = spare = spare / leg["ratio"]
            flown.append(
                Leg(
                    vehicle=names[leg["vehicle"]] if leg["vehicle"] else PRIMARY,
                    origin=names[leg["origin"]],
                    destination=names[leg["destination"]],
                    depart_s=leg["depart"] * RADIAN_S,
                    arrive_s=(leg["depart"] + leg["flight"]) * RADIAN_S,
                    burn1_m_s=burn1,
                    burn2_m_s=burn2,
                    loaded_kg=loaded,
                    delivered_kg=leg["handed"],
                    burned_kg=mass * (1 - 1 / leg["ratio"]),
                )
            )
        if bound is not None and not -np.inf < bound <= rules.per_kg * fuel_kg + rules.per_time * done.max():
            bound = None
        return Plan(fuel_kg=fuel_kg, duration_days=done.max() / DAY, legs=flown, sampled_bound=bound)

    def _burns(self, legs: Records) -> tuple[Floats, Floats]:
        """Costs and inertial burns. Half a day later all is mirrored through the center, the burns too."""
        arcs = self.arcs[legs["origin"], legs["destination"]]
        costs, burns = transfers(arcs["tilt"], arcs["lead"], legs["angle"], legs["flight"])
        later = arcs["start"] + legs["depart"] - legs["angle"]
        line, normal = (
            crossing_lines(self.orbits, legs["origin"], legs["destination"]),
            self.orbits.normal[legs["origin"]],
        )
        across, cos, sin = np.cross(normal, line), np.cos(later)[:, None], np.sin(later)[:, None]
        mirror = np.where(np.rint(later / pi) % 2, -1, 1)[:, None]
        axes = np.array([cos * line + sin * across, cos * across - sin * line, mirror * normal])
        return costs, np.einsum("bka,akx->bkx", burns, axes)
