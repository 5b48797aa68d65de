"""The formulation `conic`: constant thrust in each cell of a time grid, as a second-order cone program."""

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
from orbitbench.formulations.weak_thrust.solution import Cells, read_arcs
from orbitbench.modeling.model import Model
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.posed import Posed
from orbitbench.problems.correction.system import TINY
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust


def conic(instance: WeakThrust, *, cells: Annotated[int, Field(ge=1, le=100_000)] = 1000) -> Posed[Arcs]:
    """Minimize sum |v_k| subject to sum N_k v_k = -miss and |v_k| <= a_max h, over `cells` of length h.

    Here v_k is the velocity gained in cell k along the engine's axes, and N_k the exact mean of N there.
    """
    system = instance.system
    edges_s, most_m_s = _cut_into_cells(instance, cells)
    integrals = np.diff(system.response.antiderivative()(edges_s), axis=0)
    influence = integrals @ system.directions.T / np.maximum(np.diff(edges_s), TINY)[:, None, None]
    influence[most_m_s == 0] = 0
    # A closed cell moves nothing. It keeps a limit above zero, which leaves a solver an interior.
    limit_m_s = np.where(most_m_s > 0, most_m_s, most_m_s.max())

    model = Model("conic")
    dv = declare_in_engine_axes(model, "dv", system, len(most_m_s))
    size_guess = np.minimum(limit_m_s, float(system.size(instance.shift))) / 2
    size = model.variable("size", len(most_m_s), bounds=(None, limit_m_s), guess=size_guess)
    constrain_size(model, system, size, dv)
    constrain_miss(model, instance, ca.DM(np.hstack(list(influence))) @ ca.vec(dv))
    model.minimize(ca.sum1(size))

    def read(values: Values) -> Arcs:
        arcs = read_arcs(system, read_cells(instance, values))
        return Arcs(arcs=arcs, **solver_multipliers(system, values))

    return Posed(model, read, data={"time_s": edges_s, "influence": influence})


def read_cells(instance: WeakThrust, values: Values) -> Cells:
    """The thrust in each cell of the grid."""
    dv = np.reshape(values["dv"], (instance.system.width, -1)).T
    edges_s, most_m_s = _cut_into_cells(instance, len(dv) - len(instance.open_s) + 1)
    return Cells(edges_s, dv / np.where(most_m_s > 0, most_m_s, np.inf)[:, None])


def _cut_into_cells(instance: WeakThrust, cells: int) -> tuple[Floats, Floats]:
    """The edges of the cells, and the most velocity that each can give.

    The open spans share the `cells` by their length, with at least one each. Each closed time is one more.
    """
    spans = instance.system.open_s
    lengths = np.diff(spans)[:, 0]
    shares = lengths.cumsum() / lengths.sum() if lengths.any() else np.ones(1)
    counts = 1 + np.diff(np.rint(shares * max(cells - len(spans), 0)), prepend=0).astype(int)
    edges_s = np.concatenate(
        [np.linspace(start, end, count + 1) for (start, end), count in zip(spans, counts, strict=True)]
    )
    most_m_s = instance.engine.max_acceleration_m_s2 * np.diff(edges_s)
    most_m_s[(counts + 1).cumsum()[:-1] - 1] = 0
    return edges_s, most_m_s
