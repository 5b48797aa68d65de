"""The formulation of a plain model: its program goes to the solver, scaled where its sizes call for it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from orbitbench.modeling.errors import Ending, Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.user_models.plain.attempts import first_scaling, meaningful_multipliers, rank, solve_scaled
from orbitbench.user_models.plain.instance import ModelInstance
from orbitbench.user_models.plain.solution import ModelSolution, in_sense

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
    """The first start is the guess, and others are drawn from the seed. The best checked answer is kept."""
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
    if outcome.status == "infeasible" or outcome.status == "unbounded":
        raise Stopped(outcome.status, PROOFS[outcome.status])
    program, layout, x = instance.program, instance.layout, outcome.point
    duals, bound_duals = meaningful_multipliers(outcome)
    if not np.isfinite(np.concatenate([part for part in (x, duals, bound_duals) if part is not None])).all():
        ending: Ending = "limit" if outcome.status == "limit" else "failed"
        raise Stopped(ending, "The solver's answer holds NaN or an infinity. Try another guess or solver.")
    has_bound = program.has_integers and outcome.bound is not None and np.isfinite(outcome.bound)
    front, front_points = _front(instance, outcome) if program.body.objectives > 1 else (None, None)
    return ModelSolution.model_construct(
        variables=layout.variables.shaped(x),
        duals=None if duals is None else layout.constraints.shaped(in_sense(program, duals)),
        bound_duals=None if bound_duals is None else layout.variables.shaped(in_sense(program, bound_duals)),
        solver_bound=float(in_sense(program, outcome.bound)) if has_bound else None,
        front=front,
        front_points=front_points,
    )


def _front(instance: ModelInstance, outcome: Outcome) -> tuple[Vector, list[dict[str, Any]]]:
    program = instance.program
    points = np.atleast_2d(outcome.point if outcome.front is None else outcome.front)
    front = in_sense(program, np.array([program.evaluate(point)[0] for point in points]))
    order = np.argsort(front[:, 0], kind="stable")
    return front[order], [instance.layout.variables.shaped(point) for point in points[order]]
