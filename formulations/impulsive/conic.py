"""A burn at every time of a grid: a second-order cone program."""

from typing import Annotated

import casadi as ca
import numpy as np
from pydantic import Field

from orbitbench.formulations.correction.impulses import Impulses
from orbitbench.formulations.correction.plant import aim_of, cleaned
from orbitbench.formulations.impulsive.answer import convex_answer, no_burns, require_feasible
from orbitbench.modeling.model import Model
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def conic(
    instance: Impulsive, solve: Solve, *, points: Annotated[int, Field(ge=2, le=100_000)] = 1000
) -> Burns:
    """`points` is the number of times in the grid."""
    aim = aim_of(instance)
    if not aim.unit_m_s:
        return no_burns(instance)
    system, times = instance.system, aim.plant.grid(points)
    response = np.hstack(list(aim.plant.response(times)[:, :, : system.width]))

    model = Model("conic")
    thrust = model.variable("thrust", (system.width, len(times)), bounds=(0 if system.rays else None, None))
    model.subject_to(ca.DM(cleaned(response)) @ ca.vec(thrust) == aim.goal, name="miss")
    if system.rays:
        model.minimize(ca.sum1(ca.vec(thrust)))
    else:
        size = model.variable("size", len(times), guess=1)
        model.cone(size, thrust)
        model.minimize(ca.sum1(size))

    outcome = solve(model.program())
    require_feasible(aim, outcome, "raise the option 'points'")
    thrusts = np.zeros((len(times), 3))
    thrusts[:, : system.width] = outcome["thrust"].reshape(len(times), -1)
    if system.rays:
        times, thrusts = times.repeat(3), (thrusts.clip(0)[:, :, None] * np.eye(3)).reshape(-1, 3)
    return convex_answer(instance, aim, Impulses(times, thrusts), outcome.dual("miss"))
