"""Checking a stored result again, whoever produced it."""

import math
from dataclasses import replace

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.reading.paths import PathLike
from orbitbench.results.result import Result, load_result
from orbitbench.run.targets import located
from orbitbench.run.verdict import check_certificate, check_solution, worst_finding

# Integrators and linear algebra differ a little between machines.
RESTATED_TOLERANCE = 1e-6


def check(result: Result | PathLike) -> Check:
    """Run the problem's checker on a result or its file. Nothing that the result says of itself is trusted.

    A stated objective or bound that the checker does not find fails too.
    """
    if not isinstance(result, Result):
        stored = load_result(result)
        with located(result):
            return check(stored)
    if result.solution is None:
        return Check(note=_without_solution(result))
    instance = result.instance
    found = check_solution(instance, result.solution)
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
    return Residual(name, difference, RESTATED_TOLERANCE * abs(found.objective or 0) + 1e-12)


def _without_solution(result: Result) -> str:
    if result.certificate is None:
        return f"The result is {result.status} and holds no solution."
    proof = check_certificate(result.instance, result.certificate)
    if proof.passed:
        return "The result holds no solution. Its certificate proves that there is none."
    return f"The result holds no solution, and its certificate fails: {worst_finding(proof)}."
