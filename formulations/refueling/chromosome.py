"""The chromosome (14) of Liu et al. (2024): the order Q and the times T, all as real numbers from 0 to 1.

In each plane the target with the lowest key is the sub-servicer, and the servicer visits those by key too.
It restocks whenever it could not serve the next plane and still come home, (6).

A campaign adds genes for each plane's servicer and for who is skipped. A vehicle waits for a window to open.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from math import exp, inf, pi
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import SHORTEST_FLIGHT, STEEPEST, Records, transfer_cost
from orbitbench.formulations.refueling.legs.ledger import DAY, LEG, miss, weigh_compiled
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import Program
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan

# A row of genes each, with one gene a target: its key, the flights to it and home from it, and their waits.
FLIGHTS = ("flight_out", "flight_home")
WAITS = ("wait_out", "wait_home")
SKIP_ABOVE = 0.5  # the gene over which a target with a skip_cost is left out
LONGEST_WAIT = pi  # the costs repeat after half a turn
NO_ARC_COST = 5.0  # in orbital speeds: dearer than any arc, and finite, so that a solver can still rank it


def chromosome(instance: Refueling) -> Posed[Plan]:
    """The paper's order and times as a black box: minimize F, (12), with no tank over its capacity, (13)."""
    encoding = Chromosome(Mission(instance))
    data = {"genes": encoding.genes, "slots": instance.slots()}
    return Posed(encoding.program(), read=lambda values: encoding.plan(values["x"]), data=data)


class Decoded(NamedTuple):
    """What a chromosome stands for. `overload_kg` is the sum of the loads over the capacities.

    `lateness` is the sum of the times by which windows and the longest duration are missed.
    """

    legs: Records
    fuel_kg: float
    duration: float
    skip_cost: float
    overload_kg: float
    lateness: float


class _Leg(NamedTuple):
    """A `LEG` that is not yet weighed. A tuple is faster than a record, and a search decodes very many."""

    servicer: int
    vehicle: int
    origin: int
    destination: int
    depart: float
    flight: float
    angle: float
    ratio: float
    mass: float = 0.0
    handed: float = 0.0


class _Visit(NamedTuple):
    """The legs to a plane and around it, the servicer's mass after it, and the way home from there."""

    legs: list[_Leg]
    mass_kg: float
    way_home: _Leg


# The leg of a vehicle between two slots, when it is ready at some time.
_Fly = Callable[[int, int, int, float], _Leg]


