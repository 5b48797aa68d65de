"""Burns of fixed times and directions, whose sizes are the unknowns: a linear program, in Pyomo."""

from typing import Annotated

import numpy as np
import pyomo.environ as pyo
from pydantic import Field, PositiveFloat, PositiveInt

from orbitbench.formulations.correction.impulses import Impulses
from orbitbench.formulations.correction.plant import aim_of, cleaned
from orbitbench.formulations.impulsive.answer import convex_answer, no_burns, require_feasible
from orbitbench.formulations.impulsive.samples import effects, joined, on_ellipses, touching
from orbitbench.modeling.interop.pyomo import translate
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

KEPT = 40


def linear(
    instance: Impulsive,
    solve: Solve,
    *,
    points: Annotated[int, Field(ge=2, le=2000)] = 40,
    directions: Annotated[int, Field(ge=4, le=500)] = 16,
    rounds: PositiveInt = 300,
    tolerance: PositiveFloat = 1e-7,
) -> Burns:
    """Samples `directions` at each of `points` times.

    Each further round adds the burns that the duals favor most, until none gains more than `tolerance`.
    """
    aim = aim_of(instance)
    if not aim.unit_m_s:
        return no_burns(instance)
    plant, units = aim.plant, on_ellipses(aim.plant, points, directions)
    for remaining in reversed(range(rounds)):
        columns = effects(plant, units)
        model = _model(cleaned(columns), aim.goal)
        translation = translate(model)
        outcome = solve(translation.program)
        require_feasible(aim, outcome, "raise the options 'points' and 'directions'")
        sizes, multipliers = outcome["size"].clip(0), outcome.dual("miss")
        if multipliers is None or outcome.status != "success" or not remaining or solve.remaining_s() <= 0:
            break
        favored = touching(plant, multipliers)
        if (effects(plant, favored) @ multipliers).max() <= 1 + tolerance:
            break
        units = joined(
            units.take(np.argsort(-(columns @ multipliers) - sizes)[: KEPT * len(aim.goal)]), favored
        )
    return convex_answer(instance, aim, Impulses(units.times, units.thrusts * sizes[:, None]), multipliers)


def _model(effects: Floats, goal: Floats) -> pyo.ConcreteModel:
    model, effect = pyo.ConcreteModel("linear"), effects.tolist()
    model.burns, model.parameters = pyo.RangeSet(0, len(effects) - 1), pyo.RangeSet(0, len(goal) - 1)
    model.size = pyo.Var(model.burns, within=pyo.NonNegativeReals)
    model.cost = pyo.Objective(expr=pyo.quicksum(model.size.values()))
    model.miss = pyo.Constraint(
        model.parameters, rule=lambda m, p: pyo.quicksum(effect[b][p] * m.size[b] for b in m.burns) == goal[p]
    )
    return model
