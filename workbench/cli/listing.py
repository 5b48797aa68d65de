"""What there is to choose from, as rows."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

from orbitbench.analyses import ANALYSES
from orbitbench.bundled import bundled_instances, bundled_suites, first_line
from orbitbench.registry import find_problem, formulations_of, load_entry_points, problem_names, summary_of
from orbitbench.run.options import option_schema
from orbitbench.solvers.registry import BACKENDS
from orbitbench.user_models import MODEL_KINDS

Rows = list[dict[str, Any]]


def _options(function: Callable[..., Any]) -> str:
    return ", ".join(option_schema(function).model_fields)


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
        {"problem": problem, "name": name, "summary": row.summary, "options": _options(row.function)}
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
    "suites": _suites,
    "analyses": _analyses,
}
