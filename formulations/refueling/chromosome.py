"""The chromosome (14) of Liu et al. (2024): the order Q and the times T, all as real numbers from 0 to 1.

In each plane the target with the lowest key is the sub-servicer, and the servicer visits those by key too.
It restocks whenever it could not serve the next plane and still come home, (6).
"""

from collections.abc import Callable
from dataclasses import replace
from math import exp, inf, pi
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import SHORTEST_FLIGHT, STEEPEST, Records, transfer_cost
from orbitbench.formulations.refueling.legs.ledger import DAY, LEG, weigh_compiled
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import Program
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan

# A row of genes each, with one gene a target: its key, the flights to it and home from it, and their waits.
ORDER_AND_FLIGHTS = ("order", "flight_out", "flight_home")
WAITS = ("wait_out", "wait_home")
LONGEST_WAIT = pi  # the costs repeat after half a turn
NO_ARC_COST = 5.0  # in orbital speeds: dearer than any arc, and finite, so that a solver can still rank it


def chromosome(instance: Refueling) -> Posed[Plan]:
    """The paper's order and times as a black box: minimize F, (12), with no tank over its capacity, (13)."""
    encoding = Chromosome(Mission(instance))
    data = {"genes": encoding.genes, "slots": instance.slots()}
    return Posed(encoding.program(), read=lambda values: encoding.plan(values["x"]), data=data)


class Decoded(NamedTuple):
    """What a chromosome stands for. `overload_kg` is the sum of the loads over the capacities."""

    legs: Records
    fuel_kg: float
    duration: float
    overload_kg: float


class _Leg(NamedTuple):
    """A `LEG` that is not yet weighed. A tuple is faster than a record, and a search decodes very many."""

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
    """

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.rules = mission.rules
        rows = ORDER_AND_FLIGHTS + (WAITS if self.rules.allow_waiting else ())
        count = mission.target_count
        self.genes = {name: slice(row * count, (row + 1) * count) for row, name in enumerate(rows)}
        self.size = len(rows) * count
        self._geometry = mission.arcs[["tilt", "start", "lead"]].tolist()

    def program(self, objectives: int = 1) -> Program:
        """A black box of the weighted objective, or with 2 `objectives`, of fuel and duration apart."""
        program = Program.black_box(
            self.score if objectives == 1 else self._score_apart,
            lower=np.zeros(self.size),
            upper=np.ones(self.size),
            guess=np.full(self.size, 0.5),
            objectives=objectives,
            constraint_bounds=[(-inf, 0)],
        )
        return replace(program, constraints={"overload_kg": slice(0, 1)})

    def score(self, x: Floats) -> tuple[float, float]:
        """The objective, and the load over the capacities."""
        decoded = self.decode(x)
        objective = self.rules.per_kg * decoded.fuel_kg + self.rules.per_time * decoded.duration
        return objective, decoded.overload_kg

    def _score_apart(self, x: Floats) -> tuple[float, float, float]:
        decoded = self.decode(x)
        return decoded.fuel_kg, decoded.duration / DAY, decoded.overload_kg

    def plan(self, x: Floats) -> Plan:
        return self.mission.plan(self.decode(x).legs)

    def decode(self, x: Floats) -> Decoded:
        """The legs that these genes stand for, and their totals."""
        rules, mission = self.rules, self.mission
        by_slot = np.zeros((len(ORDER_AND_FLIGHTS + WAITS), mission.target_count + 1))
        by_slot[: len(self.genes), 1:] = np.reshape(x, (len(self.genes), -1)).clip(0, 1)
        keys = by_slot[0].tolist()
        fly = self._flier(flight_genes=by_slot[1:3], wait_genes=by_slot[3:])
        rounds = [sorted(plane, key=keys.__getitem__) for plane in mission.planes[1:]]
        rounds.sort(key=lambda slots: keys[slots[0]])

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
        flown.append(last.way_home)

        legs = np.array(flown, LEG)
        fuel_kg, overload_kg = weigh_compiled(rules, mission.demand_kg, legs)
        return Decoded(legs, fuel_kg, max(map(self._finish, flown)), overload_kg)

    def _flier(self, flight_genes: Floats, wait_genes: Floats) -> _Fly:
        """How legs are flown under these genes, each a row for the way out and a row for the way home."""
        rules = self.rules
        flight_range = rules.longest_flight - SHORTEST_FLIGHT
        flight_out, flight_home = (SHORTEST_FLIGHT + flight_genes * flight_range).tolist()
        wait_out, wait_home = (LONGEST_WAIT * wait_genes).tolist()

        def fly(vehicle: int, origin: int, destination: int, ready: float) -> _Leg:
            is_home = destination == vehicle
            wait = wait_home[origin] if is_home else wait_out[destination]
            flight = flight_home[origin] if is_home else flight_out[destination]
            tilt, start, lead = self._geometry[origin][destination]
            angle = start + ready + wait
            cost = transfer_cost(tilt, lead, angle, flight)
            exhaust = rules.sub_exhaust if vehicle else rules.exhaust
            ratio = exp(min((cost if cost < inf else NO_ARC_COST) / exhaust, STEEPEST))
            return _Leg(vehicle, origin, destination, ready + wait, flight, angle, ratio)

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
