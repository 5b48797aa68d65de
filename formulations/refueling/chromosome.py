"""The chromosome of Liu et al. (2024): an order and the legs' times, all as real numbers from 0 to 1.

Row 0 holds each slot's key for the order. In each plane the lowest key is the sub-servicer's, and the
servicer visits those by key too. Two rows follow for the flight times, to the slot and home from it, and
where waiting is allowed two more for the waits before those legs. The servicer restocks whenever it could
not serve the next plane and still come home.
"""

from math import exp, inf, pi

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import SHORTEST, Records, one_cost
from orbitbench.formulations.refueling.legs.ledger import DAY, LEG, weigh
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.modeling.program import Program
from orbitbench.problems.mechanics.vectors import Floats

UNFLYABLE = 5.0  # the cost, in orbital speeds, of a leg for which there is no arc
Row = tuple[int, int, int, float, float, float, float, float, float]  # as LEG


class Chromosome:
    def __init__(self, mission: Mission) -> None:
        self.mission, self.rules = mission, mission.rules
        self.shape = (5 if self.rules.waits else 3, mission.targets)
        self.size = self.shape[0] * self.shape[1]
        self.geometry = mission.arcs[["tilt", "start", "lead"]].tolist()

    def decode(self, x: Floats) -> tuple[Records, float, float, float]:
        """The legs, the fuel, the duration and the load over the capacities."""
        rules, genes = self.rules, np.zeros((5, self.shape[1] + 1))
        genes[: self.shape[0], 1:] = x.reshape(self.shape).clip(0, 1)
        keys, flights, waits = (
            genes[0].tolist(),
            SHORTEST + genes[1:3] * (rules.longest - SHORTEST),
            pi * genes[3:],
        )
        out, home = (
            list(zip(*pair, strict=True)) for pair in zip(waits.tolist(), flights.tolist(), strict=True)
        )
        rounds = [sorted(plane, key=keys.__getitem__) for plane in self.mission.planes[1:]]
        rows: list[Row] = []
        back: list[Row] = []  # the way home from where the servicer is
        here, ready, tank = 0, 0.0, rules.dry + rules.capacity
        for slots in sorted(rounds, key=lambda slots: keys[slots[0]]):
            visit, left = self._visit(here, ready, tank, slots, out, home)
            if here and left / visit[-1][6] < rules.dry:
                rows += back
                visit, left = self._visit(
                    0, self._done(back[0]), rules.dry + rules.capacity, slots, out, home
                )
            rows, back = rows + visit[:-1], visit[-1:]
            here, ready, tank = slots[0], self._done(visit[0]), left
        legs = np.array(rows + back, LEG)
        fuel, excess = weigh(rules, self.mission.demand, legs)
        return legs, fuel, max(map(self._done, rows + back)), excess

    def _visit(
        self, here: int, ready: float, mass: float, slots: list[int], out: list, home: list
    ) -> tuple[list[Row], float]:
        """The legs to a plane, around it and home from it, and the servicer's mass before the last."""
        rules, demand, head = self.rules, self.mission.demand, slots[0]
        rows = [self._leg(0, here, head, ready, *out[head])]
        for slot in slots[1:] + [head] * (rules.returns and len(slots) > 1):
            times = home[rows[-1][2]] if slot == head else out[slot]
            rows.append(self._leg(head, rows[-1][2], slot, self._done(rows[-1]), *times))
        sub = rules.sub_dry + demand[head]
        for row in rows[:0:-1]:
            sub = (sub + demand[row[2]] * (row[2] != head)) * row[6]
        rows.append(self._leg(0, head, 0, self._done(rows[0]), *home[head]))
        return rows, mass / rows[0][6] - (sub - rules.sub_dry)

    def _leg(
        self, vehicle: int, origin: int, destination: int, ready: float, wait: float, flight: float
    ) -> Row:
        tilt, start, lead = self.geometry[origin][destination]
        cost = one_cost(tilt, lead, start + ready + wait, flight)
        exhaust = self.rules.sub_exhaust if vehicle else self.rules.exhaust
        ratio = exp(min((cost if cost < inf else UNFLYABLE) / exhaust, 30))
        return vehicle, origin, destination, ready + wait, flight, start + ready + wait, ratio, 0, 0

    def _done(self, row: Row) -> float:
        return row[3] + row[4] + self.rules.service * (row[2] != row[0])

    def objective(self, x: Floats) -> tuple[float, float]:
        _, fuel, duration, excess = self.decode(x)
        return self.rules.per_kg * fuel + self.rules.per_time * duration, excess

    def fuel_and_days(self, x: Floats) -> tuple[float, float, float]:
        _, fuel, duration, excess = self.decode(x)
        return fuel, duration / DAY, excess

    def program(self, objectives: int = 1) -> Program:
        """A black box of the weighted objective, or of fuel and duration apart."""
        function = self.objective if objectives == 1 else self.fuel_and_days
        lower, upper = np.zeros(self.size), np.ones(self.size)
        return Program.black_box(function, lower, upper, objectives=objectives, constraint_bounds=[(-inf, 0)])
