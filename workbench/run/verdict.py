"""From a method's claim and the checker's findings, to a status and a sentence."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.check import Check, Residual
from orbitbench.problems.schema import Instance, Solution
from orbitbench.registry import find_problem

Status = Literal["solved", "infeasible", "unbounded", "rejected", "limit", "failed", "unsupported"]

ENDINGS = {
    "limit": ("The run reached a limit of time or iterations", "Raise the limit to go on."),
    "failed": ("The solver gave up", "Try another solver, formulation or guess."),
}


def check_solution(instance: Instance, solution: Solution) -> Check:
    return _guarded(lambda: find_problem(instance.problem).check(instance, solution))


def check_certificate(instance: Instance, certificate: Mapping[str, Any]) -> Check:
    measure = find_problem(instance.problem).check_certificate
    if measure is None:
        return Check(note=f"The problem '{instance.problem}' has no checker for certificates.")
    return _guarded(lambda: Check(measure(instance, certificate)))


def _guarded(checker: Callable[[], Check]) -> Check:
    """An answer so wrong that it breaks the checker has failed the check."""
    try:
        return checker()
    except Exception as error:
        return Check([Residual("checker", math.nan, 0)], note=f"The checker stopped: {describe(error)}")


def describe(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return f"{type(error).__name__}: {text if len(text) < 400 else '...' + text[-400:]}"


def worst_finding(check: Check) -> str:
    """The failed residual that is farthest over its tolerance, in words."""
    failed = [residual for residual in check.residuals if not residual.passed]
    if not failed or math.isnan(failed[0].value):
        return check.note.rstrip(".") or (
            f"{failed[0].name} is not a number" if failed else "nothing measured"
        )
    worst = max(failed, key=lambda residual: residual.value / max(residual.tolerance, 1e-300))
    amount = f"{worst.value:.3g} {worst.unit}".strip()
    return f"{worst.name} is {amount}, over its tolerance of {worst.tolerance:.3g}"


def judge(claim: str, solver_status: str, check: Check) -> tuple[Status, str]:
    """The status of a formulation that returned a solution."""
    if claim == "success":
        if check.passed:
            return "solved", " ".join(
                filter(None, ["The checker accepts the solution.", check.shortfall, check.note])
            )
        cure = "Try a tighter tolerance, or another solver or formulation."
        return "rejected", f"The method claimed success, but {worst_finding(check)}. {cure}"
    status: Status = "limit" if claim == "limit" else "failed"
    cause, cure = ENDINGS[status]
    word = f" ({solver_status})" if solver_status else ""
    point = "its last point passes the check" if check.passed else f"at its last point {worst_finding(check)}"
    return status, f"{cause}{word}; {point}. {cure}"


def judge_stop(instance: Instance, stop: Stopped) -> tuple[Status, str]:
    """The status of a formulation that stopped. Its certificate, if it has one, must hold."""
    if stop.certificate is not None:
        proof = check_certificate(instance, stop.certificate)
        if not proof.passed:
            return "rejected", f"The method claimed infeasibility, but in its proof {worst_finding(proof)}."
    return stop.status, str(stop)


def with_model_check(of_problem: Check, of_model: Check) -> Check:
    """The problem's check, with the residuals that a changed model's own checker found."""
    residuals = [replace(each, name=f"the model's {each.name}") for each in of_model.residuals]
    notes = [of_problem.note, "The model was changed, and was checked as well."]
    if of_problem.bound is not None:
        notes.append("The bound is that of the problem without the change.")
    if not of_model.passed:
        notes.insert(0, of_model.note)
    return replace(
        of_problem, residuals=[*of_problem.residuals, *residuals], note=" ".join(filter(None, notes))
    )
