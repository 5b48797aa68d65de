"""Problems, formulations and solvers by name: the bundled ones, and those that users add."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from inspect import getdoc
from pkgutil import resolve_name
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar, get_args
from warnings import warn

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.errors import InputError, Optimality, suggest
from orbitbench.problems import PROBLEMS
from orbitbench.solvers import registry as table
from orbitbench.solvers.backend import Backend
from orbitbench.user_models import MODEL_KINDS

if TYPE_CHECKING:
    from orbitbench.modeling.program import Kind
    from orbitbench.problems.problem import Problem
    from orbitbench.problems.schema import Instance

AFunction = TypeVar("AFunction", bound=Callable[..., Any])

KINDS = ("linear", "conic", "smooth", "black-box")

# The problems of the first release, and their formulations, cannot be registered. A user's entry wins over
# any name that was bundled later, so that no release breaks a program by taking its name.
RESERVED_NAMES = {
    "gyro": "closed-form indirect quaternion euler",
    "impulsive": "exchange hull conic linear nonlinear single",
    "weak-thrust": "multipliers conic direct",
    "refueling": "decomposition milp genetic",
    "antenna": "given-gains gain-tuning time-optimal",
    "stabilization": "gravity-gradient spin three-axis lqr",
    "model": "direct",
    "optimal-control": "radau hermite-simpson trapezoid multiple-shooting single-shooting",
}

_import_once = cache(import_module)

ADDED_PROBLEMS: dict[str, Problem] = {}
ADDED_FORMULATIONS: dict[str, dict[str, Formulation]] = {}
ADDED_SOLVERS: dict[str, Backend] = {}


def register_solver(
    name: str,
    *,
    takes: Kind | Iterable[Kind] = ("linear", "conic", "smooth"),
    integers: bool = False,
    seeded: bool = False,
    claims: Optimality = "feasible",
) -> Callable[[AFunction], AFunction]:
    """Decorate `function(program, settings) -> Outcome` to make it the solver `name`.

    Args:
        name: What users call it.
        takes: The kinds of program that it is given.
        integers: Whether it is given integer variables.
        seeded: Whether it uses `settings.seed`, so that a benchmark runs it once for each seed.
        claims: What its success says of the point: `feasible`, `stationary` or `global`. A success that
            the checker refutes is `rejected`.
    """
    _require_free(name, "solver", table.RESERVED_NAMES)
    kinds = (takes,) if isinstance(takes, str) else tuple(takes)
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"takes: unknown kind of program '{kind}'. {suggest(str(kind), KINDS)}")
    if claims not in get_args(Optimality):
        raise InputError(f"claims: unknown claim {claims!r}. Choose from: {', '.join(get_args(Optimality))}.")

    def register(function: AFunction) -> AFunction:
        summary = summary_of(function)
        backend = Backend(name, function, kinds, summary, integers=integers, seeded=seeded, claims=claims)
        table.add_backend(backend)
        ADDED_SOLVERS[name] = backend
        return function

    return register


def register_formulation(
    problem: str, name: str, *, uses_solver: bool = True, seeded: bool = False
) -> Callable[[AFunction], AFunction]:
    """Decorate a function to make it a formulation or a method of a problem.

    A formulation is `pose(instance, *, option=default)`, and returns `Posed(model, read)`. A method is
    `function(instance, solve, *, option=default)`, and returns the problem's solution, or a dict of that
    solution's fields. Either may raise `Stopped`. Options are validated by their annotations.

    Args:
        problem: The problem's name.
        name: What users call it.
        uses_solver: False for a method that never calls `solve`.
        seeded: Whether it draws from the run's seed, so that a benchmark runs it once for each.
    """
    find_problem(problem)
    _require_free(name, "formulation", RESERVED_NAMES.get(problem, "").split())

    def register(function: AFunction) -> AFunction:
        formulation = Formulation(name, function, summary_of(function), uses_solver, seeded)
        ADDED_FORMULATIONS.setdefault(problem, {})[name] = formulation
        return function

    return register


def register_problem(problem: Problem) -> Problem:
    """Add a problem with its own keys and checker. Its first registered formulation is the default.

    Args:
        problem: Its name, the classes of its instances and solutions, and its checker.

    Returns:
        The problem, as it was given.
    """
    _require_free(problem.name, "problem", RESERVED_NAMES)
    ADDED_PROBLEMS[problem.name] = problem
    return problem


def _require_free(name: str, what: str, reserved: Iterable[str]) -> None:
    """A user's own entry may be replaced, as when a notebook cell runs again; a reserved one may not."""
    if not isinstance(name, str) or not name:
        raise InputError(f"A {what} needs a name: register_{what}(..., 'my-name').")
    if name in reserved:
        raise InputError(f"'{name}' is a bundled {what}. Choose another name.")


