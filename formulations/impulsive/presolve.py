"""The step `presolve` of `conic`."""

from dataclasses import replace

import casadi as ca
import numpy as np

from orbitbench.formulations.correction.equations import (
    constrain_miss,
    constrain_size,
    declare_in_engine_axes,
)
from orbitbench.modeling.model import Model
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def drop_defined_variables(task: Task[Impulsive], solve: Solve, proceed: Proceed) -> Answer[Burns]:
    """Solve a restricted engine's model in `thrust` alone, which defines `dv`, and on rays `size` too."""
    if "thrust" not in task.posed.model:
        return proceed(task)
    instance, system, data = task.instance, task.instance.system, task.posed.data
    count = len(data["time_s"])
    response = data["influence"] @ system.axes(data["time_s"]) @ system.directions.T

    model = Model("conic")
    size = thrust = declare_in_engine_axes(model, "thrust", system, count)
    if not system.rays:
        size = model.variable("size", count, guess=system.size(instance.shift))
        constrain_size(model, system, size, thrust)
    constrain_miss(model, instance, ca.DM(np.hstack(list(response))) @ ca.vec(thrust))
    model.minimize(ca.sum1(ca.vec(size)))
    return proceed(replace(task, posed=replace(task.posed, model=model)))
