"""The formulation `conic`: a burn at every time of a grid, as a second-order cone program."""

from typing import Annotated

import casadi as ca
import numpy as np
from pydantic import Field

from orbitbench.formulations.correction.proof import proof_from
from orbitbench.formulations.impulsive.reading import read_burns
from orbitbench.modeling.model import Model
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.values import Values
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def conic(instance: Impulsive, *, points: Annotated[int, Field(ge=2, le=100_000)] = 1000) -> Posed[Burns]:
    """A burn at each of `points` even times: minimize sum |v_k| subject to sum N(t_k) v_k = -miss.

    A restricted engine gives v_k = A(t_k) c_k, where the columns of A are its axes and c is `thrust`.
    """
    system = instance.system
    time_s = np.unique(np.linspace(*instance.span_s, points))
    influence = instance.influence_at(time_s)
    axes = system.axes(time_s)[:, :, : system.width]
    is_free = instance.engine.direction == "any"

    model = Model("conic")
    thrust = dv = model.variable("dv", (3, len(time_s)))
    size = model.variable("size", len(time_s), guess=1)
    if not is_free:
        thrust = model.variable(
            "thrust", (system.width, len(time_s)), bounds=(0 if system.rays else None, None)
        )
        along_axes = sum(axes[:, :, j].T * ca.repmat(thrust[j, :], 3, 1) for j in range(system.width))
        model.subject_to(dv == along_axes, name="direction")
    if system.rays:
        model.subject_to(size == ca.sum1(thrust).T, name="size")
    else:
        model.cone(size, thrust, name="size")
    model.subject_to(ca.DM(np.hstack(influence @ axes)) @ ca.vec(thrust) == instance.shift, name="miss")
    model.minimize(ca.sum1(size))

    def read(values: Values) -> Burns:
        thrusts = np.reshape(values["dv" if is_free else "thrust"], (system.width, -1)).T
        return Burns(burns=read_burns(system, time_s, thrusts), **proof_from(system, values))

    return Posed(model, read, data={"time_s": time_s, "influence": influence})
