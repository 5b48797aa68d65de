"""A few burns with free times: a smooth program that is not convex, for local solvers.

Each burn is a size times a unit vector, because a norm has no derivative at a burn that vanishes.
"""

from typing import Annotated

import casadi as ca
import numpy as np
from pydantic import Field

from orbitbench.formulations.correction.chebyshev import symbolic_response
from orbitbench.formulations.correction.impulses import Impulses, find_cheapest, simplify
from orbitbench.formulations.correction.plant import Aim, aim_of
from orbitbench.formulations.impulsive.answer import answer, no_burns
from orbitbench.formulations.impulsive.methods.few_burns import find_fewer_burns
from orbitbench.modeling.model import Model
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.impulsive.schema import Burns, Impulsive


def nonlinear(
    instance: Impulsive, solve: Solve, *, start_gap: Annotated[float, Field(gt=0, lt=1)] = 0.02
) -> Burns:
    """Starts from the burns of an exchange that is stopped at the relative gap `start_gap`."""
    aim = aim_of(instance)
    if not aim.unit_m_s:
        return no_burns(instance)
    system, start = instance.system, find_cheapest(aim, start_gap).impulses
    limited = len(start.times) > (instance.engine.max_burns or np.inf)
    if limited:
        start = find_fewer_burns(instance, aim, start, solve.remaining_s)

    outcome = solve(_model(aim, start).program())
    headings = start.thrusts / start.sizes[:, None]
    if not system.rays:
        headings[:, : system.width] = outcome["heading"].reshape(len(headings), -1)
    times = system.start + outcome["share"].round(7).clip(0, 1) * (system.end - system.start)
    burns = simplify(aim, Impulses(times.clip(max=system.end), outcome["size"].clip(0)[:, None] * headings))
    multipliers = outcome.dual("miss")
    return answer(
        aim, burns, find_cheapest(aim).multipliers if limited or multipliers is None else multipliers
    )


def _model(aim: Aim, start: Impulses) -> Model:
    system, count, response = aim.plant.system, len(start.times), symbolic_response(aim.plant)
    first_shares = (start.times - system.start) / (system.end - system.start or 1)
    heading = (start.thrusts / start.sizes[:, None])[:, : system.width].T

    model = Model("nonlinear")
    share = model.variable("share", count, bounds=(0, 1), guess=first_shares)
    size = model.variable("size", count, bounds=(0, 10 * start.sizes.sum()), guess=start.sizes)
    if not system.rays:
        heading = model.variable("heading", heading.shape, bounds=(-2, 2), guess=heading)
        model.subject_to(ca.sum1(heading**2).T <= 1, name="unit")
    shift = sum(response(share[i]) @ heading[:, i] * size[i] for i in range(count))
    model.subject_to(shift == aim.goal, name="miss")
    model.minimize(ca.sum1(size))
    return model
