"""The formulation of a plain model: its program goes to the solver, scaled where its sizes call for it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program
from orbitbench.user_models.plain.attempts import first_scaling, meaningful_multipliers, rank, solve_scaled
from orbitbench.user_models.plain.instance import ModelInstance
from orbitbench.user_models.plain.solution import ModelSolution

PROOFS = {
    "infeasible": "The solver proved that no point meets all the constraints. Relax one, or look for a slip.",
    "unbounded": "The solver proved that the objective improves without end. Add the bound that is missing.",
}


def direct(
    instance: ModelInstance,
    solve: Solve,
    *,
    starts: Annotated[int, Field(ge=1, le=100_000)] = 1,
    scaling: bool = True,
) -> ModelSolution:
    """The first start is the guess, and the others are drawn from the seed. The best checked answer is kept."""
    program = instance.start
    scalable = scaling and program.is_symbolic and not program.symbolic.derivatives
    units = first_scaling(instance.program) if scalable else None
    best = None
    for start in _starts(program, starts, solve):
        outcome = solve(start) if units is None else solve_scaled(start, units, solve)
        best = outcome if best is None else min(best, outcome, key=rank)
        if outcome.status in PROOFS or program.body.objectives > 1:
            break
    assert best is not None
    solve.rest_on(best)
    return _solution(instance, best)


def _starts(program: Program, count: int, solve: Solve) -> Iterator[Program]:
    """Uniform within the bounds, and where one is missing, within some sizes of the guess."""
    yield program
    if count == 1:
        return
    random, reach = np.random.default_rng(solve.seed), 5 * np.maximum(1, abs(program.guess))
    low = np.where(np.isfinite(program.lower), program.lower, program.guess - reach)
    high = np.where(np.isfinite(program.upper), program.upper, program.guess + reach)
    for _ in range(count - 1):
        if solve.remaining_s() <= 0:
            return
        point = low + (high - low) * random.random(low.size)
        guess = np.where(program.integer, point.round(), point).clip(program.lower, program.upper)
        yield replace(program, guess=guess, dual_guess=None, bound_dual_guess=None)


def _solution(instance: ModelInstance, outcome: Outcome) -> ModelSolution:
    if outcome.status in PROOFS:
        raise Stopped(outcome.status, PROOFS[outcome.status])  # type: ignore[arg-type]
    program, layout, x = instance.program, instance.layout, outcome.point
    duals, bound_duals = meaningful_multipliers(outcome)
    if not all(np.isfinite(values).all() for values in (x, duals, bound_duals) if values is not None):
        ending: Any = "rejected" if outcome.status == "success" else outcome.status
        raise Stopped(ending, "The solver's answer holds NaN or an infinity. Try another guess or solver.")
    sign = -1.0 if program.maximize else 1.0
    fields: dict[str, Any] = {"variables": layout.variables.shaped(x)}
    if duals is not None:
        fields["duals"] = layout.constraints.shaped(sign * duals + 0.0)
    if bound_duals is not None:
        fields["bound_duals"] = layout.variables.shaped(sign * bound_duals + 0.0)
    if outcome.bound is not None and np.isfinite(outcome.bound):
        fields["solver_bound"] = sign * float(outcome.bound)
    if program.body.objectives > 1:
        points = np.atleast_2d(x if outcome.front is None else outcome.front)
        front = np.array([sign * program.evaluate(point)[0] for point in points])
        order = np.argsort(front[:, 0], kind="stable")
        fields |= {"front": front[order], "front_points": [layout.variables.shaped(p) for p in points[order]]}
    return ModelSolution.model_construct(**fields)
