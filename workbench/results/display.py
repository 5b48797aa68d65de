"""How a result shows itself in a terminal and in a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from orbitbench.problems.check import Check
from orbitbench.problems.tabulating import html_pairs, html_table, text_pairs, text_table
from orbitbench.registry import find_problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from orbitbench.results.result import Result

MOST_ROWS = 40


def _findings(check: Check, problem: str) -> dict[str, str]:
    """The checker's figures as lines of a summary."""
    unit, lines = find_problem(problem).unit, {}
    if check.objective is not None:
        lines["objective"] = f"{check.objective:.10g} {unit}".strip()
    if check.bound is not None:
        gap = "" if check.gap is None else f", gap {check.gap:.2g}"
        lines["bound"] = f"{check.bound:.10g} {unit}".strip() + f" ({check.bound_kind}){gap}"
    if check.residuals:
        within = sum(residual.passed for residual in check.residuals)
        verdict = "passed" if check.passed else "FAILED"
        lines["check"] = f"{verdict}: {within} of {len(check.residuals)} residuals within tolerance"
    if check.optimality is not None:
        lines["optimality"] = check.optimality
    return lines


def check_text(check: Check, problem: str) -> str:
    """A check as a summary and a table of its residuals. `problem` gives the unit."""
    residuals = [
        {
            "residual": residual.name,
            "value": f"{residual.value:.3g}",
            "tolerance": f"{residual.tolerance:.3g}",
            "unit": residual.unit,
            "verdict": "ok" if residual.passed else "FAILED",
        }
        for residual in check.residuals
    ]
    note = f"{check.shortfall} {check.note}".strip()
    summary = _findings(check, problem) | ({"note": note} if note else {})
    return f"{text_pairs(summary)}\n\n{text_table(residuals)}".rstrip()


def _who_solved(result: Result) -> str:
    changed = "" if result.changed_model is None else " (changed)"
    return f"{result.formulation}{changed}, solver {result.solver}"


def _mode(result: Result) -> str:
    """The mode, and what was done in it, as in `robust without polish; 2 calls; steps: scale, retry`."""
    parts = [f"{result.mode} without {', '.join(result.without)}" if result.without else result.mode]
    if result.calls:
        parts.append("1 call" if len(result.calls) == 1 else f"{len(result.calls)} calls")
    if result.steps:
        parts.append(f"steps: {', '.join(result.steps)}")
    return "; ".join(parts)


def _summary(result: Result) -> dict[str, str]:
    timing = result.timing
    return {
        "instance": result.name,
        "method" if result.kind == "method" else "formulation": _who_solved(result),
        "mode": _mode(result),
        "status": result.status,
        "message": result.message,
        **_findings(result.check, result.problem),
        "time": f"build {timing.build_s:.3g} s, solve {timing.solve_s:.3g} s, check {timing.check_s:.3g} s",
    }


def _rows(result: Result) -> list[dict[str, Any]]:
    return [] if result.solution is None else result.solution.rows()


def result_text(result: Result) -> str:
    """A result as a summary and the first rows of its solution's table."""
    return f"{text_pairs(_summary(result))}\n\n{text_table(_rows(result), MOST_ROWS)}".rstrip()


def result_html(result: Result) -> str:
    """As `result_text`, for a notebook."""
    return html_pairs(_summary(result)) + html_table(_rows(result), MOST_ROWS)


def convergence(result: Result) -> Figure:
    """The figure of the solver's objective by iteration."""
    from orbitbench.problems.drawing import literal, new_figure

    figure, axes = new_figure()
    axes.plot(result.history, marker=".")
    axes.set(xlabel="iteration", ylabel="the solver's objective")
    axes.set_title(literal(f"{_who_solved(result)}, {result.mode}"))
    return figure
