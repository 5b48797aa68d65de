"""From a method's claim and the checker's findings, to a status and a sentence."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from orbitbench.modeling.errors import GLOBAL_GAP, Stopped
from orbitbench.modeling.outcome import Outcome
from orbitbench.problems.check import Check, Residual
from orbitbench.problems.schema import Instance, Solution
from orbitbench.registry import find_problem

if TYPE_CHECKING:
    from orbitbench.modeling.kkt.assessment import Assessment

Status = Literal["solved", "infeasible", "unbounded", "rejected", "limit", "failed", "unsupported"]

LONGEST_ERROR = 400  # characters; libraries put the cause at the end of a longer one
LEAST_TOLERANCE = 1e-300  # stands for one of zero, as a divisor

ACCEPTED = "The checker accepts the solution."
FEASIBLE = "The checker finds the solution feasible."
CLAIMED = "The method claimed success"
RIGHT_FOR_PROGRAM = "The solver's point is right for the program that it was given"
CURE = "Try a tighter tolerance, or another solver or formulation."
ENDINGS: dict[Status, tuple[str, str]] = {
    "limit": ("The run reached a limit of time or iterations", "Raise the limit to go on."),
    "failed": ("The solver gave up", "Try another solver, formulation or guess."),
}


@dataclass(frozen=True)
class Verdict:
    """How a run ended. `false_claim` says that a solver or method claimed what the checker has refuted."""

    status: Status
    message: str
    false_claim: bool = False


def check_solution(instance: Instance, solution: Solution) -> Check:
    """The findings of the problem's checker. If it crashes, the check has failed."""
    return _run_checker(lambda: find_problem(instance.problem).check(instance, solution))


def check_certificate(instance: Instance, certificate: Mapping[str, Any]) -> Check:
    """The same for a proof of infeasibility."""
    measure = find_problem(instance.problem).check_certificate
    if measure is None:
        return Check(note=f"The problem '{instance.problem}' has no checker for certificates.")
    return _run_checker(lambda: Check(measure(instance, certificate)))


def _run_checker(checker: Callable[[], Check]) -> Check:
    """An answer so wrong that it breaks the checker has failed the check."""
    try:
        return checker()
    except Exception as error:
        return Check([Residual("checker", math.nan, 0)], note=f"The checker stopped: {describe(error)}")


def describe(error: BaseException) -> str:
    """An error's type and its text, on one line."""
    text = " ".join(str(error).split())
    if len(text) >= LONGEST_ERROR:
        text = f"...{text[-LONGEST_ERROR:]}"
    return f"{type(error).__name__}: {text}"


def worst_finding(check: Check) -> str:
    """The failed residual that is farthest over its tolerance, in words."""
    failed = [residual for residual in check.residuals if not residual.passed]
    if not failed or math.isnan(failed[0].value):
        fallback = f"{failed[0].name} is not a number" if failed else "nothing measured"
        return check.note.rstrip(".") or fallback
    worst = max(failed, key=lambda residual: residual.value / max(residual.tolerance, LEAST_TOLERANCE))
    amount = f"{worst.value:.3g} {worst.unit}".strip()
    return f"{worst.name} is {amount}, over its tolerance of {worst.tolerance:.3g}"


def judge(outcome: Outcome, check: Check, *, is_direct: bool = False, has_mesh: bool = False) -> Verdict:
    """The verdict on a run that returned a solution.

    Args:
        outcome: The solver's account of the program that it was given.
        check: The problem's own check of the solution.
        is_direct: Whether that program is the problem itself, so that the check has judged it.
        has_mesh: Whether that program is a transcription.
    """
    # Some solvers give up for want of anything left to do, as at the root of a system of equations.
    is_proven = is_direct and check.optimality == "global" and check.bound_kind == "proven"
    if outcome.status == "failed" and is_proven:
        return Verdict(
            "solved", f"{ACCEPTED} It is optimal, although the solver gave up{_quote_solver(outcome)}."
        )
    if outcome.status != "success":
        return _judge_unfinished(outcome, check)
    if not check.passed:
        return _judge_failed_check(outcome, check, is_direct, has_mesh)
    if check.optimality == "feasible" and outcome.claims_optimum:
        given = _assess(outcome)
        # Between a program and its problem lie a mesh or margins, so a claim gets the wider tolerance there.
        if given.is_improvable and (is_direct or given.error > GLOBAL_GAP):
            place = "" if is_direct else " of the program that it was given"
            cause = f"{CLAIMED}, but its point is no optimum{place}."
            return Verdict("rejected", f"{cause} {given.shortfall} {CURE}", false_claim=True)
    opening = FEASIBLE if check.optimality == "feasible" and is_direct else ACCEPTED
    return Verdict("solved", _join_sentences(opening, check.shortfall, check.note, outcome.remark))


def _judge_unfinished(outcome: Outcome, check: Check) -> Verdict:
    status: Status = "limit" if outcome.status == "limit" else "failed"
    cause, cure = ENDINGS[status]
    if not check.passed:
        return Verdict(
            status, f"{cause}{_quote_solver(outcome)}; at its last point {worst_finding(check)}. {cure}"
        )
    passes = f"{cause}{_quote_solver(outcome)}; its last point passes the check"
    if check.optimality == "feasible":
        return Verdict(status, _join_sentences(f"{passes}.", check.shortfall, cure))
    shown = "a global optimum" if check.optimality == "global" else "stationary"
    return Verdict(status, f"{passes}, and is {shown}.")


def _judge_failed_check(outcome: Outcome, check: Check, is_direct: bool, has_mesh: bool) -> Verdict:
    """A solver is blamed only for the program that it was given."""
    given = None if is_direct or outcome.program is None else _assess(outcome)
    if given is None or not given.is_feasible or given.error > GLOBAL_GAP:
        return Verdict("rejected", f"{CLAIMED}, but {worst_finding(check)}. {CURE}", false_claim=True)
    if has_mesh:
        blame = "The mesh is at fault: use more intervals, or let it be refined."
    else:
        blame = "The formulation is at fault: make its model finer, or try another."
    return Verdict("rejected", f"{RIGHT_FOR_PROGRAM}, but {worst_finding(check)}. {blame}")


def _assess(outcome: Outcome) -> Assessment:
    from orbitbench.modeling.kkt.assessment import assess_outcome  # a method may need no CasADi

    return assess_outcome(outcome)


def _quote_solver(outcome: Outcome) -> str:
    return f" ({outcome.solver_status})" if outcome.solver_status else ""


def _join_sentences(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def judge_stop(instance: Instance, stop: Stopped) -> Verdict:
    """The verdict on a run that stopped. Its certificate, if it has one, must hold."""
    if stop.certificate is not None:
        proof = check_certificate(instance, stop.certificate)
        if not proof.passed:
            message = f"The method claimed infeasibility, but in its proof {worst_finding(proof)}."
            return Verdict("rejected", message, false_claim=True)
    return Verdict(stop.status, str(stop))


def status_in(message: str) -> Status | None:
    """The status that `judge` gives with this message, as do all releases; None for any other message."""
    openings: dict[str, Status] = {ACCEPTED: "solved", FEASIBLE: "solved"}
    openings |= dict.fromkeys([CLAIMED, RIGHT_FOR_PROGRAM], "rejected")
    openings |= {cause: status for status, (cause, _) in ENDINGS.items()}
    return next((status for opening, status in openings.items() if message.startswith(opening)), None)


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
