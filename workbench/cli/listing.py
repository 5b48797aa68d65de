"""What there is to choose from, as rows."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

from orbitbench.analyses import ANALYSES
from orbitbench.bundled import bundled_instances, bundled_suites, first_line
from orbitbench.modeling.strategies import REDUCTIONS, STEPS
from orbitbench.registry import find_problem, formulations_of, load_entry_points, problem_names, summary_of
from orbitbench.run.options import option_names
from orbitbench.solvers.registry import BACKENDS
from orbitbench.user_models import MODEL_KINDS

Rows = list[dict[str, Any]]


def _options(*functions: Callable[..., Any]) -> str:
    return ", ".join(option_names(*functions))


def _problems() -> Rows:
    problems = map(find_problem, problem_names())
    return [
        {"name": p.name, "unit": p.unit, "summary": p.summary, "figures": ", ".join(p.figures)}
        for p in problems
    ]


def _instances() -> Rows:
    return [{"name": name, "summary": first_line(file)} for name, file in bundled_instances().items()]


def _formulations() -> Rows:
    return [
        {
            "problem": problem,
            "name": name,
            "kind": row.kind,
            "summary": row.summary,
            "options": _options(*row.functions),
        }
        for problem in [*problem_names(), *MODEL_KINDS]
        for name, row in formulations_of(problem).items()
    ]


def _solvers() -> Rows:
    load_entry_points()
    return [
        {
            "name": backend.name,
            "takes": ", ".join(backend.takes),
            "integers": backend.integers,
            "installed": (missing := backend.missing()) is None,
            "summary": missing or backend.summary,
        }
        for backend in BACKENDS.values()
    ]


def _steps() -> Rows:
    tables = {"step": STEPS, "reduction": REDUCTIONS}
    return [
        {"name": name, "kind": kind, "summary": summary}
        for kind, table in tables.items()
        for name, summary in table.items()
    ]


def _suites() -> Rows:
    return [{"name": name, "summary": first_line(file)} for name, file in bundled_suites().items()]


def _analyses() -> Rows:
    functions = {name: resolve_name(home) for name, home in ANALYSES.items()}
    return [{"name": name, "summary": summary_of(f), "options": _options(f)} for name, f in functions.items()]


LISTS: dict[str, Callable[[], Rows]] = {
    "problems": _problems,
    "instances": _instances,
    "formulations": _formulations,
    "solvers": _solvers,
    "steps": _steps,
    "suites": _suites,
    "analyses": _analyses,
}