def summary_of(function: Callable[..., Any]) -> str:
    """The first line of a function's docstring."""
    return (getdoc(function) or "").partition("\n")[0]


_entry_points_loaded = False


def load_entry_points() -> None:
    """Import the modules that installed packages name in the group `orbitbench.plugins`."""
    global _entry_points_loaded
    if _entry_points_loaded:
        return
    _entry_points_loaded = True
    from importlib.metadata import entry_points

    for entry in entry_points(group="orbitbench.plugins"):
        try:
            entry.load()
        except Exception as error:  # one broken package must not disable the workbench
            warn(f"The orbitbench plug-in '{entry.name}' did not load: {error!r}", stacklevel=2)


def problem_names() -> list[str]:
    """The problems that instance files can state."""
    load_entry_points()
    return list({**PROBLEMS, **ADDED_PROBLEMS})


def find_problem(name: str) -> Problem:
    """The problem of this name, or an `InputError` with the nearest one."""
    if name in RESERVED_NAMES:
        return _bundled_problem(name)
    if name not in problem_names():
        raise InputError(f"Unknown problem '{name}'. {suggest(name, problem_names())}")
    return ADDED_PROBLEMS.get(name) or _bundled_problem(name)


@cache
def _bundled_problem(name: str) -> Problem:
    return resolve_name(PROBLEMS[name] if name in PROBLEMS else f"{MODEL_KINDS[name]}:PROBLEM")


def _formulation_table(problem: str) -> ModuleType | None:
    """The module with a bundled problem's `FORMULATIONS`; None for a user's problem."""
    if problem in ADDED_PROBLEMS:
        return None
    name = MODEL_KINDS.get(problem) or f"orbitbench.formulations.{problem.replace('-', '_')}"
    return _import_once(name) if problem in PROBLEMS or problem in MODEL_KINDS else None


def _bundled_formulations(problem: str) -> dict[str, Formulation]:
    module = _formulation_table(problem)
    return {row.name: row for row in module.FORMULATIONS} if module else {}


def formulations_of(problem: str) -> dict[str, Formulation]:
    """A problem's formulations and methods by name: the bundled ones, then those of users."""
    load_entry_points()
    return _bundled_formulations(problem) | ADDED_FORMULATIONS.get(problem, {})


def find_formulation(problem: str, name: str) -> Formulation:
    """The formulation or method of this name, or an `InputError` with the nearest one."""
    known = formulations_of(problem)
    if name not in known:
        raise InputError(f"Unknown formulation '{name}' for {problem}. {suggest(str(name), known)}")
    return known[name]


def preferred_formulations(instance: Instance) -> list[Formulation]:
    """The formulations to try when none is named, best first."""
    known, module = formulations_of(instance.problem), _formulation_table(instance.problem)
    if not known:
        raise InputError(f"The problem '{instance.problem}' has no formulation. Register one.")
    if module is None:
        return list(known.values())
    if hasattr(module, "preferred"):
        return [known[name] for name in module.preferred(instance)]
    return [known[name] for name in _bundled_formulations(instance.problem)]


def ordered_formulations(instance: Instance) -> list[Formulation]:
    """All formulations and methods of the instance's problem, the preferred ones first."""
    preferred = {each.name: each for each in preferred_formulations(instance)}
    return list((preferred | formulations_of(instance.problem)).values())


def find_solver(name: str) -> Backend:
    """The backend of this full or short name, or an `InputError` with the nearest one."""
    load_entry_points()
    return table.find_backend(str(name))
