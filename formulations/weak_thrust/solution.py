"""The arcs of a solution: from a model's thrust in cells of time, or from a method's schedule."""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.correction.multipliers import plant_multipliers, zero_multipliers
from orbitbench.formulations.correction.plant import Plant
from orbitbench.formulations.weak_thrust.methods.schedule import Schedule
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arc, Arcs, WeakThrust

ROUNDS_PER_WINDOW = 10_000  # one over the square root of the checker's tolerance of the miss


class Cells(NamedTuple):
    """Between successive `edges_s`, a row of `thrusts`: shares of the engine's limit along its axes."""

    edges_s: Floats
    thrusts: Floats

    def throttles(self, system: System) -> Floats:
        """A column for each ray, or one column for an engine without rays."""
        return self.thrusts.clip(0) if system.rays else np.linalg.norm(self.thrusts, axis=1, keepdims=True)


def read_arcs(system: System, cells: Cells) -> list[Arc]:
    """An arc for each cell with thrust, or several where rays share it. No throttle exceeds 1."""
    arcs = []
    edges_s, throttles = cells.edges_s.tolist(), cells.throttles(system).tolist()
    thrusts = np.pad(cells.thrusts, ((0, 0), (0, 3 - system.width))).tolist()
    for start_s, end_s, thrust, by_ray in zip(edges_s, edges_s[1:], thrusts, throttles, strict=False):
        total = sum(by_ray)
        if total and system.rays:
            arcs += _take_turns(system, start_s, end_s, by_ray)
        elif total:
            direction = [entry / total for entry in thrust]
            arcs.append(Arc(start_s=start_s, end_s=end_s, throttle=min(total, 1), direction=direction))
    return arcs


def _take_turns(system: System, start_s: float, end_s: float, throttles: list[float]) -> list[Arc]:
    """One engine runs on one ray at a time, so the rays of a cell take turns, in symmetric rounds."""
    total, by_ray = sum(throttles), dict(zip(system.rays, throttles, strict=True))
    *minor, major = sorted(by_ray, key=by_ray.__getitem__)
    # The rounds differ from the mix by the minor rays' throttle, times the square of a round's length.
    minor_throttle = min(total - by_ray[major], 1)
    rounds = ceil(ROUNDS_PER_WINDOW * sqrt(minor_throttle) * (end_s - start_s) / system.span_s) or 1
    arcs, elapsed, time_s = [], 0.0, start_s
    for ray in rounds * [*minor, major, *reversed(minor)]:
        elapsed += by_ray[ray] / total / rounds / (1 if ray == major else 2)
        next_s = min(start_s + elapsed * (end_s - start_s), end_s)
        if next_s > time_s:
            arcs.append(Arc(start_s=time_s, end_s=next_s, throttle=min(total, 1), ray=ray))
        time_s = next_s
    return arcs


def to_solution(plant: Plant, schedule: Schedule, multipliers: Floats) -> Arcs:
    """The solution for a schedule and multipliers in a plant's parameters."""
    rays, times = plant.system.rays, schedule.times.tolist()
    steps = zip(times, times[1:], schedule.throttles.tolist(), schedule.rays.tolist(), strict=False)
    arcs = [
        Arc(start_s=start_s, end_s=end_s, throttle=throttle, ray=rays[ray] if rays else None)
        for start_s, end_s, throttle, ray in steps
        if throttle > 0 and end_s > start_s
    ]
    has_own_steering = not rays and not np.array_equal(schedule.steering, multipliers)
    steering = (schedule.steering @ plant.basis).tolist() if has_own_steering else None
    return Arcs(arcs=arcs, steering=steering, **plant_multipliers(plant, multipliers))


def no_arcs(instance: WeakThrust) -> Arcs:
    """The solution for a miss of zero."""
    return Arcs(arcs=[], **zero_multipliers(instance.system))
