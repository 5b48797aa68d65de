"""The formulation `conic`: constant thrust in each cell of a time grid, as a second-order cone program."""

from typing import Annotated

import casadi as ca
import numpy as np
from pydantic import Field

from orbitbench.formulations.correction.equations import constrain_size, declare_in_engine_axes
from orbitbench.formulations.correction.multipliers import solver_multipliers
from orbitbench.formulations.weak_thrust.solution import Cells, read_arcs
from orbitbench.modeling.model import Model
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.values import Values
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust


def conic(instance: WeakThrust, *, cells: Annotated[int, Field(ge=1, le=100_000)] = 1000) -> Posed[Arcs]:
    """Minimize sum |v_k| subject to sum N_k v_k = -miss and |v_k| <= a_max h, over `cells` of length h.

    Here v_k is the velocity gained in cell k along the engine's axes, and N_k the exact mean of N there.
    """
    system = instance.system
    edges_s = np.linspace(*instance.span_s, cells + 1)
    cell_s = system.span_s / cells
    most_m_s = instance.engine.max_acceleration_m_s2 * cell_s
    integrals = np.diff(system.response.antiderivative()(edges_s), axis=0)
    influence = integrals[:, :, : system.width] / (cell_s or 1)

    model = Model("conic")
    dv = declare_in_engine_axes(model, "dv", system, cells)
    size_guess = min(most_m_s, float(system.size(instance.shift))) / 2
    size = model.variable("size", cells, bounds=(None, most_m_s), guess=size_guess)
    constrain_size(model, system, size, dv)
    model.subject_to(ca.DM(np.hstack(list(influence))) @ ca.vec(dv) == instance.shift, name="miss")
    model.minimize(ca.sum1(size))

    def read(values: Values) -> Arcs:
        arcs = read_arcs(system, read_cells(instance, values))
        return Arcs(arcs=arcs, **solver_multipliers(system, values))

    return Posed(model, read, data={"time_s": edges_s, "influence": influence})


def read_cells(instance: WeakThrust, values: Values) -> Cells:
    """The thrust in each cell of the grid."""
    dv = np.reshape(values["dv"], (instance.system.width, -1)).T
    most_m_s = instance.engine.max_acceleration_m_s2 * instance.system.span_s / len(dv)
    return Cells(np.linspace(*instance.span_s, len(dv) + 1), dv / (most_m_s or np.inf))
