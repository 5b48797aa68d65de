"""The arcs of a solution: from a model's thrust in cells of time, or from a method's schedule."""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitbench.formulations.correction.multipliers import plant_multipliers, zero_multipliers
from orbitbench.formulations.correction.plant import Plant, aim_near
from orbitbench.formulations.weak_thrust.methods.dual import weak_aim_of
from orbitbench.formulations.weak_thrust.methods.restoration import restore_feasibility
from orbitbench.formulations.weak_thrust.methods.schedule import Schedule
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arc, Arcs, WeakThrust
from orbitbench.problems.weak_thrust.thrust_history import ThrustHistory

ROUNDS_PER_WINDOW = 10_000  # one over the square root of the checker's tolerance of the miss

# A table's thrust turns by at most so many radians from row to row, which wastes 4e-6 of it.
TURN_PER_ROW = 0.01
TURN_SAMPLES = 32  # in each arc
FEW_ARCS = 1000  # more are the cells of a grid, in which two samples show the turn
MOST_ROWS_PER_ARC = 1 << 14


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
    thrusts = (cells.thrusts @ system.directions).tolist()
    for start_s, end_s, thrust, by_ray in zip(edges_s, edges_s[1:], thrusts, throttles, strict=False):
        total = sum(by_ray)
        if total and system.rays:
            arcs += _take_turns(system, start_s, end_s, by_ray)
        elif total:
            direction = [entry / total for entry in thrust]
            arcs.append(Arc(start_s=start_s, end_s=end_s, throttle=min(total, 1), direction=direction))
    return arcs if system.is_inertial and not system.rays else add_pointing(system, Arcs(arcs=arcs)).arcs


def _take_turns(system: System, start_s: float, end_s: float, throttles: list[float]) -> list[Arc]:
    """One engine runs on one ray at a time, so the rays of a cell take turns, in symmetric rounds."""
    total, by_ray = sum(throttles), dict(zip(system.rays, throttles, strict=True))
    *minor, major = sorted(by_ray, key=by_ray.__getitem__)
    # The rounds differ from the mix by the minor rays' throttle, times the square of a round's length.
    minor_throttle = min(total - by_ray[major], 1)
    rounds = ceil(ROUNDS_PER_WINDOW * sqrt(minor_throttle) * (end_s - start_s) / (system.span_s or 1)) or 1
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
    solution = Arcs(arcs=arcs, steering=steering, **plant_multipliers(plant, multipliers))
    return add_pointing(plant.system, solution)


def add_pointing(system: System, solution: Arcs) -> Arcs:
    """The solution with each arc's direction as a table, in as many parts as its turning needs."""
    history = ThrustHistory.of(system, solution)
    if history is None or not solution.arcs:
        return solution

    def directions(counts: NDArray[np.intp]) -> Floats:
        stretches = history.subdivide(counts)
        return history.directions_at(stretches.arcs, stretches.middles)

    count = len(solution.arcs)
    samples = TURN_SAMPLES if count <= FEW_ARCS else 2
    turns = np.diff(directions(np.full(count, samples)).reshape(count, samples, 3), axis=1)
    needed = samples * np.sqrt(np.vecdot(turns, turns).max(axis=1)) / TURN_PER_ROW
    # Powers of two, so that the count stays the same from one linearization to the next.
    counts = 2 ** np.ceil(np.log2(needed.clip(1, MOST_ROWS_PER_ARC))).astype(np.intp)
    rows, lasts = directions(counts).tolist(), counts.cumsum().tolist()
    arcs = [
        arc.model_copy(update={"pointing": rows[first:last]})
        for arc, first, last in zip(solution.arcs, [0, *lasts], lasts, strict=False)
    ]
    return solution.model_copy(update={"arcs": arcs})


def to_plant_multipliers(plant: Plant, multipliers: list[float]) -> Floats:
    """The multipliers of the plant's parameters that give the same primer."""
    scale = plant.system.scale
    return np.linalg.lstsq((plant.basis * scale).T, multipliers * scale)[0].astype(float)


def with_schedule(solution: Arcs, plant: Plant, schedule: Schedule) -> Arcs:
    """The arcs of a schedule, with the multipliers of an earlier solution."""
    steered = to_solution(plant, schedule, schedule.steering)
    steering = None if plant.system.rays else steered.multipliers
    return steered.model_copy(update={"multipliers": solution.multipliers, "steering": steering})


def adjust_arcs(instance: WeakThrust, solution: Arcs) -> Arcs:
    """The nearest arcs that cancel the miss of a linear instance. Those of a grid stay as they are."""
    aim, system = aim_near(instance, solution), instance.system
    steering = solution.steering or solution.multipliers
    if not (aim.unit_m_s and solution.arcs and any(steering)) or any(arc.direction for arc in solution.arcs):
        return solution
    times, throttles, rays = [system.start], [], []
    for arc in solution.arcs:
        if arc.start_s > times[-1]:
            times.append(arc.start_s)
            throttles.append(0.0)
            rays.append(0)
        times.append(arc.end_s)
        throttles.append(arc.throttle)
        rays.append(system.rays.index(arc.ray) if arc.ray else 0)
    steps = np.array([*times, system.end]), np.array([*throttles, 0.0]), np.array([*rays, 0])
    schedule = restore_feasibility(
        weak_aim_of(instance, aim), Schedule(*steps, to_plant_multipliers(aim.plant, steering))
    )
    return with_schedule(solution, aim.plant, schedule)


def no_arcs(instance: WeakThrust) -> Arcs:
    """The solution for a miss of zero."""
    return Arcs(arcs=[], **zero_multipliers(instance.system))
