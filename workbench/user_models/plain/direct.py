"""The formulation of a plain model: its program goes to the solver, scaled where its sizes call for it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.problems.check import Check
from orbitbench.user_models.plain.checker import check_point
from orbitbench.user_models.plain.instance import ModelInstance
from orbitbench.user_models.plain.scaling import LARGE, Scaling
from orbitbench.user_models.plain.slopes import SMALL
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
    units = _first_scaling(instance.program) if scalable else None
    best = None
    for start in _starts(program, starts, solve):
        outcome = solve(start) if units is None else _solve_scaled(start, units, solve)
        best = outcome if best is None else min(best, outcome, key=_rank)
        if outcome.status in PROOFS or program.body.objectives > 1:
            break
    assert best is not None
    solve.rest_on(best)
    return _solution(instance, best)


def _starts(program: Program, count: int, solve: Solve) -> Iterator[Program]:
    """Uniform within the bounds, and where one is missing, within some sizes of the guess."""
    yield program
    random, reach = np.random.default_rng(solve.seed) if count > 1 else None, 5 * np.maximum(1, abs(program.guess))
    for _ in range(count - 1):
        if random is None or solve.remaining_s() <= 0:
            return
        low = np.where(np.isfinite(program.lower), program.lower, program.guess - reach)
        high = np.where(np.isfinite(program.upper), program.upper, program.guess + reach)
        point = low + (high - low) * random.random(low.size)
        guess = np.where(program.integer, point.round(), point).clip(program.lower, program.upper)
        yield replace(program, guess=guess, dual_guess=None, bound_dual_guess=None)


def _first_scaling(program: Program) -> Scaling:
    """From the model's own guess. A sweep keeps it, and with it the solver that was built."""
    cache = program.symbolic.cache
    if cache.get("scaling", (None,))[0] is not program.guess:
        cache["scaling"] = program.guess, Scaling.at(program, program.guess)
    return cache["scaling"][1]


def _solve_scaled(program: Program, first: Scaling, solve: Solve) -> Outcome:
    """If the answer fails and its sizes show that the guess misled, go on from it in better units."""
    best = latest = first.restore(solve(first.apply(program)), program)
    tried = [first]
    while len(tried) < 4 and solve.remaining_s() > 0 and _in_doubt(best, tried[-1]):
        usable = latest.x is not None and np.abs(latest.x).max() < 1e19
        point = latest.point if usable else program.guess
        choices = [(Scaling.at(program, point), point), (Scaling.none(program), program.guess)]
        fresh = [choice for choice in choices if not any(map(choice[0].resembles, tried))]
        if not fresh:
            break
        units, guess = fresh[0]
        tried.append(units)
        again = replace(program, guess=guess, dual_guess=None, bound_dual_guess=None)
        latest = units.restore(solve(units.apply(again)), program)
        best = min(best, latest, key=_rank)
    return best


def _in_doubt(outcome: Outcome, units: Scaling) -> bool:
    if outcome.status != "success" or outcome.x is None:
        return outcome.status == "failed"
    ordinary = units.is_none and SMALL <= np.abs(outcome.x).max() <= LARGE  # spares a sweep a second check
    return not ordinary and not _checked(outcome).passed


def _checked(outcome: Outcome) -> Check:
    if outcome.x is None or outcome.program is None or not np.isfinite(outcome.x).all():
        return Check()
    with np.errstate(all="ignore"):
        return check_point(outcome.program, outcome.x, *_multipliers(outcome))


def _rank(outcome: Outcome) -> tuple[int, float]:
    """Solved before merely feasible, each by objective; then the rest, by how far they fail."""
    check = _checked(outcome)
    if check.passed:
        return outcome.status != "success", check.objective or 0.0
    misses = [np.nan_to_num(r.value / (r.tolerance or 1), nan=np.inf) for r in check.residuals]
    return 2 + (outcome.status in PROOFS), max(misses, default=np.inf)


def _multipliers(outcome: Outcome) -> tuple[Vector | None, Vector | None]:
    """They mean something only at the optimum of a continuous program with one objective."""
    program = outcome.program
    if outcome.status != "success" or program is None or program.has_integers or program.body.objectives > 1:
        return None, None
    rows, bounds = outcome.multipliers, outcome.bound_multipliers
    return rows, None if rows is None or bounds is None else np.asarray(bounds, float).ravel()


def _solution(instance: ModelInstance, outcome: Outcome) -> ModelSolution:
    if outcome.status in PROOFS:
        raise Stopped(outcome.status, PROOFS[outcome.status])  # type: ignore[arg-type]
    program, layout, x = instance.program, instance.layout, outcome.point
    duals, bound_duals = _multipliers(outcome)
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