class Chromosome:
    """The encoding of one mission.

    Attributes:
        genes: Where each row of genes lies in the chromosome.
        size: Its length.
        constraints: The names of the values that must not be positive.
    """

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.rules = mission.rules
        rows: tuple[str, ...] = ("order", *FLIGHTS, *(WAITS if self.rules.allow_waiting else ()))
        rows += ("servicer",) * (mission.servicer_count > 1) + ("skip",) * bool(mission.is_optional.any())
        count = mission.target_count
        self.genes = {name: slice(row * count, (row + 1) * count) for row, name in enumerate(rows)}
        self.size = len(rows) * count
        self._geometry = mission.arcs[["tilt", "start", "lead", "rate", "goal_rate"]].tolist()
        self._windows = mission.slots[["earliest", "latest"]].tolist()
        self._can_be_late = mission.has_windows or mission.has_deadlines
        self.constraints = ["overload_kg", "late_days"] if self._can_be_late else ["overload_kg"]

    def program(self, objectives: int = 1) -> Program:
        """A black box of the weighted objective, or with 2 `objectives`, of fuel and duration apart."""
        program = Program.black_box(
            self.score if objectives == 1 else self._score_apart,
            lower=np.zeros(self.size),
            upper=np.ones(self.size),
            guess=np.full(self.size, 0.5),
            objectives=objectives,
            constraint_bounds=[(-inf, 0)] * len(self.constraints),
        )
        return replace(
            program, constraints={name: slice(k, k + 1) for k, name in enumerate(self.constraints)}
        )

    def score(self, x: Floats) -> tuple[float, ...]:
        """The objective, the load over the capacities and, where there are such limits, the days late."""
        decoded = self.decode(x)
        objective = self.rules.per_kg * decoded.fuel_kg + self.rules.per_time * decoded.duration
        return objective + decoded.skip_cost, *self._breaches(decoded)

    def _score_apart(self, x: Floats) -> tuple[float, ...]:
        decoded = self.decode(x)
        return decoded.fuel_kg, decoded.duration / DAY, *self._breaches(decoded)

    def _breaches(self, decoded: Decoded) -> tuple[float, ...]:
        return (decoded.overload_kg, decoded.lateness / DAY) if self._can_be_late else (decoded.overload_kg,)

    def plan(self, x: Floats) -> Plan:
        return self.mission.plan(self.decode(x).legs)

    def decode(self, x: Floats) -> Decoded:
        """The legs that these genes stand for, and their totals."""
        rules, mission = self.rules, self.mission
        genes = np.clip(x, 0, 1)
        by_slot: dict[str, Floats] = defaultdict(lambda: np.zeros(mission.target_count + 1))
        for name, row in self.genes.items():
            by_slot[name][1:] = genes[row]
        keys = by_slot["order"].tolist()
        is_skipped = mission.is_optional & (by_slot["skip"] > SKIP_ABOVE)
        served = ([slot for slot in plane if not is_skipped[slot]] for plane in mission.planes[1:])
        rounds = [sorted(slots, key=keys.__getitem__) for slots in served if slots]
        rounds.sort(key=lambda slots: keys[slots[0]])

        count = mission.servicer_count
        servicer_of = np.minimum(by_slot["servicer"] * count, count - 1).astype(int).tolist()
        shares: dict[int, list[list[int]]] = defaultdict(list)
        for slots in rounds:
            shares[servicer_of[slots[0]]].append(slots)
        flown: list[_Leg] = []
        for servicer, share in enumerate(shares.values()):
            flown += self._tour(self._flier(servicer, by_slot), share)

        legs = np.array(flown, LEG)
        fuel_kg, overload_kg = weigh_compiled(rules, mission.slots, legs)
        duration = max(map(self._finish, flown), default=0.0)
        lateness = self._lateness(flown, duration) if self._can_be_late else 0.0
        return Decoded(
            legs, fuel_kg, duration, mission.slots["skip_cost"][is_skipped].sum(), overload_kg, lateness
        )

    def _lateness(self, legs: list[_Leg], duration: float) -> float:
        visits = (leg for leg in legs if leg.destination != leg.vehicle)
        misses = (miss(leg.depart + leg.flight, *self._windows[leg.destination]) for leg in visits)
        return sum(misses) + miss(duration, 0.0, self.rules.longest_duration)

    def _tour(self, fly: _Fly, rounds: list[list[int]]) -> list[_Leg]:
        """The legs of a servicer that begins these rounds, in this order."""
        rules = self.rules
        full_kg = rules.dry_kg + rules.capacity_kg
        last = self._visit(fly, rounds[0], here=0, ready=0.0, mass_kg=full_kg)
        flown = list(last.legs)
        for slots in rounds[1:]:
            visit = self._visit(fly, slots, last.way_home.origin, self._finish(last.legs[0]), last.mass_kg)
            if visit.mass_kg / visit.way_home.ratio < rules.dry_kg:
                flown.append(last.way_home)
                visit = self._visit(fly, slots, 0, self._finish(last.way_home), full_kg)
            flown += visit.legs
            last = visit
        return [*flown, last.way_home]

    def _flier(self, servicer: int, by_slot: dict[str, Floats]) -> _Fly:
        """How a servicer and its sub-servicers fly their legs, under these rows of genes."""
        rules = self.rules
        flight_range = rules.longest_flight - SHORTEST_FLIGHT
        flight_out, flight_home = (
            (SHORTEST_FLIGHT + by_slot[row] * flight_range).tolist() for row in FLIGHTS
        )
        wait_out, wait_home = ((LONGEST_WAIT * by_slot[row]).tolist() for row in WAITS)

        def fly(vehicle: int, origin: int, destination: int, ready: float) -> _Leg:
            is_home = destination == vehicle
            wait = wait_home[origin] if is_home else wait_out[destination]
            flight = flight_home[origin] if is_home else flight_out[destination]
            if rules.allow_waiting and not is_home:
                earliest, latest = self._windows[destination]
                ready = max(ready, earliest - flight)
                wait = min(wait, max(latest - flight - ready, 0.0))
            tilt, start, lead, rate, goal_rate = self._geometry[origin][destination]
            depart = ready + wait
            angle = start + rate * ready + rate * wait
            cost = transfer_cost(tilt, lead + (goal_rate - rate) * depart, angle, flight, rate, goal_rate)
            exhaust = rules.sub_exhaust if vehicle else rules.exhaust
            ratio = exp(min((cost if cost < inf else NO_ARC_COST) / exhaust, STEEPEST))
            return _Leg(servicer, vehicle, origin, destination, depart, flight, angle, ratio)

        return fly

    def _visit(self, fly: _Fly, slots: list[int], here: int, ready: float, mass_kg: float) -> _Visit:
        """The visit to a plane's slots in this order, by a servicer that leaves `here` with this mass."""
        rules, demand_kg = self.rules, self.mission.demand_kg
        head, *stops = slots
        if stops and rules.sub_servicers_return:
            stops.append(head)
        way_out = fly(0, here, head, ready)
        legs = [way_out]
        for slot in stops:
            legs.append(fly(head, legs[-1].destination, slot, self._finish(legs[-1])))

        sub_mass_kg = rules.sub_dry_kg + demand_kg[head]
        for leg in reversed(legs[1:]):
            sub_mass_kg = (sub_mass_kg + demand_kg[leg.destination] * (leg.destination != head)) * leg.ratio
        left_kg = mass_kg / way_out.ratio - (sub_mass_kg - rules.sub_dry_kg)  # (5)
        return _Visit(legs, left_kg, way_home=fly(0, head, 0, self._finish(way_out)))

    def _finish(self, leg: _Leg) -> float:
        return leg.depart + leg.flight + self.rules.service * (leg.destination != leg.vehicle)
