"""From a schedule in a aim's units to the problem's solution."""

import numpy as np

from orbitbench.formulations.weak_thrust.methods.dual import WeakAim
from orbitbench.formulations.weak_thrust.methods.schedule import Schedule
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arc, Arcs, WeakThrust


def no_arcs(instance: WeakThrust) -> Arcs:
    return Arcs(arcs=[], multipliers=[0.0] * len(instance.miss), parameters=list(instance.miss))


def answer(weak: WeakAim, schedule: Schedule, multipliers: Floats) -> Arcs:
    plant = weak.aim.plant
    times, rays = schedule.times.tolist(), plant.system.rays
    arcs = [
        Arc(start_s=start, end_s=end, throttle=throttle, ray=rays[ray] if rays else None)
        for start, end, throttle, ray in zip(
            times, times[1:], schedule.throttles.tolist(), schedule.rays.tolist(), strict=False
        )
        if throttle > 0 and end > start
    ]
    own_steering = not rays and not np.array_equal(schedule.steering, multipliers)
    return Arcs(
        arcs=arcs,
        steering=(schedule.steering @ plant.basis).tolist() if own_steering else None,
        multipliers=(multipliers @ plant.basis).tolist(),
        parameters=list(plant.system.names),
    )
