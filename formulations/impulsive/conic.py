"""The formulation `conic`: a burn at every time of a grid, as a second-order cone program."""

from typing import Annotated

import casadi as ca
import numpy as np
from pydantic import Field

from orbitbench.formulations.correction.equations import (
    constrain_miss,
    constrain_size,
    declare_in_engine_axes,
)
from orbitbench.formulations.correction.multipliers import solver_multipliers
from orbitbench.formulations.impulsive.solution import read_thrusts
from orbitbench.modeling.model import Model
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.posed import Posed
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def conic(instance: Impulsive, *, points: Annotated[int, Field(ge=2, le=100_000)] = 1000) -> Posed[Burns]:
    """A burn at each of `points` even times: minimize sum |v_k| subject to sum N(t_k) v_k = -miss.

    This is Platonov's L I = -rho, where I stacks the burns and L their matrices N. A restricted engine gives
    v_k = A(t_k) c_k, where the columns of A are its axes, and c is the variable `thrust`.
    """
    system = instance.system
    time_s = system.grid(points)
    influence = instance.influence_at(time_s)
    axes = system.axes(time_s) @ system.directions.T
    is_restricted = instance.engine.direction != "any"

    model = Model("conic")
    thrust = dv = model.variable("dv", (3, len(time_s)))
    size = model.variable("size", len(time_s), guess=system.size(instance.shift))
    if is_restricted:
        thrust = declare_in_engine_axes(model, "thrust", system, len(time_s))
        along_axes = sum(ca.repmat(thrust[j, :], 3, 1) * axes[:, :, j].T for j in range(system.width))
        model.subject_to(dv - along_axes, name="direction", bounds=(0, 0))
    constrain_size(model, system, size, thrust)
    constrain_miss(model, instance, ca.DM(np.hstack(list(influence @ axes))) @ ca.vec(thrust))
    model.minimize(ca.sum1(size))

    def read(values: Values) -> Burns:
        thrusts = np.reshape(values["thrust" if is_restricted else "dv"], (system.width, -1)).T
        return Burns(burns=read_thrusts(system, time_s, thrusts), **solver_multipliers(system, values))

    return Posed(model, read, data={"time_s": time_s, "influence": influence})
