"""Constant thrust in each cell of a time grid: a second-order cone program."""

from typing import Annotated

import casadi as ca
import numpy as np
from pydantic import Field

from orbitbench.formulations.correction.plant import cleaned
from orbitbench.formulations.weak_thrust.answer import no_arcs
from orbitbench.formulations.weak_thrust.grid_answer import grid_answer
from orbitbench.formulations.weak_thrust.methods.dual import require_reach, weak_aim_of
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.model import Model
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust


def conic(
    instance: WeakThrust, solve: Solve, *, cells: Annotated[int, Field(ge=1, le=100_000)] = 1000
) -> Arcs:
    """The unknowns are the velocity changes in each of the `cells`."""
    weak = weak_aim_of(instance)
    if not weak.aim.unit_m_s:
        return no_arcs(instance)
    require_reach(weak)  # A grid's infeasibility would prove nothing.
    system, (plant, goal, _) = instance.system, weak.aim
    times, cell_s = plant.grid(cells + 1), weak.span_s / cells
    mean_response = plant.basis @ np.diff(system.response.antiderivative()(times), axis=0) / cell_s
    response, most = cleaned(np.hstack(list(mean_response[:, :, : system.width]))), weak.limit * cell_s

    model = Model("conic")
    thrust = model.variable("thrust", (system.width, cells), bounds=(0 if system.rays else None, None))
    size = model.variable("size", cells, bounds=(None, most), guess=min(most, 1) / 2)
    if system.rays:
        model.subject_to(ca.sum1(thrust).T - size <= 0)
    else:
        model.cone(size, thrust)
    model.subject_to(ca.DM(response) @ ca.vec(thrust) == goal, name="miss")
    model.minimize(ca.sum1(size))

    outcome = solve(model.program())
    if outcome.status == "infeasible":
        raise Stopped("failed", "The miss can be cancelled, but not on this grid: raise the option 'cells'.")
    thrusts = outcome["thrust"].reshape(cells, -1) / most
    throttles = thrusts if system.rays else np.linalg.norm(thrusts, axis=1, keepdims=True)
    return grid_answer(weak, times, throttles, outcome.dual("miss"))
