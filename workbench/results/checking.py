"""Checking a stored result again, whoever produced it."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.reading.paths import PathLike
from orbitbench.registry import find_problem
from orbitbench.results.result import Result, load_result
from orbitbench.run.formulating import restore_posed
from orbitbench.run.targets import located
from orbitbench.run.verdict import check_certificate, check_solution, with_model_check, worst_finding

# Integrators and linear algebra differ a little between machines.
RESTATED_TOLERANCE = 1e-6
ROUNDING_OF_ZERO = 1e-12


def check(result: Result | PathLike) -> Check:
    """Run the problem's checker on a result. Nothing that the result says of itself is trusted.

    Args:
        result: A result, or its file.

    Returns:
        The checker's findings. A stated objective or bound that it does not find is a failed residual too.
        Where the user changed the model, so is an answer that does not meet the changed model.
    """
    if not isinstance(result, Result):
        stored = load_result(result)
        with located(result):
            return check(stored)
    if result.solution is None:
        return Check(note=_without_solution(result))
    instance = result.instance
    found = check_solution(instance, result.solution)
    if result.changed_model is not None:
        found = with_model_check(found, _check_changed_model(result))
    stated = []
    if result.objective is not None and found.objective is not None:
        stated.append(_restated("stated objective", abs(result.objective - found.objective), found))
    if result.bound is not None:
        sense = -1 if instance.maximizes else 1
        excess = math.nan if found.bound is None else max(0.0, sense * (result.bound - found.bound))
        overrated = result.bound_kind == "proven" and found.bound_kind != "proven"
        stated.append(_restated("stated bound", math.nan if overrated else excess, found))
    return replace(found, residuals=[*found.residuals, *stated]) if found.residuals else found


def _restated(name: str, difference: float, found: Check) -> Residual:
    return Residual(name, difference, RESTATED_TOLERANCE * abs(found.objective or 0) + ROUNDING_OF_ZERO)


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
    tables = [each.rows() or [each.to_data()] for each in (read, result.solution)]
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
