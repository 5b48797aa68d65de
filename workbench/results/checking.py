"""Checking a stored result again, whoever produced it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import Any, get_args

from orbitbench.modeling.errors import relative_gap
from orbitbench.problems.check import Check, Optimality, Residual
from orbitbench.problems.reading.paths import PathLike
from orbitbench.registry import find_problem
from orbitbench.results.result import Result, load_result
from orbitbench.run.formulating import restore_posed
from orbitbench.run.targets import located
from orbitbench.run.turns import turn
from orbitbench.run.verdict import (
    check_certificate,
    check_solution,
    status_in,
    with_model_check,
    worst_finding,
)

# Integrators and linear algebra differ a little between machines.
RESTATED_TOLERANCE = 1e-6
ROUNDING_OF_ZERO = 1e-12
CLOSED_GAP = 10  # the gap of a stationary point, in units of the restated tolerance


@turn()
def check(result: Result | PathLike) -> Check:
    """Run the problem's checker on a result. Nothing that the result says of itself is trusted.

    Args:
        result: A result, or its file.

    Returns:
        The checker's findings. A stated objective, bound, gap, status or optimality that they contradict is
        a failed residual too. Where the user changed the model, so is an answer that does not meet it.
    """
    if not isinstance(result, Result):
        stored = load_result(result)
        with located(result):
            return check(stored)
    if result.solution is None:
        misstated = [Residual("stated status", 1, 0)] if result.status == "solved" else []
        return Check(misstated, note=_without_solution(result))
    instance = result.instance
    found = check_solution(instance, result.solution)
    if result.changed_model is not None:
        found = with_model_check(found, _check_changed_model(result))
    if not found.residuals:
        return found
    found = _with_released_bound(result, found)
    stated = [*_stated_numbers(result, found), *_stated_verdict(result, found)]
    return replace(found, residuals=[*found.residuals, *stated])


def _is_released(result: Result) -> bool:
    """Whether the result dates from when every bound was called proven, and `optimality` was not stored."""
    return result.kind is None and result.stated_optimality is None


def _with_released_bound(result: Result, found: Check) -> Check:
    """Where the checker finds a released optimum right but cannot prove its bound, that bound is claimed."""
    if not _is_released(result) or result.bound is None or found.bound is not None:
        return found
    if not found.is_stationary or found.objective is None or result.bound_kind != "proven":
        return found
    return replace(found, bound=result.bound, bound_kind="claimed") if result.problem == "model" else found


def _stated_numbers(result: Result, found: Check) -> Iterator[Residual]:
    """How far the result's objective, bound and gap are from those that the checker finds."""
    tolerance = RESTATED_TOLERANCE * abs(found.objective or 0) + ROUNDING_OF_ZERO
    if result.objective is not None and found.objective is not None:
        yield Residual("stated objective", abs(result.objective - found.objective), tolerance)
    if result.bound is not None:
        sense = -1 if result.instance.maximizes else 1
        excess = math.nan if found.bound is None else max(0.0, sense * (result.bound - found.bound))
        is_renamed = _is_released(result) and found.bound_kind == "claimed"
        if result.bound_kind == "proven" and found.bound_kind != "proven" and not is_renamed:
            excess = math.nan
        # Two searches for multipliers may close a model's gap to different digits.
        is_closed = result.problem == "model" and found.optimality == "global" and found.is_stationary
        yield Residual("stated bound", excess, CLOSED_GAP * tolerance if is_closed else tolerance)
    if result.stated_gap is not None:
        has_numbers = result.objective is not None and result.bound is not None
        gap = relative_gap(result.objective or 0, result.bound or 0) if has_numbers else found.gap
        difference = math.nan if gap is None else abs(result.stated_gap - gap)
        yield Residual("stated gap", difference, RESTATED_TOLERANCE)


def _stated_verdict(result: Result, found: Check) -> Iterator[Residual]:
    """A failed residual for a status or an optimality that the findings or the result itself contradict."""
    implied = status_in(result.message)
    denies_solution = result.status in ("infeasible", "unbounded", "unsupported") and found.passed
    hides_false_claim = result.false_claim and result.status != "rejected"
    if implied not in (None, result.status) or denies_solution or hides_false_claim:
        yield Residual("stated status", 1, 0)
    if result.stated_optimality is not None and found.optimality is not None:
        levels = get_args(Optimality)
        if levels.index(result.stated_optimality) > levels.index(found.optimality):
            yield Residual("stated optimality", 1, 0)


def _check_changed_model(result: Result) -> Check:
    """The changed model's own check, and whether the problem's solution is the one that its values give."""
    changed = result.changed_model
    assert changed is not None
    if changed.solution is None:
        return Check([Residual("solution", math.nan, 0)], note="The changed model has no solution.")
    found = check_solution(changed.instance, changed.solution)
    if not found.passed:
        return found
    kind = find_problem(result.problem).solution
    read = restore_posed(result).read(changed.solution)
    read = read if isinstance(read, kind) else kind.from_data(read)
    # A solution's table is its physical content, without the multipliers that only serve a bound.
    tables = [each.table() or [each.to_data()] for each in (read, result.solution)]
    agreement = Residual("agreement with the solution", _table_difference(*tables), RESTATED_TOLERANCE)
    return replace(found, residuals=[*found.residuals, agreement])


def _table_difference(first: list[dict[str, Any]], second: list[dict[str, Any]]) -> float:
    """The largest difference of two cells, relative to their column; infinite if shapes or words differ."""
    if [row.keys() for row in first] != [row.keys() for row in second]:
        return math.inf
    differences: dict[str, float] = {}
    sizes: dict[str, float] = {}
    for one, other in zip(first, second, strict=True):
        for column, cell in one.items():
            if isinstance(cell, Real) and isinstance(other[column], Real):
                differences[column] = max(differences.get(column, 0.0), abs(cell - other[column]))
                sizes[column] = max(sizes.get(column, ROUNDING_OF_ZERO), abs(float(cell)))
            elif cell != other[column]:
                return math.inf
    return max((differences[column] / sizes[column] for column in differences), default=0.0)


def _without_solution(result: Result) -> str:
    if result.certificate is None:
        return f"The result is {result.status} and holds no solution."
    proof = check_certificate(result.instance, result.certificate)
    if proof.passed:
        return "The result holds no solution. Its certificate proves that there is none."
    return f"The result holds no solution, and its certificate fails: {worst_finding(proof)}."
