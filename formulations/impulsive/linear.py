"""The formulation `linear`: the sizes of burns with fixed times and directions, as a Pyomo model."""

from typing import Annotated, Any

import numpy as np
import pyomo.environ as pyo
from pydantic import Field

from orbitbench.formulations.correction.impulses import Impulses
from orbitbench.formulations.correction.multipliers import solver_multipliers
from orbitbench.formulations.correction.plant import plant_of
from orbitbench.formulations.impulsive.samples import sample_ellipses
from orbitbench.formulations.impulsive.solution import read_burns
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.posed import Posed
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def linear(
    instance: Impulsive,
    *,
    points: Annotated[int, Field(ge=2, le=2000)] = 40,
    directions: Annotated[int, Field(ge=4, le=500)] = 16,
) -> Posed[Burns]:
    """The least sum of sizes, over `directions` unit burns at each of `points` even times.

    Their effects are the corners of a polygon within Platonov's convex hull of the ellipses of influence.
    """
    return pose_over(instance, sample_ellipses(plant_of(instance.system), points, directions))


def pose_over(instance: Impulsive, units: Impulses) -> Posed[Burns]:
    """Minimize sum s_b subject to sum s_b N(t_b) d_b = -miss and s >= 0, for these unit burns d."""
    system = instance.system
    direction = system.to_instance_axes(units.times, units.thrusts)
    effect = (instance.influence_at(units.times) @ direction[:, :, None])[:, :, 0]
    rows = dict(zip(system.names, effect.T.tolist(), strict=True))

    model = pyo.ConcreteModel("linear")
    model.burns = pyo.RangeSet(0, len(units.times) - 1)
    model.parameters = pyo.Set(initialize=system.names)
    model.size = pyo.Var(model.burns, within=pyo.NonNegativeReals)
    model.cost = pyo.Objective(expr=pyo.quicksum(model.size.values()))
    margins = {name: margin for name, margin in zip(rows, instance.margins.tolist(), strict=True) if margin}
    if margins:
        model.left = pyo.Var(list(margins), bounds=lambda _, name: (-margins[name], margins[name]))
    shift = dict(zip(rows, instance.shift.tolist(), strict=True))

    def cancels(m: pyo.ConcreteModel, name: str) -> Any:
        made = pyo.quicksum(rows[name][b] * m.size[b] for b in m.burns)
        return (made - m.left[name] if name in margins else made) == shift[name]

    model.miss = pyo.Constraint(model.parameters, rule=cancels)

    def read(values: Values) -> Burns:
        sizes = np.array([values["size"][str(b)] for b in range(len(units.times))])
        burns = read_burns(system, units.times, sizes.clip(0)[:, None] * units.thrusts)
        return Burns(burns=burns, **solver_multipliers(system, values))

    data = {"time_s": units.times, "direction": direction, "thrust": units.thrusts, "effect": effect}
    return Posed(model, read, data)
