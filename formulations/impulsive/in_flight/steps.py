"""The steps of `shooting`."""

from dataclasses import replace

import numpy as np

from orbitbench.formulations.correction.impulses import Impulses
from orbitbench.formulations.correction.in_flight.propagation import first_mesh, propagate
from orbitbench.formulations.correction.in_flight.relinearization import (
    repair_in_flight,
    withdraw_infeasibility,
)
from orbitbench.formulations.correction.plant import aim_of
from orbitbench.formulations.impulsive.in_flight.shooting import Start, pose_from
from orbitbench.formulations.impulsive.methods.exchange import find_burns
from orbitbench.formulations.impulsive.solution import adjust_burns, simplify_burns, to_impulses
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def start_from_exchange(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """Pose the model on the burns of the linear optimum, with their flight as the guess.

    Those burns may move through their own intervals, and the intervals on both sides get burns of size zero.
    """
    instance, system, course = task.instance, task.instance.system, task.instance.course
    assert instance.state_error is not None
    try:
        linear = find_burns(instance.linear, solve)
    except Stopped as stop:
        raise withdraw_infeasibility(stop) from None
    if not linear.burns:
        return proceed(task)
    aim, plan = aim_of(instance), instance.plan_of(linear)
    burns = to_impulses(aim, linear.burns)
    times = np.unique(burns.times)
    edges_s = task.posed.data["time_s"]
    shares_an_interval = np.diff(edges_s.searchsorted(times, "right").clip(max=len(edges_s) - 1)) == 0
    edges_s = np.union1d(edges_s, ((times[:-1] + times[1:]) / 2)[shares_an_interval])

    units, sizes = burns.units, plan.sizes_m_s
    if not instance.engine.max_burns:
        middles = (edges_s[:-1] + edges_s[1:]) / 2
        homes = (edges_s.searchsorted(burns.times, "right") - 1).clip(max=len(middles) - 1)
        beside = np.concatenate([homes - 1, homes + 1]).clip(0, len(middles) - 1)
        is_spare = system.is_open(middles[beside]) & ~np.isin(beside, homes)
        spare = Impulses(middles[beside], np.tile(units.thrusts, (2, 1))).take(is_spare)
        units, sizes = Impulses.join(units, spare), np.pad(sizes, (0, len(spare.times)))

    flight = propagate(course, instance.state_error.deviation, plan, np.union1d(first_mesh(course), edges_s))
    if flight.influence is None:
        return proceed(task)
    after_burns = flight.states[flight.times.searchsorted(edges_s)] - course.track(edges_s)
    start = Start(units, sizes, after_burns)
    return proceed(replace(task, posed=pose_from(instance, edges_s, start)))


def repair(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """Drop dust, merge neighbors, and move the burns that are left until a finer flight hits."""
    answer = proceed(task)
    repaired = repair_in_flight(task.instance, solve, answer.solution, simplify_burns, adjust_burns)
    return answer if repaired is answer.solution else replace(answer, solution=repaired)
